"""The diarization error rate, as NIST's evaluations of rich transcription define it.

The hypothesis's speakers are first paired with the reference's, one to one, so that they agree for
as long as possible. At a moment with R speakers in the reference, H in the hypothesis and C pairs
that speak on both sides, max(R − H, 0) are missed, max(H − R, 0) are false alarms, and
min(R, H) − C are confused.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..types.segment import Segment


@dataclass(frozen=True)
class DiarizationErrors:
    """The errors of a diarization, in seconds. They can be added.

    Attributes:
        speech: The scored speech of the reference. Each speaker's counts where several overlap.
        missed: The speech that the hypothesis lacks.
        false_alarm: The speech that only the hypothesis has.
        confused: The speech that it gives to a wrong speaker.
    """

    speech: float = 0.0
    missed: float = 0.0
    false_alarm: float = 0.0
    confused: float = 0.0

    @property
    def error_rate(self) -> float:
        """All three kinds of error, in percent of the speech. Without speech, it is 0 or 100."""
        errors = self.missed + self.false_alarm + self.confused
        if not self.speech:
            return 100.0 if errors > 0 else 0.0
        return 100 * errors / self.speech

    def __add__(self, other: DiarizationErrors) -> DiarizationErrors:
        return DiarizationErrors(
            speech=self.speech + other.speech,
            missed=self.missed + other.missed,
            false_alarm=self.false_alarm + other.false_alarm,
            confused=self.confused + other.confused,
        )

    def __str__(self) -> str:
        return (
            f"Diarization error {self.error_rate:.2f}%: of {self.speech:.1f} s of speech, "
            f"{self.missed:.1f} s missed and {self.confused:.1f} s given to a wrong speaker; "
            f"{self.false_alarm:.1f} s of false alarms"
        )


def count_diarization_errors(
    reference: Sequence[Segment], hypothesis: Sequence[Segment], collar: float, *, overlap: bool
) -> DiarizationErrors:
    """Compare the turns of one recording, whose texts are their speakers.

    Args:
        reference: The true turns.
        hypothesis: The turns to judge.
        collar: The seconds on either side of each true turn's start and end that are not scored.
        overlap: Whether to score the moments at which several truly speak.
    """
    reference = [turn for turn in reference if turn.end > turn.start]
    collars = [
        Segment("", time - collar, time + collar)
        for turn in reference
        for time in (turn.start, turn.end)
    ]

    # Cut the recording into pieces within which nothing changes.
    spans = [(turn.start, turn.end) for turn in (*reference, *hypothesis, *collars)]
    times = np.unique(spans)
    reference_activity = _activity(reference, times)
    hypothesis_activity = _activity(hypothesis, times)
    reference_counts = reference_activity.sum(axis=0)
    hypothesis_counts = hypothesis_activity.sum(axis=0)

    is_scored = ~_activity(collars, times).any(axis=0)
    if not overlap:
        is_scored &= reference_counts <= 1
    seconds = np.diff(times) * is_scored

    shared_seconds = (reference_activity * seconds) @ hypothesis_activity.T
    correct = sum(shared_seconds[pair] for pair in best_pairing(shared_seconds))
    matched = seconds @ np.minimum(reference_counts, hypothesis_counts)
    return DiarizationErrors(
        speech=float(seconds @ reference_counts),
        missed=float(seconds @ np.maximum(reference_counts - hypothesis_counts, 0)),
        false_alarm=float(seconds @ np.maximum(hypothesis_counts - reference_counts, 0)),
        confused=max(float(matched - correct), 0.0),
    )


def _activity(turns: Sequence[Segment], times: np.ndarray) -> np.ndarray:
    """Return whether each speaker speaks between each time and the next: (speakers, times − 1)."""
    rows = {name: row for row, name in enumerate(dict.fromkeys(turn.text for turn in turns))}
    activity = np.zeros((len(rows), max(len(times) - 1, 0)), bool)
    for turn in turns:
        first, end = np.searchsorted(times, (turn.start, turn.end))
        activity[rows[turn.text], first:end] = True
    return activity


def best_pairing(gains: np.ndarray) -> list[tuple[int, int]]:
    """Pair rows with columns, one to one, for the highest sum of gains, by the Hungarian method.

    Each row in turn joins the pairing along the cheapest path of changes that ends at a free
    column. *Potentials* on the rows and columns keep the costs of such paths from being negative.
    """
    row_count, column_count = gains.shape
    if row_count > column_count:
        return [(row, column) for column, row in best_pairing(gains.T)]

    # One more column stands for the start of a path.
    start = column_count
    row_of = np.full(column_count + 1, -1)
    row_potentials = np.zeros(row_count)
    column_potentials = np.zeros(column_count + 1)

    for new_row in range(row_count):
        row_of[start] = new_row
        distances = np.full(column_count, np.inf)
        previous = np.full(column_count, start)
        is_reached = np.zeros(column_count + 1, bool)

        # Reach the nearest column again and again, until it is a free one.
        column = start
        while row_of[column] >= 0:
            is_reached[column] = True
            row = row_of[column]
            costs = -gains[row] - row_potentials[row] - column_potentials[:-1]
            is_nearer = ~is_reached[:-1] & (costs < distances)
            distances[is_nearer] = costs[is_nearer]
            previous[is_nearer] = column

            column = int(np.where(is_reached[:-1], np.inf, distances).argmin())
            step = distances[column]
            row_potentials[row_of[is_reached]] += step
            column_potentials[is_reached] -= step
            distances -= step

        # Move each row on the path to its next column.
        while column != start:
            row_of[column] = row_of[previous[column]]
            column = previous[column]

    return [(int(row), column) for column, row in enumerate(row_of[:-1]) if row >= 0]
