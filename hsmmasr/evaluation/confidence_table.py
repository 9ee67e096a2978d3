"""The table of an alignment run's confidences, which shows what to check by hand first."""

from __future__ import annotations

from typing import Any

from ..formats.results.table import format_csv
from ..runtime.progress import abridged_list
from ..types.alignment import Alignment
from ..types.result import Failure
from ..types.utterance import Utterance


class ConfidenceTable:
    """Collects a row for each utterance: its confidence and its marked spans, or why it failed.

    Attributes:
        rows: The rows, in the order in which they were added.
    """

    def __init__(self) -> None:
        self.rows: list[dict[str, Any]] = []

    def add(
        self, utterance: Utterance, outcome: Alignment | Failure, *, on_recording_clock: bool
    ) -> None:
        """Add an utterance's row.

        With `on_recording_clock`, the utterance is a part of a longer recording. Its row then has
        its start and its speaker, and the times of its marks count from that recording's start.
        """
        row: dict[str, Any] = {"id": utterance.id}
        offset = 0.0
        if on_recording_clock:
            row["start"] = utterance.start
            row["speaker"] = utterance.speaker
            offset = utterance.start

        if isinstance(outcome, Alignment):
            marks = [
                f"{segment.mark} {segment.text} at {offset + segment.start:.2f}"
                for segment in outcome.marked
            ]
            row["confidence"] = outcome.confidence
            row["seconds"] = round(outcome.seconds, 2)
            row["words"] = len(outcome.words)
            row["marks"] = abridged_list(marks)
        else:
            row["confidence"] = 0.0
            row["failure"] = outcome.message
        self.rows.append(row)

    def count_failures(self) -> int:
        """Return the number of utterances that could not be aligned."""
        return sum(1 for row in self.rows if "failure" in row)

    def list_marks(self) -> list[str]:
        """Return a description of the marked spans of each utterance that has any."""
        return [row["marks"] for row in self.rows if row.get("marks")]

    def as_csv(self) -> str:
        """Return the table as CSV, with the least confident utterance first."""
        return format_csv(sorted(self.rows, key=lambda row: row["confidence"]))
