"""One affine transform of the features for each speaker (fMLLR; Gales, "Maximum likelihood linear transformations
for HMM-based speech recognition").

With ξ = [x 1] and w_i row i of the transform, it maximises n·log|det A| + Σ_i (w_i·k_i − ½ w_i G_i w_i), where
G_i = Σ γ ξ ξᵀ / σ²_i and k_i = Σ γ μ_i ξ / σ²_i.
"""

from __future__ import annotations

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.components import component_occupancies
from ..acoustic.statistics import POSTERIOR_FLOOR
from ..kernels.jit import kernel
from ..lexicon.phones import FIRST_SPEECH

_SWEEPS = 20
_SCANT_FRAMES = 500
_BLOCK_FRAMES = 512


def frame_targets(
    model: AcousticModel, features: np.ndarray, occupancies: np.ndarray, senones: np.ndarray
) -> np.ndarray:
    """For each frame, Σ γ·[1, 1/σ², μ/σ²] over the components of the first stream, scored on `features`."""
    mixtures = model.streams[0].mixtures
    targets = np.zeros((len(features), 1 + 2 * mixtures.means.shape[1]))
    for block in component_occupancies(model, 0, features, occupancies, senones, POSTERIOR_FLOOR):
        _add_targets(block, mixtures.means, mixtures.variances, targets)
    return targets


@kernel
def _add_targets(
    records: np.ndarray, means: np.ndarray, variances: np.ndarray, targets: np.ndarray
) -> None:
    """targets[frame] += γ·[1, 1/σ², μ/σ²] of each record's component. means, variances: (components, dimension)."""
    size = means.shape[1]
    for k in range(len(records)):
        row, component, weight = (
            targets[records[k]["frame"]],
            records[k]["node"],
            np.float64(records[k]["weight"]),
        )
        row[0] += weight
        precisions, pulls, mean, variance = (
            row[1:],
            row[1 + size :],
            means[component],
            variances[component],
        )
        for d in range(size):
            precision = weight / variance[d]
            precisions[d] += precision
            pulls[d] += precision * mean[d]


def transform_statistics(unadapted: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """(dimension, dimension + 3, dimension + 1): for each i, the rows of G_i, then k_i, then a row of n."""
    size = targets.shape[1] // 2
    used = np.flatnonzero(targets[:, 0] > POSTERIOR_FLOOR)
    extended = np.ones((size + 1, len(used)), np.float32)
    extended[:-1], targets = unadapted[used, :size].T, targets[used].astype(np.float32)
    first, second = np.triu_indices(size + 1)
    upper, products = (
        np.zeros((len(first), size)),
        np.empty((len(first), _BLOCK_FRAMES), np.float32),
    )
    for start in range(0, len(used), _BLOCK_FRAMES):
        block, row = extended[:, start : start + _BLOCK_FRAMES], 0
        for i in range(size + 1):
            np.multiply(
                block[i:], block[i], out=products[row : row + size + 1 - i, : block.shape[1]]
            )
            row += size + 1 - i
        upper += (
            products[:, : block.shape[1]] @ targets[start : start + _BLOCK_FRAMES, 1 : 1 + size]
        )
    statistics = np.empty((size, size + 3, size + 1))
    statistics[:, first, second] = statistics[:, second, first] = upper.T
    statistics[:, -2], statistics[:, -1] = (
        (extended @ targets[:, 1 + size :]).T,
        targets[:, 0].sum(dtype=np.float64),
    )
    return statistics


def identity_statistics(model: AcousticModel) -> np.ndarray:
    """One frame's worth of speech drawn from the model itself, for which the best transform is the identity.

    Added to a speaker's statistics, they hold the transform back by as much as the speech is short.
    """
    stream = model.streams[0]
    mixtures, size = stream.mixtures, stream.dimension
    speech = stream.tree.phones_of_leaves[mixtures.owners] >= FIRST_SPEECH
    weights = np.exp(mixtures.log_weights) * speech
    precisions = (weights / weights.sum())[:, None] / mixtures.variances
    means = np.hstack([mixtures.means, np.ones((len(weights), 1))])
    statistics = np.ones((size, size + 3, size + 1))
    for i in range(size):
        statistics[i, :-2] = (means * precisions[:, [i]]).T @ means + np.diag(
            [*precisions[:, i] @ mixtures.variances, 0]
        )
    statistics[:, -2] = (precisions * mixtures.means).T @ means
    return statistics


def with_prior(statistics: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """With seconds of speech a full transform would fit the words and not the voice, so the prior then grows."""
    return statistics + prior * (1 + _SCANT_FRAMES / (statistics[0, -1, 0] + 1))


def estimate_transform(statistics: np.ndarray) -> np.ndarray:
    """[A b], (dimension, dimension + 1)."""
    size = len(statistics)
    transform, inverse = np.eye(size, size + 1), np.eye(size)
    inverses = np.linalg.inv(statistics[:, :-2] + 1e-8 * np.eye(size + 1))
    free = (inverses @ statistics[:, -2, :, None])[..., 0]
    _sweep_rows(
        inverses,
        np.ascontiguousarray(free),
        statistics[0, -1, 0],
        transform,
        inverse,
        np.empty((3, size + 1)),
    )
    return transform


@kernel
def _sweep_rows(
    inverses: np.ndarray,
    free: np.ndarray,
    count: float,
    transform: np.ndarray,
    inverse: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Set each row in turn to w_i = α·G_i⁻¹p + G_i⁻¹k_i, where p is column i of A⁻¹ and α > 0 solves
    α²·pG⁻¹p + α·pG⁻¹k = n.

    inverses: (D, D + 1, D + 1) of G_i; free: (D, D + 1) of G_i⁻¹k_i; `inverse` is kept equal to A⁻¹.
    """
    size = len(transform)
    column, direction, change = scratch[0], scratch[1], scratch[2]
    for step in range(_SWEEPS * size):
        i = step % size
        direction[:] = 0
        for j in range(size):
            column[j] = inverse[j, i]
            for k in range(size + 1):
                direction[k] += column[j] * inverses[i, j, k]
        square = linear = 0.0
        for j in range(size):
            square, linear = square + column[j] * direction[j], linear + column[j] * free[i, j]
        alpha = (np.sqrt(linear * linear + 4 * square * count) - linear) / (2 * square)
        change[:] = 0
        for j in range(size + 1):
            value = alpha * direction[j] + free[i, j]
            for k in range(size if j < size else 0):
                change[k] += (value - transform[i, j]) * inverse[j, k]
            transform[i, j] = value
        for j in range(size):  # Sherman and Morrison's formula for a changed row
            factor = column[j] / (1 + change[i])
            for k in range(size):
                inverse[j, k] -= factor * change[k]
