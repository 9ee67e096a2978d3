"""Output distributions. A state's score is the weighted sum of its streams' log densities.

A stream may be *multi-space*, as pitch is: a frame then either has a value, which a Gaussian
mixture scores, or has none, which has a probability of its own. One feature column, the stream's
*gate*, says which.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .tree import Forest

# Stands for log 0 in kernels, where a true infinity could turn into NaN.
LOG_ZERO = -1e30
# The gate of a stream in which every frame has a value.
NO_GATE = -1
# Leaves the space with a value some probability, so that its log weight is finite.
_MAX_LOG_ABSENT = -1e-9


@dataclass(frozen=True)
class Mixtures:
    """Diagonal Gaussian mixtures, one for each leaf of a stream's trees.

    Attributes:
        first: Leaf p has the components from first[p] up to first[p + 1], (leaves + 1,).
        log_weights: The log weight of each component, (components,).
        means: Of shape (components, dimension).
        variances: Of shape (components, dimension).
        log_absent: The log probability that a frame has no value, (leaves,). It is the weight of
            the space without dimensions in a multi-space stream.
        degrees: Of shape (components,), or empty. If given, each dimension is a Student t with so
            many degrees of freedom, and `variances` are its squared scales.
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
        """Return mixtures of one Gaussian each, whose weight is what `log_absent` leaves over."""
        log_absent = np.zeros(len(means)) + log_absent
        present = -np.expm1(np.minimum(log_absent, _MAX_LOG_ABSENT))
        return cls(
            first=np.arange(len(means) + 1),
            log_weights=np.log(present),
            means=means,
            variances=variances,
            log_absent=log_absent,
        )

    @property
    def sizes(self) -> np.ndarray:
        """The number of components in each leaf, (leaves,)."""
        return np.diff(self.first)

    @property
    def owners(self) -> np.ndarray:
        """The leaf that each component belongs to, (components,)."""
        return np.repeat(np.arange(len(self.first) - 1), self.sizes)

    def sum_by_leaf(self, values: np.ndarray) -> np.ndarray:
        """Sum `values`, of shape (components, ...), over each leaf's components."""
        return np.add.reduceat(values, self.first[:-1])

    def max_by_leaf(self, values: np.ndarray) -> np.ndarray:
        """Return the largest of `values`, of shape (components,), among each leaf's components."""
        return np.maximum.reduceat(values, self.first[:-1])


@dataclass(frozen=True)
class FeatureStream:
    """Gaussian mixtures over a range of feature columns, tied by their own trees.

    Streams usually cover different columns, such as cepstra and pitch. Several may also cover the
    same columns, each tied by another tree. These are Shiota's *model structures*, which a corpus
    of under half an hour gets by default, since no single tree is reliable there.

    Attributes:
        tree: The trees that tie contexts to leaves.
        mixtures: The mixture of each leaf.
        start: The stream's first feature column.
        gate: The feature column that holds 0 in frames with a value and LOG_ZERO in the others,
            or NO_GATE.
        weight: The factor of the stream's log density in a state's score.
    """

    tree: Forest
    mixtures: Mixtures
    start: int = 0
    gate: int = NO_GATE
    weight: float = 1.0

    @property
    def dimension(self) -> int:
        """The number of feature columns that the stream models, without its gate."""
        return int(self.mixtures.means.shape[1])

    @property
    def columns(self) -> slice:
        """The feature columns that the stream models, without its gate."""
        return slice(self.start, self.start + self.dimension)
