"""Assigning blocks of speech to speakers, by variational Bayes in the HSMM of turns.

This follows Landini, Profant, Diez and Burget, "Bayesian HMM clustering of x-vector sequences (VBx)
in speaker diarization", with explicit durations in place of their loop probability. It starts from
too many speakers. Inference then alternates with merging the two speakers who are most alike, for
as long as two are near enough to be one voice.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .speaker_model import SpeakerModel
from .turn_model import speaker_posteriors
from .voices import VoiceStatistics, unit_rows

# The label of a block whose speaker is not known beforehand.
UNKNOWN = -1

# Neighbouring blocks are far from independent, so their log likelihoods are scaled by this.
_ACOUSTIC_SCALE = 0.5
# Inference runs this many iterations between two merges.
_ITERATIONS = 2
# A speaker who is left with fewer blocks than this is dropped.
_MIN_BLOCKS = 2.0

# Two clusters may be merged if the squared distance between their means is at most
#
#     _DRIFT + _SAMPLING_ERROR · (1/n₁ + 1/n₂) + _OUTLIER_ALLOWANCE · (N/n₁ + N/n₂)
#
# where they have n₁ and n₂ of the recording's N blocks of speech.
# The first term allows for a voice's drift: people shout, laugh, and turn from the microphone.
_DRIFT = 0.15
# The second allows for the uncertainty of a mean of few blocks.
_SAMPLING_ERROR = 9.0
# The third allows for outliers. The longer a recording is, the further its most unusual seconds lie
# from their speaker's mean, and a small cluster of those should not count as another speaker.
_OUTLIER_ALLOWANCE = 0.04

# The initial speakers come from k-means over windows of this many blocks.
_WINDOW_BLOCKS = 5
# There is one initial speaker for this many windows, up to a limit.
_WINDOWS_PER_FIRST_SPEAKER = 2
_MAX_FIRST_SPEAKERS = 30
_K_MEANS_ITERATIONS = 10
# This keeps divisors above zero.
_EPSILON = 1e-6


@dataclass(frozen=True)
class SpeechBlocks:
    """The blocks of a recording that hold speech, in order.

    Attributes:
        vectors: Of shape (blocks, dimensions).
        precedes_pause: Whether a pause follows each block, of shape (blocks,).
        known: Each block's speaker where the user has named one, or else `UNKNOWN`. Those speakers
            are numbered from 0 without a gap.
    """

    vectors: np.ndarray
    precedes_pause: np.ndarray
    known: np.ndarray


def cluster_speakers(model: SpeakerModel, blocks: SpeechBlocks, count: int | None) -> np.ndarray:
    """Return each block's speaker, of shape (blocks,). The known speakers keep their numbers.

    There are `count` speakers if that is given, and if there is speech enough for so many.
    """
    known_count = int(blocks.known.max(initial=UNKNOWN)) + 1
    fewest = max(count or 1, known_count)
    posteriors = _first_posteriors(blocks, known_count, fewest)

    while True:
        for _ in range(_ITERATIONS):
            posteriors = _update_posteriors(model, blocks, posteriors)
        posteriors = _without_empty_speakers(posteriors, known_count, fewest)
        speakers = posteriors.shape[1]
        if speakers <= fewest:
            break

        costs, are_alike = _merging_costs(blocks.vectors, posteriors)
        # Each pair counts once, and two known speakers are never the same.
        costs[np.tril_indices(speakers)] = np.inf
        costs[:, :known_count] = np.inf
        if np.isfinite(costs[are_alike]).any():
            costs[~are_alike] = np.inf
        elif count is None:
            break

        kept, merged = np.unravel_index(costs.argmin(), costs.shape)
        posteriors[:, kept] += posteriors[:, merged]
        posteriors = np.delete(posteriors, merged, axis=1)
    return posteriors.argmax(axis=1)


def _update_posteriors(
    model: SpeakerModel, blocks: SpeechBlocks, posteriors: np.ndarray
) -> np.ndarray:
    """Update each voice's posterior, and then return the speakers' new posteriors in each block.

    With a voice's mean distributed as N(m, v), a block x has the expected log likelihood
    m·x − (m·m + Σv) / 2, up to a constant.
    """
    voices = VoiceStatistics.of(blocks.vectors, posteriors)
    centre = voices.overall_mean
    means, variances = voices.centred().posterior(model.voice_variances, _ACOUSTIC_SCALE)

    constants = means @ centre + (np.square(means) + variances).sum(axis=1) / 2
    log_likelihoods = _ACOUSTIC_SCALE * (blocks.vectors @ means.T.astype(np.float32) - constants)

    is_known = blocks.known != UNKNOWN
    is_their_speaker = blocks.known[is_known, None] == np.arange(posteriors.shape[1])
    log_likelihoods[is_known] = np.where(is_their_speaker, 0, -np.inf)
    return speaker_posteriors(log_likelihoods, model.hazards, blocks.precedes_pause)


def _merging_costs(vectors: np.ndarray, posteriors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cost of merging each pair of speakers, and whether the two could be one voice.

    The cost is Ward's, the scatter that merging would add. Distances are in units of the variance
    within this recording's own speakers.
    """
    voices = VoiceStatistics.of(vectors, posteriors)
    counts = np.maximum(voices.counts, _EPSILON)
    means = voices.sums / counts[:, None]
    scatter = np.vdot(vectors, vectors) - counts @ np.square(means).sum(axis=1)
    variance = max(scatter / max(len(vectors) - len(counts), 1), _EPSILON)

    distances = np.square(means[:, None] - means).sum(axis=2) / variance
    inverse_counts = 1 / counts[:, None] + 1 / counts
    limits = _DRIFT + inverse_counts * (_SAMPLING_ERROR + _OUTLIER_ALLOWANCE * len(vectors))
    return distances / inverse_counts, distances <= limits


def _without_empty_speakers(posteriors: np.ndarray, known_count: int, fewest: int) -> np.ndarray:
    """Drop the speakers who hardly speak, but no known one, and keep at least the `fewest`."""
    sizes = posteriors.sum(axis=0)
    sizes[:known_count] = np.inf
    is_kept = sizes >= _MIN_BLOCKS
    is_kept[np.argsort(-sizes, kind="stable")[:fewest]] = True
    return posteriors[:, is_kept]


def _first_posteriors(blocks: SpeechBlocks, known_count: int, fewest: int) -> np.ndarray:
    """Return ones and zeros of shape (blocks, speakers): the known speakers, and then clusters."""
    block_count = len(blocks.vectors)
    starts = np.arange(0, block_count, _WINDOW_BLOCKS)
    windows = np.add.reduceat(blocks.vectors - blocks.vectors.mean(axis=0), starts)

    wanted = min(len(windows) // _WINDOWS_PER_FIRST_SPEAKER, _MAX_FIRST_SPEAKERS)
    cluster_count = min(max(wanted, 2 * fewest), len(windows))
    clusters = _spherical_k_means(windows, cluster_count).repeat(_WINDOW_BLOCKS)[:block_count]

    labels = np.where(blocks.known == UNKNOWN, known_count + clusters, blocks.known)
    return (labels[:, None] == np.unique(labels)).astype(float)


def _spherical_k_means(points: np.ndarray, count: int) -> np.ndarray:
    """Cluster points by their directions, and return each one's cluster.

    Each first centre is the point that is furthest from those before it. So a voice that speaks
    only briefly gets a centre too, and no random choice is needed.
    """
    points = unit_rows(points)
    centres = points[:1]
    while len(centres) < count:
        furthest = (points @ centres.T).max(axis=1).argmin()
        centres = np.vstack([centres, points[furthest]])

    for _ in range(_K_MEANS_ITERATIONS):
        clusters = (points @ centres.T).argmax(axis=1)
        centres = unit_rows((clusters == np.arange(count)[:, None]) @ points)
    return clusters
