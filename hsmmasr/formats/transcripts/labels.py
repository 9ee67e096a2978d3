"""Label files with times, `.lab`, in the styles of HTK and Festival.

    0 2500000 sil               HTK: the start and end in units of 100 ns, and the label
    2500000 3200000 h

    #                           Festival: a header that ends in a line with `#`,
    0.25 125 pau                and then the end in seconds, a colour and the label
    0.32 125 h

Many `.lab` files have no times at all, and are plain transcripts.
"""

from __future__ import annotations

from ...types.segment import Segment

HTK_UNITS_PER_SECOND = 10_000_000
# A plain transcript may start with two numerals too, but as HTK's times they span less than this.
_MIN_SECONDS = 0.001


def parse_timed_labels(text: str) -> list[Segment] | None:
    """Return the labels, or None if the text is in neither style and so is a plain transcript."""
    rows = [line.split() for line in text.splitlines() if line.strip()]
    if ["#"] in rows:
        return _parse_festival(rows[rows.index(["#"]) + 1 :])
    return _parse_htk(rows)


def _parse_festival(rows: list[list[str]]) -> list[Segment] | None:
    labels = []
    start = 0.0
    for row in rows:
        try:
            end = float(row[0])
            labels.append(Segment(row[2], start, end))
        except (ValueError, IndexError):
            return None
        start = end
    return labels


def _parse_htk(rows: list[list[str]]) -> list[Segment] | None:
    labels = []
    for row in rows:
        if len(row) < 3 or not row[0].isdecimal() or not row[1].isdecimal():
            return None
        start = float(row[0]) / HTK_UNITS_PER_SECOND
        end = float(row[1]) / HTK_UNITS_PER_SECOND
        labels.append(Segment(row[2], start, end))

    if labels and labels[-1].end - labels[0].start >= _MIN_SECONDS:
        return labels
    return None
