"""Multi-space output distributions in their general form.

An observation o has some values, and names the spaces that they may have come from. A state has a
weight w_g and a Gaussian N_g for each space g, and

    b(o) = Σ_(g among the spaces that o names) w_g · N_g(the values of o),

where N_g = 1 for a space without dimensions. Equation numbers are those of Tokuda, Masuko, Miyazaki
and Kobayashi, "Multi-space probability distribution HMM".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import HsmmasrError

# The rounds of k-means beyond one for each centre. More would let the clusters settle further.
_EXTRA_KMEANS_ROUNDS = 10
# Keeps a constant column's variance, and the sum of all distances, above 0.
_EPSILON = 1e-12
# At the start, each space that a row names has this share of it, and the preferred one has 1 more.
_BASE_SPACE_SHARE = 0.3


@dataclass(frozen=True)
class MultiSpaceObservations:
    """T observations over G spaces.

    Attributes:
        values: Each observation's values, padded with NaN after its own dimension, (T, width).
        spaces: Which spaces each observation may have come from, as booleans, (T, G).
    """

    values: np.ndarray
    spaces: np.ndarray

    @classmethod
    def from_arguments(
        cls, values: ArrayLike, spaces: ArrayLike | None, dimensions: Sequence[int]
    ) -> MultiSpaceObservations:
        """Check and convert the `X` and `spaces` that a user gave to `MultiSpaceHMM`.

        Raises:
            HsmmasrError: They are malformed, or do not suit spaces of these dimensions.
        """
        rows = np.asarray(values, np.float64)
        if rows.ndim == 1:
            rows = rows[:, None]
        if rows.ndim != 2 or not len(rows) or np.isinf(rows).any():
            raise HsmmasrError(
                "X must be a matrix with a row for each observation, of finite numbers and NaN"
            )

        sizes = np.count_nonzero(~np.isnan(rows), axis=1)
        should_have_value = np.arange(rows.shape[1]) < sizes[:, None]
        has_gap = (np.isnan(rows) & should_have_value).any(axis=1)
        if has_gap.any():
            raise HsmmasrError(
                f"row {has_gap.argmax()} of X has a value after a NaN; values come first"
            )

        return cls(rows, _space_mask(spaces, sizes, dimensions))

    def in_space(self, space: int, dimension: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the n rows that name a space, and their values, (n, dimension)."""
        rows = np.flatnonzero(self.spaces[:, space])
        return rows, self.values[rows, :dimension].reshape(len(rows), dimension)


def _space_mask(
    spaces: ArrayLike | None, sizes: np.ndarray, dimensions: Sequence[int]
) -> np.ndarray:
    """Return a user's `spaces` as booleans, checked against the number of values in each row."""
    fitting = sizes[:, None] == np.asarray(dimensions)
    named = fitting if spaces is None else np.asarray(spaces)

    is_index = named.shape == sizes.shape and named.dtype.kind in "iu"
    if is_index:
        named = named[:, None] == np.arange(len(dimensions))
    if named.shape != fitting.shape:
        raise HsmmasrError(
            f"spaces must be booleans of shape {fitting.shape}, or one space's index for each row"
        )
    named = named.astype(bool)

    is_wrong = ~named.any(axis=1) | (named & ~fitting).any(axis=1)
    if is_wrong.any():
        row = is_wrong.argmax()
        raise HsmmasrError(
            f"row {row} of X has {sizes[row]} values, so it must name spaces of that dimension"
        )
    return named


def space_log_densities(
    observations: MultiSpaceObservations,
    weights: np.ndarray,
    means: Sequence[np.ndarray],
    covariances: Sequence[np.ndarray],
) -> np.ndarray:
    """Return log w_g·N_g(o), of shape (T, states, G). It is -inf where o does not name g.

    Args:
        observations: The T observations.
        weights: Each state's weight of each space, (states, G).
        means: For each space of n dimensions, an array of shape (states, n).
        covariances: For each space, an array of shape (states, n) or (states, n, n).
    """
    log_densities = np.full((len(observations.values), *weights.shape), -np.inf)
    for space, (space_means, space_covariances) in enumerate(zip(means, covariances, strict=True)):
        dimension = space_means.shape[1]
        rows, values = observations.in_space(space, dimension)

        for state, factor in enumerate(cholesky_factors(space_covariances)):
            whitened = (values - space_means[state]) @ np.linalg.inv(factor).T
            normalizer = np.log(np.diag(factor)).sum() + 0.5 * len(factor) * np.log(2 * np.pi)
            log_densities[rows, state, space] = -0.5 * np.square(whitened).sum(axis=1) - normalizer

    with np.errstate(divide="ignore"):
        return log_densities + np.log(weights)


def cholesky_factors(covariances: np.ndarray) -> np.ndarray:
    """Return the Cholesky factors, (states, n, n), of diagonal or of full covariances."""
    if covariances.ndim != 3:
        covariances = covariances[:, :, None] * np.eye(covariances.shape[1])
    return np.linalg.cholesky(covariances)


def fit_gaussian(
    values: np.ndarray, weights: np.ndarray, *, full: bool, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean and covariance of the rows of `values`, by Eqs. 32 and 33.

    The covariance is a matrix if `full`, and otherwise its diagonal. The variance along any
    direction is at least `floor`.
    """
    total = weights.sum()
    mean = weights @ values / total
    centered = values - mean
    if not full:
        return mean, np.maximum(weights @ np.square(centered) / total, floor)

    variances, axes = np.linalg.eigh((centered.T * weights) @ centered / total)
    return mean, (axes * np.maximum(variances, floor)) @ axes.T


def initial_space_shares(observations: MultiSpaceObservations) -> np.ndarray:
    """Return how each row is divided among the spaces that it names when EM starts, as (T, G).

    Equal shares would leave spaces of the same dimension alike for ever. So a row prefers an
    earlier space if its first value is low among all rows, and a later one if it is high.
    """
    named = observations.spaces
    # The sum gives 0 where the array has no column at all.
    first_values = np.nan_to_num(observations.values[:, :1].sum(axis=1))
    quantiles = first_values.argsort().argsort() / len(first_values)

    preferred_rank = (quantiles * np.count_nonzero(named, axis=1)).astype(int)
    rank_among_named = np.cumsum(named, axis=1) - 1
    is_preferred = rank_among_named == preferred_rank[:, None]

    shares = np.where(is_preferred, 1 + _BASE_SPACE_SHARE, _BASE_SPACE_SHARE)
    shares = np.where(named, shares, 0)
    return shares / shares.sum(axis=1, keepdims=True)


def cluster_observations(
    observations: MultiSpaceObservations, count: int, random: np.random.Generator
) -> np.ndarray:
    """Return each row's cluster, of shape (T,), by k-means from centres that are drawn far apart.

    Rows are compared by their standardised values and by the spaces that they name.
    """
    is_present = ~np.isnan(observations.values)
    column_counts = np.maximum(np.count_nonzero(is_present, axis=0), 1)
    values = np.nan_to_num(observations.values)
    centered = np.where(is_present, values - values.sum(axis=0) / column_counts, 0)
    deviations = np.sqrt(np.square(centered).sum(axis=0) / column_counts + _EPSILON)
    points = np.hstack([centered / deviations, observations.spaces])

    centers = points[[random.integers(len(points))]]
    for _ in range(count + _EXTRA_KMEANS_ROUNDS):
        distances = np.stack([np.square(points - center).sum(axis=1) for center in centers], axis=1)
        nearest = distances.argmin(axis=1)

        if len(centers) < count:
            # Draw one more centre, in proportion to the squared distance from those so far.
            chances = distances.min(axis=1) + _EPSILON
            drawn = random.choice(len(points), p=chances / chances.sum())
            centers = np.vstack([centers, points[drawn]])
        else:
            # Move each centre to the mean of its rows, if it has any.
            for cluster in np.unique(nearest):
                centers[cluster] = points[nearest == cluster].mean(axis=0)
    return nearest
