"""Generating the likeliest F0 contour for a sequence of states.

The contour is fitted to the static and the dynamic features together, so it is smooth where the
states' means jump. This is case 1 of Tokuda, Yoshimura, Masuko, Kobayashi and Kitamura, "Speech
parameter generation algorithms for HMM-based speech synthesis".
"""

from __future__ import annotations

import numpy as np

from ..features.pitch_streams import DELTA_WINDOWS
from .acoustic_model import AcousticModel
from .streams import NO_GATE, Mixtures

# A window covers a frame and its two neighbours.
_WINDOW_FRAMES = 3
# Added to each weight, so that a leaf that is never voiced can still be normalised.
_MIN_WEIGHT = 1e-30


def generate_contour(model: AcousticModel, senones: np.ndarray) -> np.ndarray:
    """Return the normalised log F0 of each frame, from its senone. Senones are (frames, streams).

    The result is NaN in states that are more often unvoiced than voiced.
    """
    # These streams are log F0 and its two deltas.
    indices = [index for index, stream in enumerate(model.streams) if stream.gate != NO_GATE]
    leaves = senones[:, indices] - model.first_densities[indices]

    moments = []
    for column, index in enumerate(indices):
        leaf_moments = _voiced_moments(model.streams[index].mixtures)
        moments.append(leaf_moments[:, leaves[:, column]])
    means, variances = np.stack(moments, axis=2)

    log_unvoiced = model.streams[indices[0]].mixtures.log_absent[leaves[:, 0]]
    voiced = log_unvoiced < np.log(0.5)
    return np.where(voiced, most_likely_trajectory(means, variances, voiced), np.nan)


def _voiced_moments(mixtures: Mixtures) -> np.ndarray:
    """Return the mean and the variance of each leaf's mixture as a whole, of shape (2, leaves)."""
    weights = np.exp(mixtures.log_weights) + _MIN_WEIGHT
    weights /= mixtures.sum_by_leaf(weights)[mixtures.owners]

    component_means = mixtures.means[:, 0]
    mean = mixtures.sum_by_leaf(weights * component_means)
    spread = mixtures.variances[:, 0] + (component_means - mean[mixtures.owners]) ** 2
    variance = mixtures.sum_by_leaf(weights * spread)
    return np.stack([mean, variance])


def most_likely_trajectory(
    means: np.ndarray, variances: np.ndarray, voiced: np.ndarray
) -> np.ndarray:
    """Return the trajectory c that solves WᵀΣ⁻¹W c = WᵀΣ⁻¹μ, where W applies the delta windows.

    Deltas count only between voiced neighbours, as in analysis, so each voiced stretch stands
    alone.

    Args:
        means: μ, of shape (frames, windows).
        variances: The diagonal of Σ, of shape (frames, windows).
        voiced: Which frames are voiced, (frames,).
    """
    frames = len(voiced)
    padded = np.pad(voiced, 1)
    has_deltas = voiced & padded[:-2] & padded[2:]
    precisions = 1 / variances
    precisions[~has_deltas, 1:] = 0

    # band[t, k] is entry (t, t + k) of WᵀΣ⁻¹W. Both arrays have a spare frame at each end.
    band = np.zeros((frames + 2, _WINDOW_FRAMES))
    right_side = np.zeros(frames + 2)
    for i in range(_WINDOW_FRAMES):
        right_side[i : i + frames] += (precisions * means) @ DELTA_WINDOWS[:, i]
        for j in range(i, _WINDOW_FRAMES):
            band[i : i + frames, j - i] += precisions @ (DELTA_WINDOWS[:, i] * DELTA_WINDOWS[:, j])

    return _solve_banded(band[1:-1].tolist(), right_side[1:-1].tolist())


def _solve_banded(band: list[list[float]], right_side: list[float]) -> np.ndarray:
    """Solve a positive definite system with two diagonals on either side, overwriting it.

    band[t][k] is the matrix's entry (t, t + k).
    """
    size = len(right_side)

    # Gaussian elimination clears the entries below the diagonal.
    for t in range(size):
        for k in range(1, min(_WINDOW_FRAMES, size - t)):
            factor = band[t][k] / band[t][0]
            right_side[t + k] -= factor * right_side[t]
            for j in range(k, _WINDOW_FRAMES):
                band[t + k][j - k] -= factor * band[t][j]

    # Back substitution starts from two zeros beyond the end.
    solution = [0.0] * (size + 2)
    for t in reversed(range(size)):
        remainder = right_side[t] - band[t][1] * solution[t + 1] - band[t][2] * solution[t + 2]
        solution[t] = remainder / band[t][0]
    return np.array(solution[:size])
