"""What every timed transcript is read into: tiers of labelled stretches of one recording."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from ...errors import file_error
from ...types.utterance import Turn, Voice

MAX_TIERS = 1000
Item = TypeVar("Item")


@dataclass(frozen=True)
class Tier:
    """`speech` is None unless the format tells. `kind` is the tier's type, and `parent` the tier that it annotates."""

    name: str
    turns: tuple[Turn, ...]
    speaker: str | None = None
    speech: bool | None = None
    kind: str = ""
    parent: str | None = None
    points: bool = False


def turn_of(voices: Iterable[Voice], start: float, end: float, cue: int | None = None) -> Turn:
    spoken = tuple(
        (speaker, re.sub(r"[^\S\n]+", " ", text.strip()))
        for speaker, text in voices
        if text.strip()
    )
    several = len({speaker for speaker, _ in spoken}) > 1
    return Turn(
        (" " if cue is None else "\n").join(text for _, text in spoken),
        start,
        end,
        spoken if several else (),
        cue,
    )


def speaker_tiers(turns: Iterable[tuple[str | None, Turn]]) -> list[Tier]:
    """A tier of speech for each speaker."""
    groups: dict[str | None, list[Turn]] = {}
    for speaker, turn in turns:
        groups.setdefault(speaker, []).append(turn)
    return [Tier(speaker or "text", tuple(own), speaker, True) for speaker, own in groups.items()]


def check_span(path: Path, start: float, end: float, line: int | None = None) -> None:
    if not 0 <= start <= end < math.inf:
        raise file_error(path, f"{start:g} to {end:g} is not a span of time", line)


def lanes(items: Iterable[Item], span: Callable[[Item], tuple[float, float]]) -> list[list[Item]]:
    """In order of time, in as few lists as keep them from overlapping, which a tier cannot hold."""
    found: list[list[Item]] = [[]]
    for item in sorted(items, key=span):
        lane = next(
            (each for each in found if not each or span(each[-1])[1] <= span(item)[0] + 1e-3), None
        )
        if lane is None:
            found.append([item])
        else:
            lane.append(item)
    return found
