"""Output distributions. A state's score is the weighted sum of its streams' log densities."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .tree import Forest

# Stands for log 0 in kernels, where a true infinity could turn into NaN.
LOG_ZERO = -1e30
NO_GATE = -1


@dataclass(frozen=True)
class Mixtures:
    """Diagonal Gaussian mixtures, one per leaf: leaf p owns components first[p] to first[p + 1].

    log_weights: (components,); means and variances: (components, dimension).
    log_absent: (leaves,), the log weight of the space without dimensions in a multi-space stream.
    degrees: (components,) or empty. Where given, each dimension is a Student t with so many degrees of freedom, and
    `variances` are squared scales.
    """

    first: np.ndarray
    log_weights: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    log_absent: np.ndarray
    degrees: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def single(
        cls, means: np.ndarray, variances: np.ndarray, log_absent: np.ndarray | float = LOG_ZERO
    ) -> Mixtures:
        absent = np.zeros(len(means)) + log_absent
        return cls(
            np.arange(len(means) + 1),
            np.log(-np.expm1(np.minimum(absent, -1e-9))),
            means,
            variances,
            absent,
        )

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.first)

    @property
    def owners(self) -> np.ndarray:
        """The leaf of each component."""
        return np.repeat(np.arange(len(self.first) - 1), self.sizes)

    def sum_by_leaf(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.first[:-1])


@dataclass(frozen=True)
class FeatureStream:
    """Mixtures over the feature columns from `start` on, tied by their own trees.

    Feature column `gate`, where there is one, holds 0 in frames that have a value and LOG_ZERO in the others.
    """

    tree: Forest
    mixtures: Mixtures
    start: int = 0
    gate: int = NO_GATE
    weight: float = 1.0

    @property
    def dimension(self) -> int:
        return int(self.mixtures.means.shape[1])

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.dimension)
