"""Feature-space maximum likelihood linear regression (fMLLR): an affine transform for each speaker.

The method is that of Gales, "Maximum likelihood linear transformations for HMM-based speech
recognition". A frame x becomes A·x + b = W·ξ, where W = [A b] and ξ = [x 1]. With diagonal
covariances, the likelihood of the transformed frames is largest where the rows w_i of W maximise

    n·log|det A| + Σ_i (w_i·k_i − ½ w_i G_i w_iᵀ)

    G_i = Σ γ ξ ξᵀ / σ²_i        k_i = Σ γ μ_i ξ / σ²_i        n = Σ γ

The sums run over frames and Gaussians, and γ is a Gaussian's posterior at a frame. The steps are
`frame_targets`, `transform_statistics`, `with_prior` and `estimate_transform`.

For D dimensions, the *statistics* are one array of shape (D, D + 3, D + 1), so that they can simply
be added. For each i, it holds the D + 1 rows of G_i, then k_i, and then a row filled with n.
"""

from __future__ import annotations

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.components import component_occupancies
from ..acoustic.statistics import POSTERIOR_FLOOR
from ..kernels.jit import kernel
from ..lexicon.phones import FIRST_SPEECH

# The places of G_i, k_i and n in statistics[i].
_G_ROWS = slice(None, -2)
_K_ROW = -2
_COUNT_ROW = -1

# Each row's optimum depends on the other rows, so all are updated in turn so many times.
_SWEEPS = 20
# With this many frames of speech the prior counts twice, and with fewer it counts more still.
_SCANT_FRAMES = 500
# The products for G_i are formed for so many frames at a time, which bounds their memory.
_BLOCK_FRAMES = 512
# This is added to the diagonal of each G_i, so that it can always be inverted.
_RIDGE = 1e-8


def frame_targets(
    model: AcousticModel, features: np.ndarray, occupancies: np.ndarray, senones: np.ndarray
) -> np.ndarray:
    """Return each frame's Σ γ·[1, 1/σ², μ/σ²] over the Gaussians of the first stream.

    Args:
        model: The model that the speaker is to be fitted to.
        features: (frames, columns) The features that give the Gaussians their posteriors. They may
            have been adapted already.
        occupancies: Records of each frame's posteriors of rows of `senones`.
        senones: (rows, streams) The tied states.

    Returns:
        An array of shape (frames, 1 + 2·D).
    """
    mixtures = model.streams[0].mixtures
    targets = np.zeros((len(features), 1 + 2 * mixtures.means.shape[1]))
    for block in component_occupancies(model, 0, features, occupancies, senones, POSTERIOR_FLOOR):
        _add_targets(block, mixtures.means, mixtures.variances, targets)
    return targets


@kernel
def _add_targets(
    occupancies: np.ndarray, means: np.ndarray, variances: np.ndarray, targets: np.ndarray
) -> None:
    """Add γ·[1, 1/σ², μ/σ²] of each occupancy's Gaussian to its frame's row of `targets`.

    `means` and `variances` have the shape (Gaussians, D), and `targets` (frames, 1 + 2·D).
    """
    dimension = means.shape[1]
    for k in range(len(occupancies)):
        posterior = np.float64(occupancies[k]["weight"])
        mean = means[occupancies[k]["node"]]
        variance = variances[occupancies[k]["node"]]

        row = targets[occupancies[k]["frame"]]
        precisions = row[1:]
        scaled_means = row[1 + dimension :]

        row[0] += posterior
        for d in range(dimension):
            precision = posterior / variance[d]
            precisions[d] += precision
            scaled_means[d] += precision * mean[d]


def transform_statistics(unadapted: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the statistics of unadapted frames, given the frames' `targets`."""
    dimension = targets.shape[1] // 2
    used_frames = np.flatnonzero(targets[:, 0] > POSTERIOR_FLOOR)
    targets = targets[used_frames].astype(np.float32)
    precisions = targets[:, 1 : 1 + dimension]
    scaled_means = targets[:, 1 + dimension :]

    # This has a column ξ for each frame.
    extended = np.ones((dimension + 1, len(used_frames)), np.float32)
    extended[:-1] = unadapted[used_frames, :dimension].T

    statistics = np.empty((dimension, dimension + 3, dimension + 1))
    rows, columns = np.triu_indices(dimension + 1)
    triangles = _upper_triangles(extended, precisions)
    statistics[:, rows, columns] = triangles
    statistics[:, columns, rows] = triangles
    statistics[:, _K_ROW] = (extended @ scaled_means).T
    statistics[:, _COUNT_ROW] = targets[:, 0].sum(dtype=np.float64)
    return statistics


def _upper_triangles(extended: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """Return the upper triangle of each G_i as a row, in the order of `np.triu_indices`.

    `extended` has the shape (D + 1, frames), and `precisions` (frames, D). All G_i weigh the same
    products ξ_j·ξ_k, so these are formed once, and one matrix product sums them for every i.
    """
    size, frame_count = extended.shape
    triangle_size = size * (size + 1) // 2
    sums = np.zeros((triangle_size, precisions.shape[1]))
    buffer = np.empty((triangle_size, _BLOCK_FRAMES), np.float32)

    for start in range(0, frame_count, _BLOCK_FRAMES):
        block = extended[:, start : start + _BLOCK_FRAMES]
        products = buffer[:, : block.shape[1]]
        row = 0
        for j in range(size):
            np.multiply(block[j:], block[j], out=products[row : row + size - j])
            row += size - j
        sums += products @ precisions[start : start + _BLOCK_FRAMES]
    return sums.T


def identity_statistics(model: AcousticModel) -> np.ndarray:
    """Return the expected statistics of one frame of speech that is drawn from the model itself.

    The best transform for them is the identity. So, added to a speaker's statistics, they hold the
    transform near the identity, and the more so the less speech there is.
    """
    stream = model.streams[0]
    mixtures = stream.mixtures
    dimension = stream.dimension

    # Each Gaussian of speech has its mixture weight's share of the frame.
    is_speech = stream.tree.phones_of_leaves[mixtures.owners] >= FIRST_SPEECH
    weights = np.where(is_speech, np.exp(mixtures.log_weights), 0)
    precisions = (weights / weights.sum())[:, None] / mixtures.variances
    extended_means = np.hstack([mixtures.means, np.ones((len(weights), 1))])

    # Under a Gaussian, the expected ξ ξᵀ is that of its mean plus its covariance. The count is 1.
    statistics = np.ones((dimension, dimension + 3, dimension + 1))
    for i in range(dimension):
        from_means = (extended_means * precisions[:, [i]]).T @ extended_means
        from_variances = np.diag([*(precisions[:, i] @ mixtures.variances), 0])
        statistics[i, _G_ROWS] = from_means + from_variances
    statistics[:, _K_ROW] = (precisions * mixtures.means).T @ extended_means
    return statistics


def with_prior(statistics: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Add a prior, which is some multiple of `identity_statistics`, to a speaker's statistics.

    With only seconds of speech, a full transform would fit the words and not the voice, so the
    prior then counts for more.
    """
    frames = statistics[0, _COUNT_ROW, 0]
    return statistics + prior * (1 + _SCANT_FRAMES / (frames + 1))


def estimate_transform(statistics: np.ndarray) -> np.ndarray:
    """Return the best transform [A b] for these statistics, of shape (D, D + 1)."""
    dimension = len(statistics)
    g_inverses = np.linalg.inv(statistics[:, _G_ROWS] + _RIDGE * np.eye(dimension + 1))
    least_squares = (g_inverses @ statistics[:, _K_ROW, :, None])[..., 0]

    transform = np.eye(dimension, dimension + 1)
    _optimize_rows(
        g_inverses=g_inverses,
        least_squares=np.ascontiguousarray(least_squares),
        count=statistics[0, _COUNT_ROW, 0],
        transform=transform,
        a_inverse=np.eye(dimension),
        scratch=np.empty((3, dimension + 1)),
    )
    return transform


@kernel
def _optimize_rows(
    g_inverses: np.ndarray,
    least_squares: np.ndarray,
    count: float,
    transform: np.ndarray,
    a_inverse: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Set each row of the transform in turn to its optimum, given the other rows.

        w_i = α·G_i⁻¹p + G_i⁻¹k_i,  where α > 0 solves  α²·pᵀG_i⁻¹p + α·pᵀG_i⁻¹k_i = n

    Here p is column i of A⁻¹, which is proportional to the cofactors of row i.

    Args:
        g_inverses: (D, D + 1, D + 1) Each G_i⁻¹.
        least_squares: (D, D + 1) Each G_i⁻¹k_i, which would be the row without the determinant.
        count: n.
        transform: (D, D + 1) The transform, which is updated.
        a_inverse: (D, D) A⁻¹, which is kept up to date.
        scratch: (3, D + 1) Room for three vectors.
    """
    dimension = len(transform)
    p = scratch[0]
    direction = scratch[1]
    change = scratch[2]

    for step in range(_SWEEPS * dimension):
        i = step % dimension

        # Take p, and the direction G_i⁻¹p.
        direction[:] = 0
        for j in range(dimension):
            p[j] = a_inverse[j, i]
            for k in range(dimension + 1):
                direction[k] += p[j] * g_inverses[i, j, k]

        # Solve the quadratic for α.
        quadratic = 0.0
        linear = 0.0
        for j in range(dimension):
            quadratic += p[j] * direction[j]
            linear += p[j] * least_squares[i, j]
        alpha = (np.sqrt(linear * linear + 4 * quadratic * count) - linear) / (2 * quadratic)

        # Write the new row, and multiply its change in A by A⁻¹.
        change[:] = 0
        for j in range(dimension + 1):
            value = alpha * direction[j] + least_squares[i, j]
            if j < dimension:  # The last column is b.
                for k in range(dimension):
                    change[k] += (value - transform[i, j]) * a_inverse[j, k]
            transform[i, j] = value

        # Update A⁻¹ by Sherman and Morrison's formula for a changed row.
        for j in range(dimension):
            factor = p[j] / (1 + change[i])
            for k in range(dimension):
                a_inverse[j, k] -= factor * change[k]
