"""NIST's segment time marks, STM.

    ;; recording channel speaker start end <labels> words
    sw2001 A ann 0.98 3.50 <o,f0,female> i { want to / wanna } go (uh) home
    sw2001 B bob 3.50 5.00 ignore_time_segment_in_scoring

The labels are optional. One file may describe several recordings.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import file_error
from ...types.utterance import Turn
from ..times import parse_time
from .timeline import Tier, check_span, speaker_tiers

# Captures the first alternative in `{ want to / wanna }`.
_ALTERNATION = re.compile(r"\{([^{}/]*)/[^{}]*\}")
# An optional word, `(uh)`, which is captured, or the number of a pronunciation, as in `the(2)`.
_WORD_MARKUP = re.compile(r"^\((.+)\)$|(?<=.)\(\d+\)$")


@dataclass(frozen=True)
class StmLine:
    """One segment. Times are in seconds, and `text` keeps its alternations and optional words."""

    recording: str
    channel: str
    speaker: str
    start: float
    end: float
    text: str

    @property
    def ignored(self) -> bool:
        """Whether the segment only marks a stretch that is not to be scored."""
        return "ignore_time_segment_in_scoring" in self.text.lower()


def parse_stm(path: Path, text: str) -> list[StmLine]:
    """Return the segments of an STM file in the file's order, without their labels."""
    segments = []
    for line_number, line in enumerate(text.split("\n"), 1):
        fields = line.split()
        if not fields or fields[0].startswith(";;"):
            continue

        start = end = None
        if len(fields) >= 5:
            start, end = map(parse_time, fields[3:5])
        if start is None or end is None:
            cause = "expected: recording channel speaker start end words"
            raise file_error(path, cause, line_number)
        check_span(path, start, end, line_number)

        words = fields[5:]
        if words and re.fullmatch(r"<.*>", words[0]):
            del words[0]
        segment = StmLine(
            recording=fields[0],
            channel=fields[1],
            speaker=fields[2],
            start=start,
            end=end,
            text=" ".join(words),
        )
        segments.append(segment)
    return segments


def stm_tiers(lines: Sequence[StmLine]) -> list[Tier]:
    """Return one recording's speech as a tier for each speaker, with the first alternatives."""
    channels = _channel_numbers({line.channel for line in lines})
    turns = []
    for line in lines:
        if line.ignored:
            continue
        turn = Turn(
            text=_spoken_text(line.text),
            start=line.start,
            end=line.end,
            channel=channels.get(line.channel),
        )
        turns.append((line.speaker, turn))
    return speaker_tiers(turns)


def _channel_numbers(names: set[str]) -> dict[str, int]:
    """Return each channel's number from 0. The first is A, or 1 unless the file has a 0.

    Files name the first channel even for mono audio. So if no other is named, there are no numbers,
    and the recording is taken as a whole.
    """
    first_number = 0 if "0" in names else 1
    numbers = {}
    for name in names:
        if re.fullmatch("[A-Ha-h]", name):
            numbers[name] = ord(name.upper()) - ord("A")
        elif re.fullmatch("0|[1-9][0-9]?", name):
            numbers[name] = int(name) - first_number
    return numbers if any(numbers.values()) else {}


def _spoken_text(text: str) -> str:
    """Return a segment's words with the first of each set of alternatives, and without markup."""
    words = _ALTERNATION.sub(r" \1 ", text).split()
    return " ".join(_WORD_MARKUP.sub(r"\1", word) for word in words if word != "@")
