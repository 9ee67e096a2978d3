"""The M-step."""

from __future__ import annotations

import dataclasses

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.durations import COUNT, Durations
from ...acoustic.statistics import split_statistics, sum_rows
from ...acoustic.streams import LOG_ZERO, NO_GATE, FeatureStream, Mixtures
from ...config.settings import DurationSettings, MixtureSettings, Settings
from ...graph.transcript import NO_PAUSE, PAUSE
from ...kernels.memory import paged_zeros, row_blocks

_MIN_COUNT = 1e-2
_MIN_WEIGHT = 1e-6
_PAUSE_LIMITS = 0.01, 0.9


def mean_and_variance(statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count, total, squares, _ = split_statistics(statistics)
    divisor = np.maximum(count, 1e-10)[..., None]
    mean = total / divisor
    variance = squares / divisor
    variance -= mean * mean
    return mean, np.maximum(variance, 0, out=variance)


def overall_variance(statistics: np.ndarray) -> np.ndarray:
    """Of all the frames; 1 where they do not vary, which keeps floors positive."""
    variance = mean_and_variance(statistics.reshape(-1, statistics.shape[-1]).sum(axis=0))[1]
    return np.where(variance > 1e-12, variance, 1.0)


def update_mixtures(
    stream: FeatureStream, statistics: np.ndarray, settings: MixtureSettings
) -> Mixtures:
    """Maximum likelihood, except that `smoothing` frames' worth of its leaf's mean variance is added to each
    component's, and as much of the stream's to each leaf's. A component without data keeps its parameters.
    """
    old, owners, prior = stream.mixtures, stream.mixtures.owners, settings.smoothing + 1e-10
    by_leaf = old.sum_by_leaf(statistics)
    count, present, absent = statistics[:, :1], by_leaf[:, :1], by_leaf[:, -1:]
    overall = overall_variance(by_leaf)
    means, variances = paged_zeros(old.means.shape), paged_zeros(old.means.shape)
    for rows in row_blocks(len(means)):
        means[rows], variances[rows] = mean_and_variance(statistics[rows])
    variances *= count
    scatter = old.sum_by_leaf(variances)
    typical = scatter.sum(axis=0) / max(present.sum(), _MIN_COUNT)
    leaf_variance = (scatter + prior * typical) / (present + prior)
    for rows in row_blocks(len(means)):
        variances[rows] += prior * leaf_variance[owners[rows]]
    variances /= count + prior
    np.maximum(variances, settings.variance_floor * overall, out=variances)
    unseen, leaf_seen = count[:, 0] <= _MIN_COUNT, (present + absent)[:, 0] > _MIN_COUNT
    means[unseen], variances[unseen] = old.means[unseen], old.variances[unseen]
    total = np.maximum(present + absent, _MIN_COUNT)
    log_weights = np.log(np.maximum(count / total[owners], _MIN_WEIGHT))[:, 0]
    log_absent = (
        np.log(np.maximum(absent / total, _MIN_WEIGHT))[:, 0]
        if stream.gate != NO_GATE
        else LOG_ZERO
    )
    return Mixtures(
        old.first,
        np.where(leaf_seen[owners], log_weights, old.log_weights),
        means,
        variances,
        np.where(leaf_seen, log_absent, old.log_absent),
    )


def update_durations(
    durations: Durations, moments: np.ndarray, settings: DurationSettings
) -> Durations:
    """Each leaf also sees `smoothing` segments' worth of all speech states, on which a rare one then falls back."""
    pooled = moments[~durations.loops].sum(axis=0)
    prior = settings.smoothing * pooled / max(pooled[COUNT], _MIN_COUNT)
    updated = durations.reestimated(
        moments + np.outer(~durations.loops, prior), settings.variance_floor
    )
    return with_monophones(updated, moments, settings)


def with_monophones(
    durations: Durations, moments: np.ndarray, settings: DurationSettings
) -> Durations:
    """Estimate the second structure, where there is one, from the statistics of whole trees."""
    if not durations.monophone_weight:
        return durations
    roots = durations.tree.roots_of_leaves
    pooled = sum_rows(moments, roots, durations.tree.roots.size)[roots]
    return dataclasses.replace(
        durations, monophones=durations.reestimated(pooled, settings.variance_floor).parameters
    )


def update_pauses(model: AcousticModel, sums: dict[str, np.ndarray]) -> float:
    pauses, boundaries = sums["pauses"][PAUSE], sums["pauses"][[PAUSE, NO_PAUSE]].sum()
    return (
        float(np.clip(pauses / boundaries, *_PAUSE_LIMITS))
        if boundaries > 0
        else model.pause_probability
    )


def update_model(
    model: AcousticModel, sums: dict[str, np.ndarray], settings: Settings
) -> AcousticModel:
    streams = tuple(
        dataclasses.replace(
            stream, mixtures=update_mixtures(stream, sums[f"stream{index}"], settings.mixture)
        )
        for index, stream in enumerate(model.streams)
    )
    durations = update_durations(model.durations, sums["durations"], settings.duration)
    return AcousticModel(streams, durations, update_pauses(model, sums))
