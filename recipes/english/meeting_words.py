"""The words of the AMI meetings, with their times, from the folder `ami-words` of SOURCES.

The meetings whose names begin with `HELD_OUT` are for measuring, and are not read here.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from defusedxml import ElementTree

HELD_OUT = ("EN", "ES2003", "ES2004")


@dataclass
class Spurt:
    """What one speaker says without a long pause.

    The times are in seconds. Words that were broken off count for them, but are not in `words`.
    """

    speaker: str
    start: float
    end: float
    words: list[str]


def read_meetings(folder: Path, min_pause: float) -> list[list[Spurt]]:
    """Return each meeting's spurts in order. A pause of `min_pause` seconds ends a spurt."""
    meetings = defaultdict(list)
    for path in sorted(folder.glob("*.words.xml")):
        meeting, speaker, *_ = path.name.split(".")
        if not meeting.startswith(HELD_OUT):
            meetings[meeting] += _read_spurts(path, speaker, min_pause)

    return [sorted(spurts, key=lambda spurt: spurt.start) for spurts in meetings.values()]


def _read_spurts(path: Path, speaker: str, min_pause: float) -> list[Spurt]:
    """Return the spurts in the file of one speaker's words in one meeting."""
    spurts: list[Spurt] = []
    for element in ElementTree.parse(path).iter("w"):
        is_timed = element.get("starttime") and element.get("endtime")
        if element.get("punc") or not is_timed:
            continue

        start = float(element.get("starttime"))
        if not spurts or start - spurts[-1].end >= min_pause:
            spurts.append(Spurt(speaker=speaker, start=start, end=start, words=[]))

        spurt = spurts[-1]
        spurt.end = float(element.get("endtime"))
        if element.text and not element.get("trunc"):
            spurt.words.append(element.text.lower())

    return spurts
