"""NIST's segment time marks: lines of `recording channel speaker start end <labels> words`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import file_error
from ...types.utterance import Turn
from ..times import parse_time
from .timeline import Tier, check_span, speaker_tiers


@dataclass(frozen=True)
class StmLine:
    """`text` keeps its alternations and optional words."""

    recording: str
    channel: str
    speaker: str
    start: float
    end: float
    text: str

    @property
    def ignored(self) -> bool:
        return "ignore_time_segment_in_scoring" in self.text.lower()


def parse_stm(path: Path, text: str) -> list[StmLine]:
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if not (fields := line.split()) or fields[0].startswith(";;"):
            continue
        start, end = map(parse_time, fields[3:5]) if len(fields) >= 5 else (None, None)
        if start is None or end is None:
            raise file_error(path, "expected: recording channel speaker start end words", number)
        check_span(path, start, end, number)
        words = fields[6:] if re.fullmatch(r"<.*>", "".join(fields[5:6])) else fields[5:]
        lines.append(StmLine(fields[0], fields[1], fields[2], start, end, " ".join(words)))
    return lines


def stm_tiers(lines: Sequence[StmLine]) -> list[Tier]:
    """One recording's speech, with the first of each set of alternatives."""
    channels = _channel_numbers({each.channel for each in lines})
    return speaker_tiers(
        (
            each.speaker,
            Turn(_spoken(each.text), each.start, each.end, channel=channels.get(each.channel)),
        )
        for each in lines
        if not each.ignored
    )


def _channel_numbers(names: set[str]) -> dict[str, int]:
    """A or 1 is the first, unless there is a 0. Where only that is named, the recording is taken as a whole."""
    numbers = {
        name: ord(name.upper()) - ord("A") for name in names if re.fullmatch("[A-Ha-h]", name)
    }
    numbers |= {
        name: int(name) - ("0" not in names)
        for name in names
        if re.fullmatch("0|[1-9][0-9]?", name)
    }
    return numbers if any(numbers.values()) else {}


def _spoken(text: str) -> str:
    first = re.sub(r"\{([^{}/]*)/[^{}]*\}", r" \1 ", text)
    return " ".join(
        re.sub(r"^\((.+)\)$|(?<=.)\(\d+\)$", r"\1", word) for word in first.split() if word != "@"
    )
