"""Splitting Gaussians, so that each mixture grows to a size that its amount of data supports."""

from __future__ import annotations

import dataclasses

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.streams import Mixtures
from ...config.settings import MixtureSettings

# No mixture grows beyond this, unless the settings ask for a fixed size.
_MAX_COMPONENTS = 64
# Streams after the spectrum get at most so many components for each of their dimensions, which
# keeps the pitch streams small.
_MAX_COMPONENTS_PER_DIMENSION = 2
# A mixture grows only as far as it has this many frames for each component.
_MIN_FRAMES_PER_COMPONENT = 20
# A component with fewer frames than this is dropped before splitting.
_STARVED_FRAMES = 3
# Components go to leaves in proportion to this power of their frames. A larger one would give more
# to the common states.
_ALLOCATION_POWER = 0.3
# The halves of a Gaussian start this many standard deviations from its mean, in each dimension.
_PERTURBATION = 0.3
# Keeps the logarithm of a weight finite.
_MIN_WEIGHT = 1e-30


def with_split_mixtures(
    model: AcousticModel, sums: dict[str, np.ndarray], settings: MixtureSettings, share: float
) -> AcousticModel:
    """Return the model with its mixtures grown to the `target_sizes` for `share`."""
    streams = []
    for index, stream in enumerate(model.streams):
        frames = sums[f"stream{index}"][:, 0]
        sizes = target_sizes(stream.mixtures.sum_by_leaf(frames), settings, share)
        if stream.start:
            sizes = np.minimum(sizes, _MAX_COMPONENTS_PER_DIMENSION * stream.dimension)

        mixtures = split_mixtures(stream.mixtures, frames, sizes)
        streams.append(dataclasses.replace(stream, mixtures=mixtures))
    return dataclasses.replace(model, streams=tuple(streams))


def target_sizes(leaf_frames: np.ndarray, settings: MixtureSettings, share: float) -> np.ndarray:
    """Return the number of components that each leaf should have, given its number of frames.

    `share` says how far along the way to go, on a log scale, from one component to the final size.
    """
    if settings.components:
        final_sizes = np.full(len(leaf_frames), float(settings.components))
    else:
        claims = leaf_frames**_ALLOCATION_POWER
        final_sizes = claims / claims.sum() * leaf_frames.sum() / settings.frames_per_gaussian
        final_sizes = np.clip(final_sizes, 1, _MAX_COMPONENTS)

    supported = leaf_frames // _MIN_FRAMES_PER_COMPONENT
    sizes = np.minimum(np.rint(final_sizes**share), supported)
    return np.maximum(sizes, 1).astype(np.int64)


def split_mixtures(mixtures: Mixtures, frames: np.ndarray, sizes: np.ndarray) -> Mixtures:
    """Drop starved components, and then halve each leaf's heaviest until it has enough.

    Args:
        mixtures: The mixtures to grow.
        frames: The occupancy of each component, (components,).
        sizes: The number of components that each leaf is to have at least, (leaves,).
    """
    keep, weights = _surviving_components(mixtures, frames)
    counts = np.bincount(mixtures.owners[keep])
    final_sizes = np.maximum(counts, sizes)
    first = np.append(0, np.cumsum(final_sizes))
    owners = np.repeat(np.arange(len(final_sizes)), final_sizes)

    # Each leaf's survivors go to the front of its new rows. The rest have no weight as yet.
    is_filled = np.arange(first[-1]) < (first[:-1] + counts)[owners]
    sources = mixtures.first[owners]
    sources[is_filled] = np.flatnonzero(keep)
    weights = np.where(is_filled, weights[sources], 0)
    means = mixtures.means[sources]
    variances = mixtures.variances[sources]

    # Each round splits one component in every leaf that still has too few.
    random = np.random.default_rng(len(frames))
    while len(growing := np.flatnonzero(counts < sizes)):
        by_leaf_and_weight = np.lexsort((-weights, owners))
        heaviest = by_leaf_and_weight[first[growing]]
        vacant = first[growing] + counts[growing]

        signs = random.choice([-1, 1], (len(growing), means.shape[1]))
        shift = _PERTURBATION * np.sqrt(variances[heaviest]) * signs
        weights[heaviest] /= 2
        means[heaviest] += shift

        weights[vacant] = weights[heaviest]
        means[vacant] = means[heaviest] - 2 * shift
        variances[vacant] = variances[heaviest]
        counts[growing] += 1

    return Mixtures(
        first=first,
        log_weights=np.log(weights),
        means=means,
        variances=variances,
        log_absent=mixtures.log_absent,
    )


def _surviving_components(mixtures: Mixtures, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of the components to keep, and weights under which these make up for the rest.

    Each leaf keeps at least the component with the most frames.
    """
    owners = mixtures.owners
    keep = (frames >= _STARVED_FRAMES) | (frames == mixtures.max_by_leaf(frames)[owners])

    weights = np.maximum(np.exp(mixtures.log_weights), _MIN_WEIGHT)
    kept_weight = mixtures.sum_by_leaf(np.where(keep, weights, 0))
    weights *= (mixtures.sum_by_leaf(weights) / kept_weight)[owners]
    return keep, weights
