"""The maximum-likelihood M-step, with smoothing for states that have little data.

The E-step's statistics arrive in a dictionary `sums`. Its entry "stream{k}" has a row for each
component of stream k (see `acoustic/statistics.py`), "durations" has the moments of each duration
leaf, and "pauses" counts the edges of each kind that were taken.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.durations import Durations
from ...acoustic.statistics import split_statistics, sum_rows
from ...acoustic.streams import LOG_ZERO, NO_GATE, FeatureStream, Mixtures
from ...config.settings import DurationSettings, MixtureSettings, Settings
from ...distributions.duration_family import COUNT
from ...graph.transcript import NO_PAUSE, PAUSE
from ...kernels.memory import paged_zeros, row_blocks

# A component or a leaf with no more frames than this keeps its parameters.
_MIN_COUNT = 1e-2
# No mixture weight falls below this, so that its logarithm stays finite.
_MIN_WEIGHT = 1e-6
# A feature with no more variance than this is taken to be constant.
_CONSTANT_VARIANCE = 1e-12
# Whatever the training data show, words may both be joined and be parted by a pause.
_MIN_PAUSE_PROBABILITY = 0.01
_MAX_PAUSE_PROBABILITY = 0.9
# The frames that a letter borrows from its family. More would make its forms sound more alike.
_FAMILY_FRAMES = 10.0


def update_model(
    model: AcousticModel, sums: dict[str, np.ndarray], settings: Settings
) -> AcousticModel:
    """Return the model with its mixtures, durations and pause probability re-estimated."""
    streams = []
    for index, stream in enumerate(model.streams):
        mixtures = update_mixtures(stream, sums[f"stream{index}"], settings.mixture)
        streams.append(dataclasses.replace(stream, mixtures=mixtures))

    return AcousticModel(
        streams=tuple(streams),
        durations=update_durations(model.durations, sums["durations"], settings.duration),
        pause_probability=update_pause_probability(model, sums),
    )


def update_mixtures(
    stream: FeatureStream, statistics: np.ndarray, settings: MixtureSettings
) -> Mixtures:
    """Return a stream's mixtures, re-estimated from a row of statistics for each component.

    The estimates are those of maximum likelihood, except that variances are smoothed and floored.
    A component without data keeps its parameters.
    """
    old = stream.mixtures
    leaf_statistics = old.sum_by_leaf(statistics)

    means, variances = _estimate_gaussians(old, statistics, leaf_statistics, settings)
    unseen = statistics[:, 0] <= _MIN_COUNT
    means[unseen] = old.means[unseen]
    variances[unseen] = old.variances[unseen]

    log_weights, log_absent = _estimate_log_weights(stream, statistics, leaf_statistics)
    return Mixtures(
        first=old.first,
        log_weights=log_weights,
        means=means,
        variances=variances,
        log_absent=log_absent,
    )


def _estimate_gaussians(
    mixtures: Mixtures,
    statistics: np.ndarray,
    leaf_statistics: np.ndarray,
    settings: MixtureSettings,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each component's mean and its smoothed variance.

    A component's variance takes in `settings.smoothing` frames' worth of the mean variance in its
    leaf, and that takes in as much of the mean variance in the stream. These arrays are as large as
    the model, so the work is done in place or in blocks of rows.
    """
    means = paged_zeros(mixtures.means.shape)
    scatter = paged_zeros(mixtures.means.shape)
    for rows in row_blocks(len(means)):
        means[rows], scatter[rows] = mean_and_variance(statistics[rows])
    counts = statistics[:, :1]
    scatter *= counts

    prior_frames = settings.smoothing + 1e-10  # Even without smoothing, nothing is divided by 0.
    leaf_counts = leaf_statistics[:, :1]
    leaf_scatter = mixtures.sum_by_leaf(scatter)
    stream_variance = leaf_scatter.sum(axis=0) / max(leaf_counts.sum(), _MIN_COUNT)
    leaf_variances = (leaf_scatter + prior_frames * stream_variance) / (leaf_counts + prior_frames)

    owners = mixtures.owners
    for rows in row_blocks(len(means)):
        scatter[rows] += prior_frames * leaf_variances[owners[rows]]
    variances = np.divide(scatter, counts + prior_frames, out=scatter)

    floor = settings.variance_floor * overall_variance(leaf_statistics)
    return means, np.maximum(variances, floor, out=variances)


def _estimate_log_weights(
    stream: FeatureStream, statistics: np.ndarray, leaf_statistics: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `log_weights` and `log_absent` of a stream. A leaf without data keeps its own."""
    old = stream.mixtures
    owners = old.owners
    present, _, _, absent = split_statistics(leaf_statistics)
    has_data = present + absent > _MIN_COUNT
    leaf_frames = np.maximum(present + absent, _MIN_COUNT)

    log_weights = np.log(np.maximum(statistics[:, 0] / leaf_frames[owners], _MIN_WEIGHT))
    log_absent: np.ndarray | float = LOG_ZERO
    if stream.gate != NO_GATE:
        log_absent = np.log(np.maximum(absent / leaf_frames, _MIN_WEIGHT))

    return (
        np.where(has_data[owners], log_weights, old.log_weights),
        np.where(has_data, log_absent, old.log_absent),
    )


def mean_and_variance(statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance of the frames that each row of statistics sums up."""
    count, total, squares, _ = split_statistics(statistics)
    divisor = np.maximum(count, 1e-10)[..., None]
    mean = total / divisor
    variance = squares / divisor
    variance -= mean * mean
    return mean, np.maximum(variance, 0, out=variance)


def overall_variance(statistics: np.ndarray) -> np.ndarray:
    """Return the variance of all the frames together, of shape (dimension,).

    A feature that does not vary gets 1, which keeps variance floors positive.
    """
    pooled = statistics.reshape(-1, statistics.shape[-1]).sum(axis=0)
    _, variance = mean_and_variance(pooled)
    return np.where(variance > _CONSTANT_VARIANCE, variance, 1.0)


def update_durations(
    durations: Durations, moments: np.ndarray, settings: DurationSettings
) -> Durations:
    """Return the durations, re-estimated from each leaf's moments.

    Each leaf without a self-loop also sees `settings.smoothing` segments' worth of all such leaves
    together, on which a rare one then falls back.
    """
    pooled = moments[~durations.loops].sum(axis=0)
    prior = settings.smoothing * pooled / max(pooled[COUNT], _MIN_COUNT)
    smoothed = np.where(durations.loops[:, None], moments, moments + prior)

    updated = durations.reestimated(smoothed, settings.variance_floor)
    return update_monophone_durations(updated, moments, settings)


def update_monophone_durations(
    durations: Durations, moments: np.ndarray, settings: DurationSettings
) -> Durations:
    """Return the durations with their `monophones` estimated from the moments of whole trees.

    Only a model with several structures uses them; any other is returned as it is.
    """
    if not durations.monophone_weight:
        return durations

    roots = durations.tree.roots_of_leaves
    tree_moments = sum_rows(moments, roots, durations.tree.roots.size)
    monophones = durations.reestimated(tree_moments[roots], settings.variance_floor)
    return dataclasses.replace(durations, monophones=monophones.parameters)


def update_pause_probability(model: AcousticModel, sums: dict[str, np.ndarray]) -> float:
    """Return the share of word boundaries with a pause, or the model's own if there were none."""
    edge_counts = sums["pauses"]
    boundaries = edge_counts[[PAUSE, NO_PAUSE]].sum()
    if boundaries > 0:
        share = edge_counts[PAUSE] / boundaries
        return float(np.clip(share, _MIN_PAUSE_PROBABILITY, _MAX_PAUSE_PROBABILITY))
    return model.pause_probability


def share_letter_statistics(
    model: AcousticModel, sums: dict[str, np.ndarray], families: Sequence[Sequence[int]]
) -> dict[str, np.ndarray]:
    """Return statistics in which a letter and its accented forms lend each other some data.

    Some of those forms may hardly occur. So each state that has a single Gaussian also sees a few
    frames' worth of the same state of its whole family. A state with enough data for a mixture
    needs none. Pitch streams get none either, since pitch is what a tone mark changes.

    Args:
        model: The model that the statistics belong to.
        sums: The E-step's statistics, which are not changed.
        families: The phones of each family of letters.
    """
    shared = dict(sums)
    if not families:
        return shared

    for index, stream in enumerate(model.streams):
        if stream.gate != NO_GATE:
            continue
        statistics = sums[f"stream{index}"].copy()
        leaves = stream.mixtures.owners
        phones, states = np.divmod(stream.tree.roots_of_leaves[leaves], model.states)
        is_single = stream.mixtures.sizes[leaves] == 1

        for family in families:
            members = np.flatnonzero(np.isin(phones, family))
            pooled = sum_rows(statistics[members], states[members], model.states)
            borrowed = _FAMILY_FRAMES * pooled / np.maximum(pooled[:, :1], _FAMILY_FRAMES)
            borrowers = members[is_single[members]]
            statistics[borrowers] += borrowed[states[borrowers]]
        shared[f"stream{index}"] = statistics
    return shared
