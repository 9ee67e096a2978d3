"""Counting the errors of a hypothesis against its reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from rapidfuzz.distance import Levenshtein


@dataclass(frozen=True)
class ErrorCounts:
    """The outcome of aligning hypotheses with their references. Counts can be added with `+`.

    Attributes:
        correct: The reference's tokens that the hypothesis has too.
        substituted: The reference's tokens for which the hypothesis has another.
        deleted: The reference's tokens that the hypothesis lacks.
        inserted: The hypothesis's tokens that the reference lacks.
    """

    correct: int = 0
    substituted: int = 0
    deleted: int = 0
    inserted: int = 0

    def __add__(self, other: ErrorCounts) -> ErrorCounts:
        return ErrorCounts(
            correct=self.correct + other.correct,
            substituted=self.substituted + other.substituted,
            deleted=self.deleted + other.deleted,
            inserted=self.inserted + other.inserted,
        )

    def __str__(self) -> str:
        return (
            f"Error rate {self.error_rate:.2f}%, accuracy {self.accuracy:.2f}%: "
            f"of {self.reference_length}, {self.correct} correct, {self.substituted} substituted, "
            f"{self.deleted} deleted; {self.inserted} inserted"
        )

    @property
    def reference_length(self) -> int:
        """The number of tokens in the reference."""
        return self.correct + self.substituted + self.deleted

    @property
    def errors(self) -> int:
        """The sum of the substitutions, deletions and insertions."""
        return self.substituted + self.deleted + self.inserted

    @property
    def error_rate(self) -> float:
        """The errors as a percentage of the reference's length."""
        return 100 * self.errors / max(self.reference_length, 1)

    @property
    def accuracy(self) -> float:
        """100 less the error rate."""
        return 100 - self.error_rate

    def as_object(self) -> dict[str, float]:
        """Return the counts and the rounded rates, ready for JSON."""
        return {
            "reference_length": self.reference_length,
            "correct": self.correct,
            "substituted": self.substituted,
            "deleted": self.deleted,
            "inserted": self.inserted,
            "errors": self.errors,
            "error_rate": round(self.error_rate, 2),
            "accuracy": round(self.accuracy, 2),
        }


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> ErrorCounts:
    """Count the edits of the alignment that has the fewest and, among those, the most correct."""
    # Each edit costs more than there can be substitutions, and a substitution costs one extra. The
    # distance is then errors · gap_cost + substitutions, so it holds both numbers.
    gap_cost = len(reference) + 1
    reference_ids, hypothesis_ids = as_token_ids(reference, hypothesis)
    distance = Levenshtein.distance(
        reference_ids, hypothesis_ids, weights=(gap_cost, gap_cost, gap_cost + 1)
    )
    errors, substituted = divmod(distance, gap_cost)

    # Deletions and insertions sum to the remaining errors, and differ as the two lengths do.
    gaps = errors - substituted
    deleted = (gaps + len(reference) - len(hypothesis)) // 2
    return ErrorCounts(
        correct=len(reference) - substituted - deleted,
        substituted=substituted,
        deleted=deleted,
        inserted=gaps - deleted,
    )


def as_token_ids(
    reference: Sequence[str], hypothesis: Sequence[str]
) -> tuple[list[int], list[int]]:
    """Return both sequences as integers, with the same integer for equal tokens."""
    ids: dict[str, int] = {}
    reference_ids = [ids.setdefault(token, len(ids)) for token in reference]
    hypothesis_ids = [ids.setdefault(token, len(ids)) for token in hypothesis]
    return reference_ids, hypothesis_ids
