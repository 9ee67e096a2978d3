"""Praat's TextGrid. Both the long and the short form are read; the long form is written."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from ...errors import file_error
from ...types.segment import Segment
from ...types.utterance import Turn
from ..text import read_text
from .timeline import Tier

Tiers = dict[str, list[Segment]]
# The two forms hold the same strings and numbers in the same order; the long one adds names and [indices].
_TOKEN = re.compile(
    r'"((?:[^"]|"")*)"|\[[^\]\n]*\]|![^\n]*|(?<![\w.])([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)'
)


def read_textgrid(path: Path) -> Tiers:
    """The interval tiers by name, empty intervals included."""
    return {
        tier.name: [Segment(each.text, each.start, each.end) for each in tier.turns]
        for tier in parse_textgrid(path, read_text(path))
        if not tier.points
    }


def parse_textgrid(path: Path, text: str) -> list[Tier]:
    """Point tiers and empty intervals included. A repeated name gets a number."""
    matches = _TOKEN.finditer(text)
    tokens = (
        float(each[2]) if each[2] else each[1].replace('""', '"')
        for each in matches
        if each.lastindex
    )
    try:
        if not _text(tokens).startswith("ooTextFile") or _text(tokens) != "TextGrid":
            raise ValueError
        _number(tokens), _number(tokens)
        tiers: dict[str, Tier] = {}
        for number in range(int(_number(tokens))):
            kind, name, _, _, count = (
                _text(tokens),
                _text(tokens),
                _number(tokens),
                _number(tokens),
                _number(tokens),
            )
            turns = []
            for _ in range(int(count)):
                start = _number(tokens)
                end = _number(tokens) if kind == "IntervalTier" else start
                turns.append(Turn(_text(tokens), start, end))
            name = f"{name} {number + 1}" if name in tiers else name
            tiers[name] = Tier(name, tuple(turns), points=kind != "IntervalTier")
    except (ValueError, OverflowError):
        raise file_error(path, "is not a TextGrid saved as text, or is cut off") from None
    return list(tiers.values())


def find_tier(tiers: Tiers, *names: str) -> list[Segment] | None:
    """The first tier whose name holds one of `names`, tried in order."""
    return next(
        (tier for name in names for title, tier in tiers.items() if name in title.lower()), None
    )


def format_textgrid(
    tiers: Mapping[str, Sequence[Segment]], seconds: float, points: Collection[str] = ()
) -> str:
    """Gaps become empty intervals, so that each tier tiles the audio. `points` names the point tiers."""
    lines = [
        'File type = "ooTextFile"',
        'Object class = "TextGrid"',
        "",
        "xmin = 0",
        f"xmax = {_time(seconds)}",
    ]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, tier) in enumerate(tiers.items(), 1):
        kind, noun = ("TextTier", "points") if name in points else ("IntervalTier", "intervals")
        items = tier if name in points else tiled(tier, seconds)
        lines += [
            f"    item [{number}]:",
            f'        class = "{kind}"',
            f"        name = {_quoted(name)}",
        ]
        lines += [
            "        xmin = 0",
            f"        xmax = {_time(seconds)}",
            f"        {noun}: size = {len(items)}",
        ]
        for index, each in enumerate(items, 1):
            lines.append(f"        {noun} [{index}]:")
            if name in points:
                fields = [f"number = {_time(each.start)}", f"mark = {_quoted(each.text)}"]
            else:
                fields = [
                    f"xmin = {_time(each.start)}",
                    f"xmax = {_time(each.end)}",
                    f"text = {_quoted(each.text)}",
                ]
            lines += [f"            {field}" for field in fields]
    return "\n".join(lines) + "\n"


def tiled(segments: Sequence[Segment], seconds: float, gap: str = "") -> list[Segment]:
    """Intervals of positive length from 0 to `seconds`. A segment without length is dropped."""
    intervals, now = [], 0.0
    for each in (*segments, Segment(gap, seconds, seconds)):
        start, end = max(min(each.start, seconds), now), min(each.end, seconds)
        if start > now:
            intervals.append(Segment(gap, now, start))
        if end > start:
            intervals.append(Segment(each.text, start, end))
        now = max(start, end)
    return intervals


def _time(seconds: float) -> str:
    """Exact, but never with an exponent, which some readers refuse."""
    text = repr(float(seconds) + 0.0)
    return f"{seconds:.25f}".rstrip("0") if "e" in text else text


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _text(tokens: Iterator[str | float]) -> str:
    token = next(tokens, None)
    if not isinstance(token, str):
        raise ValueError
    return token


def _number(tokens: Iterator[str | float]) -> float:
    token = next(tokens, None)
    if not isinstance(token, float):
        raise ValueError
    return token + 0.0
