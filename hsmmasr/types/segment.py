"""A stretch of time with a label."""

from __future__ import annotations

from dataclasses import dataclass

GUESSED, UNKNOWN, DOUBTFUL, MISSING, UNEXPECTED = (
    "guessed",
    "unknown",
    "doubtful",
    "missing",
    "unexpected",
)
NEW = "new"


@dataclass(frozen=True)
class Segment:
    """A word or a phone, from `start` to `end` seconds. `mark` is empty, or says why it needs a second look."""

    text: str
    start: float
    end: float
    confidence: float | None = None
    mark: str = ""
