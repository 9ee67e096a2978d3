"""Growing mixtures to a size that the amount of data supports."""

from __future__ import annotations

import dataclasses

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.streams import Mixtures
from ...config.settings import MixtureSettings

_MAX_COMPONENTS = 64
_MAX_PER_DIMENSION = 2  # which keeps the pitch streams small
_MIN_FRAMES = 20  # for each component
_DEAD_FRAMES = 3
# Components go to leaves in proportion to this power of their frames.
_POWER = 0.3
_NUDGE = 0.3


def grown_model(
    model: AcousticModel, sums: dict[str, np.ndarray], settings: MixtureSettings, share: float
) -> AcousticModel:
    streams = []
    for index, stream in enumerate(model.streams):
        frames = sums[f"stream{index}"][:, 0]
        sizes = target_sizes(stream.mixtures.sum_by_leaf(frames), settings, share)
        sizes = np.minimum(sizes, _MAX_PER_DIMENSION * stream.dimension) if stream.start else sizes
        streams.append(
            dataclasses.replace(stream, mixtures=split_mixtures(stream.mixtures, frames, sizes))
        )
    return dataclasses.replace(model, streams=tuple(streams))


def target_sizes(leaf_frames: np.ndarray, settings: MixtureSettings, share: float) -> np.ndarray:
    """`share` is how far along the way, on a log scale, from one component to the final number."""
    if settings.components:
        final = np.full(len(leaf_frames), float(settings.components))
    else:
        claims = leaf_frames**_POWER
        final = np.clip(
            claims / claims.sum() * leaf_frames.sum() / settings.frames_per_gaussian,
            1,
            _MAX_COMPONENTS,
        )
    return np.maximum(np.minimum(np.rint(final**share), leaf_frames // _MIN_FRAMES), 1).astype(
        np.int64
    )


def split_mixtures(mixtures: Mixtures, frames: np.ndarray, sizes: np.ndarray) -> Mixtures:
    """Drop starved components, then halve each leaf's heaviest until it has `sizes`. frames: (components,)."""
    random = np.random.default_rng(len(frames))
    owners = mixtures.owners
    keep = (frames >= _DEAD_FRAMES) | (
        frames == np.maximum.reduceat(frames, mixtures.first[:-1])[owners]
    )
    weights = np.maximum(np.exp(mixtures.log_weights), 1e-30)
    weights *= (mixtures.sum_by_leaf(weights) / mixtures.sum_by_leaf(weights * keep))[owners]
    kept = np.bincount(owners[keep])
    first = np.append(0, np.cumsum(np.maximum(kept, sizes)))
    # Each leaf's survivors go to the front of its rows, and every round of splitting fills one more.
    sources = np.repeat(mixtures.first[:-1], np.diff(first))
    filled = np.arange(first[-1]) < np.repeat(first[:-1] + kept, np.diff(first))
    sources[filled] = np.flatnonzero(keep)
    weights, owners = np.where(filled, weights[sources], 0), owners[sources]
    means, variances = mixtures.means[sources], mixtures.variances[sources]
    while len(lacking := np.flatnonzero(kept < sizes)):
        heaviest, fresh = (
            np.lexsort((-weights, owners))[first[lacking]],
            first[lacking] + kept[lacking],
        )
        nudge = (
            _NUDGE * np.sqrt(variances[heaviest]) * random.choice([-1, 1], means[heaviest].shape)
        )
        weights[heaviest] /= 2
        means[heaviest] += nudge
        weights[fresh], means[fresh], variances[fresh] = (
            weights[heaviest],
            means[heaviest] - 2 * nudge,
            variances[heaviest],
        )
        kept[lacking] += 1
    return Mixtures(first, np.log(weights), means, variances, mixtures.log_absent)
