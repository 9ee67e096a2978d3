"""How far an error rate, or the difference between two, can be trusted.

The bootstrap and the permutation test both treat utterances as the independent units.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .error_counts import ErrorCounts

# The number of resamples or permutations. The smallest possible p-value is about its inverse.
_DRAWS = 10_000
# They are drawn this many at a time, which bounds the memory for a large test set.
_DRAWS_PER_BATCH = 100
# The seed is fixed, so that the same files always give the same figures.
_SEED = 0


@dataclass(frozen=True)
class Comparison:
    """Two systems' errors on the same utterances, and whether they differ by more than chance.

    Attributes:
        first: The first system's counts.
        second: The second system's counts.
        interval: The 95% confidence interval of `difference`.
        p_value: The probability of a difference at least as large between equally good systems.
    """

    first: ErrorCounts
    second: ErrorCounts
    interval: tuple[float, float]
    p_value: float

    @property
    def difference(self) -> float:
        """The first system's error rate less the second's, in percentage points."""
        return self.first.error_rate - self.second.error_rate

    @property
    def relative_reduction(self) -> float:
        """The share of the first system's errors, in percent, that the second avoids."""
        return 100 * (self.first.errors - self.second.errors) / max(self.first.errors, 1)


def error_interval(counts: Sequence[ErrorCounts]) -> tuple[float, float]:
    """Return the 95% bootstrap interval of the error rate, from each utterance's counts."""
    errors = np.array([utterance.errors for utterance in counts])
    lengths = np.array([utterance.reference_length for utterance in counts])
    return _bootstrap_interval(errors, lengths)


def compare_counts(first: Sequence[ErrorCounts], second: Sequence[ErrorCounts]) -> Comparison:
    """Compare two systems by a paired bootstrap and a permutation test.

    `first` and `second` have the counts of the same utterances, in the same order.
    """
    differences = np.array(
        [
            first_counts.errors - second_counts.errors
            for first_counts, second_counts in zip(first, second, strict=True)
        ]
    )
    lengths = np.array([utterance.reference_length for utterance in first])

    return Comparison(
        first=sum(first, ErrorCounts()),
        second=sum(second, ErrorCounts()),
        p_value=_permutation_p_value(differences),
        interval=_bootstrap_interval(differences, lengths),
    )


def _bootstrap_interval(errors: np.ndarray, lengths: np.ndarray) -> tuple[float, float]:
    """Return the 95% interval of 100 · Σ errors / Σ lengths. Both have shape (utterances,)."""
    random = np.random.default_rng(_SEED)
    rates = []
    for _ in range(_DRAWS // _DRAWS_PER_BATCH):
        resamples = random.integers(len(errors), size=(_DRAWS_PER_BATCH, len(errors)))
        total_errors = errors[resamples].sum(axis=1)
        total_lengths = np.maximum(lengths[resamples].sum(axis=1), 1)
        rates.append(100 * total_errors / total_lengths)

    low, high = np.percentile(rates, [2.5, 97.5])
    return float(low), float(high)


def _permutation_p_value(differences: np.ndarray) -> float:
    """Return the two-sided p-value of the summed differences, of shape (utterances,).

    Swapping the two systems within an utterance flips the sign of its difference.
    """
    random = np.random.default_rng(_SEED)
    actual_difference = abs(differences.sum())
    at_least_as_large = 0
    for _ in range(_DRAWS // _DRAWS_PER_BATCH):
        signs = random.choice([-1, 1], (_DRAWS_PER_BATCH, len(differences)))
        at_least_as_large += int(np.count_nonzero(np.abs(signs @ differences) >= actual_difference))

    # The actual assignment counts as one more draw.
    return (at_least_as_large + 1) / (_DRAWS + 1)
