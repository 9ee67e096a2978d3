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

# Items that overlap by no more than this many seconds are taken to abut.
_OVERLAP_TOLERANCE = 1e-3

Item = TypeVar("Item")


@dataclass(frozen=True)
class Tier:
    """One layer of a transcript, such as a speaker's utterances or their translations.

    Attributes:
        name: The tier's name in its file.
        turns: Its labelled stretches.
        speaker: Whose tier it is, if the file says.
        speech: Whether it holds speech, or None if the format does not tell.
        kind: Its linguistic type in ELAN.
        parent: The name of the tier that it annotates, in ELAN.
        points: Its turns are points in time, as in Praat's point tiers.
    """

    name: str
    turns: tuple[Turn, ...]
    speaker: str | None = None
    speech: bool | None = None
    kind: str = ""
    parent: str | None = None
    points: bool = False


def make_turn(voices: Iterable[Voice], start: float, end: float, cue: int | None = None) -> Turn:
    """Return one turn of what several voices say in a row. `cue` is a subtitle's index.

    A subtitle keeps each voice on a line of its own. The voices themselves are kept only if their
    speakers differ.
    """
    spoken = tuple(
        (speaker, re.sub(r"[^\S\n]+", " ", text.strip()))
        for speaker, text in voices
        if text.strip()
    )
    speakers = {speaker for speaker, _ in spoken}
    separator = " " if cue is None else "\n"
    return Turn(
        text=separator.join(text for _, text in spoken),
        start=start,
        end=end,
        voices=spoken if len(speakers) > 1 else (),
        cue=cue,
    )


def speaker_tiers(turns: Iterable[tuple[str | None, Turn]]) -> list[Tier]:
    """Group pairs of a speaker and a turn into a tier of speech for each speaker."""
    turns_by_speaker: dict[str | None, list[Turn]] = {}
    for speaker, turn in turns:
        turns_by_speaker.setdefault(speaker, []).append(turn)
    return [
        Tier(name=speaker or "text", turns=tuple(speaker_turns), speaker=speaker, speech=True)
        for speaker, speaker_turns in turns_by_speaker.items()
    ]


def check_span(path: Path, start: float, end: float, line: int | None = None) -> None:
    """Raise an error unless two times are finite, not negative, and in order."""
    if not 0 <= start <= end < math.inf:
        raise file_error(path, f"{start:g} to {end:g} is not a span of time", line)


def split_into_lanes(
    items: Iterable[Item], span: Callable[[Item], tuple[float, float]]
) -> list[list[Item]]:
    """Deal items into as few lists as keep them from overlapping, which a tier cannot hold.

    `span` gives an item's start and end. Each list is in order of time, and there is at least one.
    """
    lanes: list[list[Item]] = [[]]
    for item in sorted(items, key=span):
        start, _ = span(item)
        for lane in lanes:
            if not lane or span(lane[-1])[1] <= start + _OVERLAP_TOLERANCE:
                lane.append(item)
                break
        else:
            lanes.append([item])
    return lanes
