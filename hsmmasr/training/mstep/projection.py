"""Estimating a projection of spliced frames, by LDA and then MLLT.

Linear discriminant analysis (LDA) keeps the directions that best tell the classes apart. A maximum
likelihood linear transform (MLLT) then turns those to suit diagonal Gaussians, as in Gales,
"Semi-tied covariance matrices for hidden Markov models". The classes are the tied speech states.
"""

from __future__ import annotations

import numpy as np

from ...acoustic.statistics import single_statistics, split_statistics
from ...features.transforms import Projection, splice
from ..estep.collectors import AlignedShard, ShardStatistics, SparseRows

# LDA keeps as many dimensions as the cepstra and their two deltas had.
_DIMENSIONS_PER_COEFFICIENT = 3
# Whitening takes no direction to have less than this share of the largest variance.
_MIN_RELATIVE_VARIANCE = 1e-5
# MLLT leaves out occupancies up to this, since each one costs an outer product.
_MIN_OCCUPANCY = 0.1
# Each class's covariance is drawn towards the pooled one as if by so many frames.
_SMOOTHING_FRAMES = 20
# MLLT re-estimates the classes' variances so many times, and each time updates every row of the
# transform so many times. More of either would converge further, and take longer.
_MLLT_ROUNDS = 20
_ROW_SWEEPS = 3


def lda_statistics(aligned: AlignedShard, coefficients: int, context: int) -> ShardStatistics:
    """Collect a shard's statistics for `lda_projection`.

    A vector x holds the first `coefficients` features of a frame and of `context` frames on either
    side. The entry "classes" has each class's statistics of x, and "scatter" is Σ γ·xxᵀ over all.
    """
    shard = aligned.shard
    spliced = splice(shard.load("features")[:, :coefficients], shard.frames, context)
    occupancies = aligned.speech_occupancies()
    class_statistics = single_statistics(
        features=spliced,
        occupancies=occupancies,
        row_of_node=aligned.senones[:, 0],
        rows=aligned.model.streams[0].tree.leaf_count,
        columns=slice(0, spliced.shape[1]),
    )

    frame_weights = np.bincount(occupancies["frame"], occupancies["weight"], len(spliced))
    spliced *= np.sqrt(frame_weights, dtype=np.float32)[:, None]
    return {"classes": class_statistics, "scatter": spliced.T @ spliced}


def lda_projection(sums: dict[str, np.ndarray], coefficients: int) -> Projection:
    """Return the directions with the largest ratio of between-class to within-class variance."""
    counts, totals, _, _ = split_statistics(sums["classes"])
    frames = counts.sum()
    mean = totals.sum(axis=0) / frames
    class_means = totals / np.maximum(counts, 1e-10)[:, None]

    scatter_of_means = class_means.T @ totals / frames
    within = sums["scatter"] / frames - scatter_of_means
    between = scatter_of_means - np.outer(mean, mean)

    # Make the within-class covariance the identity, and take the principal axes of the other.
    variances, axes = np.linalg.eigh(within)
    whitening = axes / np.sqrt(np.maximum(variances, _MIN_RELATIVE_VARIANCE * variances.max()))
    _, directions = np.linalg.eigh(whitening.T @ between @ whitening)
    best_directions = directions[:, ::-1][:, : _DIMENSIONS_PER_COEFFICIENT * coefficients]

    matrix = (whitening @ best_directions).T
    return Projection(matrix=np.ascontiguousarray(matrix), coefficients=coefficients)


def mllt_statistics(aligned: AlignedShard, projection: Projection) -> ShardStatistics:
    """Collect a shard's statistics for `mllt_projection`.

    The entry "scatters" has Σ γ·[x 1][x 1]ᵀ of each class, where x is a projected frame.
    """
    occupancies = aligned.speech_occupancies()
    occupancies = occupancies[occupancies["weight"] > _MIN_OCCUPANCY]
    classes = aligned.senones[occupancies["node"], 0]
    occupancies = occupancies[np.argsort(classes, kind="stable")]

    # Each occupancy becomes a row √γ·[x 1], and the rows of a class lie together.
    dimension = len(projection.matrix)
    shard = aligned.shard
    frames = occupancies["frame"]
    rows = np.ones((len(occupancies), dimension + 1), np.float32)
    rows[:, :-1] = projection(shard.load("features"), shard.frames)[frames, :dimension]
    rows *= np.sqrt(occupancies["weight"])[:, None]

    seen_classes, row_counts = np.unique(classes, return_counts=True)
    offsets = np.append(0, np.cumsum(row_counts))
    scatters = np.empty((len(seen_classes), dimension + 1, dimension + 1), np.float32)
    for k in range(len(seen_classes)):
        class_rows = rows[offsets[k] : offsets[k + 1]]
        scatters[k] = class_rows.T @ class_rows

    class_count = aligned.model.streams[0].tree.leaf_count
    return {"scatters": SparseRows(seen_classes, scatters, class_count)}


def mllt_projection(projection: Projection, scatters: np.ndarray) -> Projection:
    """Return the projection followed by the square matrix A that best suits diagonal Gaussians.

    For classes c with n_c frames and covariance W_c, it maximises, one row of A at a time,

        Σ_c n_c · (log |det A| − ½ Σ_i log (A W_c Aᵀ)_ii).

    `scatters`, of shape (classes, dimension + 1, dimension + 1), come from `mllt_statistics`.
    """
    counts, covariances = _class_covariances(scatters)
    dimension = covariances.shape[1]
    flat_covariances = covariances.reshape(len(counts), -1)

    transform = np.eye(dimension)
    for _ in range(_MLLT_ROUNDS):
        # variances[i, c] is (A W_c Aᵀ)_ii.
        row_products = transform[:, :, None] * transform[:, None, :]
        variances = row_products.reshape(dimension, -1) @ flat_covariances.T

        # Row i is updated with the inverse of G_i, the mean over frames of W_c / variances[i, c].
        weighted = (counts / counts.sum() / variances) @ flat_covariances
        inverses = np.linalg.inv(weighted.reshape(dimension, dimension, dimension))

        for _ in range(_ROW_SWEEPS):
            for i in range(dimension):
                cofactors = np.linalg.inv(transform)[:, i]
                direction = inverses[i] @ cofactors
                transform[i] = direction / np.sqrt(direction @ cofactors)

    return Projection(matrix=transform @ projection.matrix, coefficients=projection.coefficients)


def _class_covariances(scatters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the frame count and the smoothed covariance of each class that has any frames."""
    scatters = scatters[scatters[:, -1, -1] > 0]
    counts = scatters[:, -1, -1]
    totals = scatters[:, -1, :-1]
    outer_totals = totals[:, :, None] * totals[:, None, :]
    centered = scatters[:, :-1, :-1] - outer_totals / counts[:, None, None]

    # LDA made the pooled covariance the identity, so that is what a rare class falls back on.
    smoothed = centered + _SMOOTHING_FRAMES * np.eye(centered.shape[1])
    return counts, smoothed / (counts + _SMOOTHING_FRAMES)[:, None, None]
