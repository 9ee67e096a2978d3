"""Praat's TextGrid. Both the long and the short form are read, and the long form is written.

    item [1]:
        class = "IntervalTier"          "IntervalTier"
        name = "words"                  "words"
        xmin = 0                        0
        xmax = 2.5                      2.5
        intervals: size = 1             1
        intervals [1]:
            xmin = 0                    0
            xmax = 2.5                  2.5
            text = "hello"              "hello"

The two forms hold the same strings and numbers in the same order, so the reader takes those and
passes over everything else.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from ...errors import file_error
from ...types.segment import Segment
from ...types.utterance import Turn
from ..text import read_text
from .timeline import Tier

# Each interval tier's segments, by the tier's name.
IntervalTiers = dict[str, list[Segment]]

_TOKEN = re.compile(
    r"""
      "(?P<string>(?:[^"]|"")*)"  # in which a quotation mark is doubled
    | \[[^\]\n]*\]                # an index, whose number is no value
    | ![^\n]*                     # a comment
    | (?<![\w.]) (?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
    """,
    re.VERBOSE,
)


class _TextGridValues:
    """Hands out a TextGrid's strings and numbers in order. The wrong type raises ValueError."""

    def __init__(self, text: str) -> None:
        self._matches = (match for match in _TOKEN.finditer(text) if match.lastgroup)

    def take_string(self) -> str:
        """Return the next value, which must be a string."""
        return self._take("string").replace('""', '"')

    def take_number(self) -> float:
        """Return the next value, which must be a number. Adding 0.0 turns `-0` into 0."""
        return float(self._take("number")) + 0.0

    def skip_time_range(self) -> None:
        """Pass over the `xmin` and `xmax` of the file or of a tier."""
        self.take_number()
        self.take_number()

    def _take(self, kind: str) -> str:
        match = next(self._matches, None)
        if match is None or match.lastgroup != kind:
            raise ValueError
        return match[kind]


def read_textgrid(path: Path) -> IntervalTiers:
    """Return a file's interval tiers by name, with their empty intervals."""
    tiers = {}
    for tier in parse_textgrid(path, read_text(path)):
        if not tier.points:
            tiers[tier.name] = [Segment(turn.text, turn.start, turn.end) for turn in tier.turns]
    return tiers


def parse_textgrid(path: Path, text: str) -> list[Tier]:
    """Return all the tiers, with points and empty intervals. A repeated name gets a number."""
    values = _TextGridValues(text)
    tiers: dict[str, Tier] = {}
    try:
        if not values.take_string().startswith("ooTextFile") or values.take_string() != "TextGrid":
            raise ValueError
        values.skip_time_range()

        tier_count = int(values.take_number())
        for number in range(1, tier_count + 1):
            has_points = values.take_string() != "IntervalTier"
            name = values.take_string()
            if name in tiers:
                name = f"{name} {number}"
            values.skip_time_range()
            tiers[name] = Tier(name, _parse_turns(values, has_points=has_points), points=has_points)
    except (ValueError, OverflowError):
        raise file_error(path, "is not a TextGrid saved as text, or is cut off") from None
    return list(tiers.values())


def find_tier(tiers: IntervalTiers, *names: str) -> list[Segment] | None:
    """Return the first tier whose name, in small letters, holds one of `names`, tried in order."""
    for wanted in names:
        for name, segments in tiers.items():
            if wanted in name.lower():
                return segments
    return None


def format_textgrid(
    tiers: Mapping[str, Sequence[Segment]], seconds: float, points: Collection[str] = ()
) -> str:
    """Return the text of a TextGrid for a recording that lasts `seconds`.

    Gaps become empty intervals, so that each tier tiles the audio. `points` names the point tiers.
    """
    lines = [
        'File type = "ooTextFile"',
        'Object class = "TextGrid"',
        "",
        "xmin = 0",
        f"xmax = {_format_time(seconds)}",
        "tiers? <exists>",
        f"size = {len(tiers)}",
        "item []:",
    ]
    for number, (name, segments) in enumerate(tiers.items(), 1):
        if name in points:
            tier_class = "TextTier"
            items = _format_points(segments)
        else:
            tier_class = "IntervalTier"
            items = _format_intervals(tile_segments(segments, seconds))
        lines += [
            f"    item [{number}]:",
            f'        class = "{tier_class}"',
            f"        name = {_quote(name)}",
            "        xmin = 0",
            f"        xmax = {_format_time(seconds)}",
            *items,
        ]
    return "\n".join(lines) + "\n"


def tile_segments(segments: Sequence[Segment], seconds: float, gap: str = "") -> list[Segment]:
    """Return intervals of positive length that run from 0 to `seconds` without gap or overlap.

    Gaps get the label `gap`. A segment without length is dropped.
    """
    intervals = []
    covered_until = 0.0
    # An empty segment at the very end makes the loop fill the last gap.
    for segment in (*segments, Segment(gap, seconds, seconds)):
        start = max(min(segment.start, seconds), covered_until)
        end = min(segment.end, seconds)
        if start > covered_until:
            intervals.append(Segment(gap, covered_until, start))
        if end > start:
            intervals.append(Segment(segment.text, start, end))
        covered_until = max(start, end)
    return intervals


def _parse_turns(values: _TextGridValues, *, has_points: bool) -> tuple[Turn, ...]:
    """Read a tier's count and then its items. A point becomes a turn without length."""
    turns = []
    for _ in range(int(values.take_number())):
        start = values.take_number()
        end = start if has_points else values.take_number()
        turns.append(Turn(values.take_string(), start, end))
    return tuple(turns)


def _format_points(points: Sequence[Segment]) -> list[str]:
    lines = [f"        points: size = {len(points)}"]
    for number, point in enumerate(points, 1):
        lines += [
            f"        points [{number}]:",
            f"            number = {_format_time(point.start)}",
            f"            mark = {_quote(point.text)}",
        ]
    return lines


def _format_intervals(intervals: Sequence[Segment]) -> list[str]:
    lines = [f"        intervals: size = {len(intervals)}"]
    for number, interval in enumerate(intervals, 1):
        lines += [
            f"        intervals [{number}]:",
            f"            xmin = {_format_time(interval.start)}",
            f"            xmax = {_format_time(interval.end)}",
            f"            text = {_quote(interval.text)}",
        ]
    return lines


def _format_time(seconds: float) -> str:
    """Write a time exactly, but never as `-0` or with an exponent, which some readers refuse."""
    text = repr(float(seconds) + 0.0)
    if "e" in text:
        return f"{seconds:.25f}".rstrip("0")
    return text


def _quote(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
