"""The likeliest F0 contour for a sequence of states, under static and dynamic features together (Tokuda, Yoshimura,
Masuko, Kobayashi and Kitamura, "Speech parameter generation algorithms for HMM-based speech synthesis", case 1).
"""

from __future__ import annotations

import numpy as np

from ..features.pitch_streams import WINDOWS
from .acoustic_model import AcousticModel
from .streams import NO_GATE, Mixtures


def generate_contour(model: AcousticModel, senones: np.ndarray) -> np.ndarray:
    """senones: (frames, streams). Returns normalised log F0, NaN in the states that are more often unvoiced."""
    streams = [index for index, stream in enumerate(model.streams) if stream.gate != NO_GATE]
    leaves = senones[:, streams] - model.first_densities[streams]
    moments = [
        _collapsed(model.streams[index].mixtures)[:, leaves[:, k]]
        for k, index in enumerate(streams)
    ]
    means, variances = np.stack(moments, axis=2)
    voiced = model.streams[streams[0]].mixtures.log_absent[leaves[:, 0]] < np.log(0.5)
    return np.where(voiced, most_likely_trajectory(means, variances, voiced), np.nan)


def _collapsed(mixtures: Mixtures) -> np.ndarray:
    """Each leaf's mean and variance in the voiced space, (2, leaves)."""
    weights = np.exp(mixtures.log_weights) + 1e-30
    weights /= mixtures.sum_by_leaf(weights)[mixtures.owners]
    mean = mixtures.sum_by_leaf(weights * mixtures.means[:, 0])
    spread = mixtures.variances[:, 0] + (mixtures.means[:, 0] - mean[mixtures.owners]) ** 2
    return np.stack([mean, mixtures.sum_by_leaf(weights * spread)])


def most_likely_trajectory(
    means: np.ndarray, variances: np.ndarray, voiced: np.ndarray
) -> np.ndarray:
    """Solve Wᵀ Σ⁻¹ W c = Wᵀ Σ⁻¹ μ, where W applies the windows. means and variances: (frames, windows).

    Deltas count only between voiced neighbours, as in analysis, so each voiced stretch stands alone.
    """
    frames, precisions = len(voiced), 1 / variances
    precisions[:, 1:] *= (voiced & np.pad(voiced, 1)[:-2] & np.pad(voiced, 1)[2:])[:, None]
    # band[t, k] is the matrix's entry (t, t + k); both arrays have a spare frame at each end.
    band, right = np.zeros((frames + 2, 3)), np.zeros(frames + 2)
    for i in range(3):
        right[i : i + frames] += (precisions * means) @ WINDOWS[:, i]
        for j in range(i, 3):
            band[i : i + frames, j - i] += precisions @ (WINDOWS[:, i] * WINDOWS[:, j])
    return _solve_banded(band[1:-1].tolist(), right[1:-1].tolist())


def _solve_banded(band: list[list[float]], right: list[float]) -> np.ndarray:
    """Gaussian elimination of a positive definite matrix with two diagonals on either side."""
    size = len(right)
    for t in range(size):
        for k in range(1, min(3, size - t)):
            factor = band[t][k] / band[t][0]
            right[t + k] -= factor * right[t]
            for j in range(k, 3):
                band[t + k][j - k] -= factor * band[t][j]
    solution = [0.0] * (size + 2)
    for t in reversed(range(size)):
        solution[t] = (
            right[t] - band[t][1] * solution[t + 1] - band[t][2] * solution[t + 2]
        ) / band[t][0]
    return np.array(solution[:size])
