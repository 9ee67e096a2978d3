"""Label files with times, in the styles of HTK and Festival."""

from __future__ import annotations

from ...types.segment import Segment

HTK_UNITS_PER_SECOND = 10_000_000


def parse_timed_labels(text: str) -> list[Segment] | None:
    """The labels, or None where the text is in neither style and so is a plain transcript."""
    rows = [line.split() for line in text.splitlines() if line.strip()]
    if ["#"] in rows:  # Festival: a header, then `end colour label`
        rows = rows[rows.index(["#"]) + 1 :]
        try:
            ends = [float(row[0]) for row in rows]
            return [
                Segment(row[2], start, end)
                for row, start, end in zip(rows, [0.0, *ends], ends, strict=False)
            ]
        except (ValueError, IndexError):
            return None
    if rows and all(len(row) >= 3 and row[0].isdecimal() and row[1].isdecimal() for row in rows):
        labels = [
            Segment(
                row[2], float(row[0]) / HTK_UNITS_PER_SECOND, float(row[1]) / HTK_UNITS_PER_SECOND
            )
            for row in rows
        ]
        # A transcript may start with numerals too, but they span less than a millisecond.
        return labels if labels[-1].end - labels[0].start >= 0.001 else None
    return None
