"""Estimating a projection of spliced frames: LDA, then the rotation that best suits diagonal Gaussians (MLLT; Gales,
"Semi-tied covariance matrices for hidden Markov models"). The classes are the tied speech states.
"""

from __future__ import annotations

import itertools

import numpy as np

from ...acoustic.statistics import single_statistics, split_statistics
from ...features.transforms import Projection, splice
from ..estep.collectors import Aligned, Rows, Sums

_ROTATION_ROUNDS = 20
_MIN_WEIGHT = 0.1
_SMOOTHING_FRAMES = 20


def discriminant_statistics(aligned: Aligned, coefficients: int, context: int) -> Sums:
    spliced = splice(
        aligned.shard.load("features")[:, :coefficients], aligned.shard.frames, context
    )
    records, leaves = aligned.speech_occupancies(), aligned.model.streams[0].tree.leaf_count
    classes = single_statistics(
        spliced, records, aligned.senones[:, 0], leaves, slice(0, spliced.shape[1])
    )
    spliced *= np.sqrt(
        np.bincount(records["frame"], records["weight"], len(spliced)), dtype=np.float32
    )[:, None]
    return {"classes": classes, "scatter": spliced.T @ spliced}


def discriminant_projection(sums: dict[str, np.ndarray], coefficients: int) -> Projection:
    """The directions with the most variance between classes for each unit within, as many as cepstra and deltas had."""
    count, total, _, _ = split_statistics(sums["classes"])
    frames, mean = count.sum(), total.sum(axis=0) / count.sum()
    of_means = (total / np.maximum(count, 1e-10)[:, None]).T @ total / frames
    within, between = sums["scatter"] / frames - of_means, of_means - np.outer(mean, mean)
    variances, axes = np.linalg.eigh(within)
    whitening = axes / np.sqrt(np.maximum(variances, 1e-5 * variances.max()))
    directions = np.linalg.eigh(whitening.T @ between @ whitening)[1][:, ::-1]
    return Projection(
        np.ascontiguousarray((whitening @ directions[:, : 3 * coefficients]).T), coefficients
    )


def class_scatters(aligned: Aligned, projection: Projection) -> Sums:
    """`scatters`: Σ γ·[x 1][x 1]ᵀ of each class, in the projected space."""
    records = aligned.speech_occupancies()
    records = records[records["weight"] > _MIN_WEIGHT]
    leaves = aligned.senones[records["node"], 0]
    records, size = records[np.argsort(leaves, kind="stable")], len(projection.matrix) + 1
    rows = np.ones((len(records), size), np.float32)
    rows[:, :-1] = projection(aligned.shard.load("features"), aligned.shard.frames)[
        records["frame"], : size - 1
    ]
    rows *= np.sqrt(records["weight"])[:, None]
    present, counts = np.unique(leaves, return_counts=True)
    scatters = np.empty((len(present), size, size), np.float32)
    for scatter, (first, end) in zip(
        scatters, itertools.pairwise(np.append(0, np.cumsum(counts))), strict=True
    ):
        scatter[:] = rows[first:end].T @ rows[first:end]
    return {"scatters": Rows(present, scatters, aligned.model.streams[0].tree.leaf_count)}


def rotated(projection: Projection, scatters: np.ndarray) -> Projection:
    """Maximise Σ_c n_c · (log|det A| − ½ Σ_i log (A W_c Aᵀ)_ii) over A, one row at a time."""
    scatters = scatters[scatters[:, -1, -1] > 0]
    count, total = scatters[:, -1, -1], scatters[:, -1, :-1]
    centered = scatters[:, :-1, :-1] - total[:, :, None] * total[:, None, :] / count[:, None, None]
    size = centered.shape[1]
    # LDA made the pooled covariance the identity, which a rare class leans on.
    covariances = (
        (centered + _SMOOTHING_FRAMES * np.eye(size)) / (count + _SMOOTHING_FRAMES)[:, None, None]
    ).reshape(len(count), -1)
    rotation = np.eye(size)
    for _ in range(_ROTATION_ROUNDS):
        variances = (rotation[:, :, None] * rotation[:, None, :]).reshape(size, -1) @ covariances.T
        inverses = np.linalg.inv(
            ((count / count.sum() / variances) @ covariances).reshape(size, size, size)
        )
        for row in [*range(size)] * 3:
            cofactors = np.linalg.inv(rotation)[:, row]
            direction = inverses[row] @ cofactors
            rotation[row] = direction / np.sqrt(direction @ cofactors)
    return Projection(rotation @ projection.matrix, projection.coefficients)
