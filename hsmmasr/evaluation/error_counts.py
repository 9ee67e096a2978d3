"""Aligning a hypothesis with its reference, and counting the errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass

from rapidfuzz.distance import Levenshtein


@dataclass(frozen=True)
class ErrorCounts:
    """Rates are percentages of the reference's length."""

    correct: int = 0
    substituted: int = 0
    deleted: int = 0
    inserted: int = 0

    def __add__(self, other: ErrorCounts) -> ErrorCounts:
        return ErrorCounts(
            self.correct + other.correct,
            self.substituted + other.substituted,
            self.deleted + other.deleted,
            self.inserted + other.inserted,
        )

    @property
    def reference_length(self) -> int:
        return self.correct + self.substituted + self.deleted

    @property
    def errors(self) -> int:
        return self.substituted + self.deleted + self.inserted

    @property
    def error_rate(self) -> float:
        return 100 * self.errors / max(self.reference_length, 1)

    @property
    def accuracy(self) -> float:
        return 100 - self.error_rate

    def as_object(self) -> dict[str, float]:
        rates = {"error_rate": round(self.error_rate, 2), "accuracy": round(self.accuracy, 2)}
        return {
            "reference_length": self.reference_length,
            **asdict(self),
            "errors": self.errors,
            **rates,
        }

    def __str__(self) -> str:
        return (
            f"Error rate {self.error_rate:.2f}%, accuracy {self.accuracy:.2f}%: of {self.reference_length}, "
            f"{self.correct} correct, {self.substituted} substituted, {self.deleted} deleted; {self.inserted} inserted"
        )


def _numbered(reference: Sequence[str], hypothesis: Sequence[str]) -> tuple[list[int], list[int]]:
    ids: dict[str, int] = {}
    first, second = (
        [ids.setdefault(token, len(ids)) for token in tokens] for tokens in (reference, hypothesis)
    )
    return first, second


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> ErrorCounts:
    """The fewest edits and, among alignments with that many, the most correct tokens."""
    # One weighted distance holds both numbers: a substitution costs a hair more than the other edits.
    unit = len(reference) + 1
    cost = Levenshtein.distance(*_numbered(reference, hypothesis), weights=(unit, unit, unit + 1))
    errors, substituted = divmod(cost, unit)
    deleted = (errors - substituted + len(reference) - len(hypothesis)) // 2
    return ErrorCounts(
        len(reference) - substituted - deleted, substituted, deleted, errors - substituted - deleted
    )
