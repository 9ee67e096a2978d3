"""Multi-space distributions in full (Tokuda, Masuko, Miyazaki and Kobayashi, "Multi-space probability distribution
HMM"): b(o) = Σ_(g in the spaces that o names) w_g · N_g(o's values), with N_g = 1 for a space without dimensions.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import HsmmasrError


@dataclass(frozen=True)
class Observations:
    """values: (T, width), NaN after each row's own dimension. spaces: (T, G), which spaces each row may come from."""

    values: np.ndarray
    spaces: np.ndarray

    @classmethod
    def checked(
        cls, values: ArrayLike, spaces: ArrayLike | None, dimensions: Sequence[int]
    ) -> Observations:
        rows = np.asarray(values, np.float64)
        rows = rows[:, None] if rows.ndim == 1 else rows
        if rows.ndim != 2 or not len(rows) or np.isinf(rows).any():
            raise HsmmasrError(
                "X must be a matrix with a row for each observation, of finite numbers and NaN"
            )
        sizes = (~np.isnan(rows)).sum(axis=1)
        if (gaps := np.isnan(rows) & (np.arange(rows.shape[1]) < sizes[:, None])).any():
            raise HsmmasrError(
                f"row {gaps.any(axis=1).argmax()} of X has a value after a NaN; values come first"
            )
        fitting = sizes[:, None] == np.asarray(dimensions)
        named = fitting if spaces is None else np.asarray(spaces)
        if named.shape == (len(rows),) and named.dtype.kind in "iu":
            named = named[:, None] == np.arange(len(dimensions))
        if named.shape != fitting.shape:
            raise HsmmasrError(
                f"spaces must be booleans of shape {fitting.shape}, or one space's index for each row"
            )
        named = named.astype(bool)
        if (wrong := ~named.any(axis=1) | (named & ~fitting).any(axis=1)).any():
            row = wrong.argmax()
            raise HsmmasrError(
                f"row {row} of X has {sizes[row]} values, so it must name spaces of that dimension"
            )
        return cls(rows, named)

    def of_space(self, space: int, dimension: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows that name it, and their values."""
        rows = np.flatnonzero(self.spaces[:, space])
        return rows, self.values[rows, :dimension].reshape(len(rows), dimension)


def log_components(
    observations: Observations,
    weights: np.ndarray,
    means: Sequence[np.ndarray],
    covariances: Sequence[np.ndarray],
) -> np.ndarray:
    """(T, states, G) of log w·N, -inf where a row does not name the space.

    For each space, means are (states, n) and covariances (states, n) or (states, n, n).
    """
    result = np.full((len(observations.values), *weights.shape), -np.inf)
    for space, (mean, covariance) in enumerate(zip(means, covariances, strict=True)):
        rows, values = observations.of_space(space, mean.shape[1])
        for state, factor in enumerate(np.linalg.cholesky(as_matrices(covariance))):
            whitened = (values - mean[state]) @ np.linalg.inv(factor).T
            constant = np.log(np.diag(factor)).sum() + 0.5 * len(factor) * np.log(2 * np.pi)
            result[rows, state, space] = -0.5 * np.square(whitened).sum(axis=1) - constant
    with np.errstate(divide="ignore"):
        return result + np.log(weights)


def as_matrices(covariances: np.ndarray) -> np.ndarray:
    return (
        covariances
        if covariances.ndim == 3
        else covariances[:, :, None] * np.eye(covariances.shape[1])
    )


def fit_gaussian(
    values: np.ndarray, weights: np.ndarray, *, full: bool, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """Eqs. 32 and 33, with no variance along any direction below `floor`."""
    mean = weights @ values / weights.sum()
    centered = values - mean
    if not full:
        return mean, np.maximum(weights @ np.square(centered) / weights.sum(), floor)
    variances, axes = np.linalg.eigh((centered.T * weights) @ centered / weights.sum())
    return mean, (axes * np.maximum(variances, floor)) @ axes.T
