"""How far an error rate, or a difference between two, can be trusted. Utterances are the independent units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .error_counts import ErrorCounts

_DRAWS = 10_000
_BATCH = 100


@dataclass(frozen=True)
class Comparison:
    """`difference` is the first error rate less the second, in points, with its 95% `interval`."""

    first: ErrorCounts
    second: ErrorCounts
    interval: tuple[float, float]
    p_value: float

    @property
    def difference(self) -> float:
        return self.first.error_rate - self.second.error_rate

    @property
    def relative_reduction(self) -> float:
        """The share of the first system's errors, in percent, that the second avoids."""
        return 100 * (self.first.errors - self.second.errors) / max(self.first.errors, 1)


def _batches() -> Iterator[np.random.Generator]:
    """Seeded, so that the same files always give the same figures."""
    random = np.random.default_rng(0)
    return (random for _ in range(_DRAWS // _BATCH))


def _bootstrap(errors: np.ndarray, lengths: np.ndarray) -> tuple[float, float]:
    rates = []
    for random in _batches():
        drawn = random.integers(len(errors), size=(_BATCH, len(errors)))
        rates.append(100 * errors[drawn].sum(axis=1) / np.maximum(lengths[drawn].sum(axis=1), 1))
    low, high = np.percentile(rates, [2.5, 97.5])
    return float(low), float(high)


def error_interval(counts: Sequence[ErrorCounts]) -> tuple[float, float]:
    """The 95% bootstrap interval of the error rate."""
    return _bootstrap(
        np.array([each.errors for each in counts]),
        np.array([each.reference_length for each in counts]),
    )


def compare_counts(first: Sequence[ErrorCounts], second: Sequence[ErrorCounts]) -> Comparison:
    """A paired bootstrap interval, and a two-sided test that swaps the systems at random within each utterance."""
    gaps = np.array([a.errors - b.errors for a, b in zip(first, second, strict=True)])
    as_large = sum(
        int((np.abs(random.choice([-1, 1], (_BATCH, len(gaps))) @ gaps) >= abs(gaps.sum())).sum())
        for random in _batches()
    )
    interval = _bootstrap(gaps, np.array([each.reference_length for each in first]))
    return Comparison(
        sum(first, ErrorCounts()),
        sum(second, ErrorCounts()),
        interval,
        (as_large + 1) / (_DRAWS + 1),
    )
