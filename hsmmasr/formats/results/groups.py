"""Gathering the utterances that share an output file, and moving times to a recording's clock.

A corpus may cut a long recording into many utterances. Each is recognized or aligned alone, with
times from its own start, but their results belong in one TextGrid or one file of subtitles.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from ...types.segment import Segment
from ...types.utterance import Utterance
from ..corpora.naming import make_id

Outcome = TypeVar("Outcome")

# Sums of times are rounded to microseconds, so that floating-point error does not show in files.
TIME_DECIMALS = 6


@dataclass(frozen=True)
class UtteranceGroup:
    """The utterances whose results go into one file.

    Attributes:
        id: The id of the recording if the group is `timed`, or else of its one utterance.
        name: The name of the group's files, without a suffix.
        members: The indices of the utterances in the corpus, in rising order.
        timed: Whether times count from the start of the recording, not of the utterance.
    """

    id: str
    name: str
    members: tuple[int, ...]
    timed: bool


class _GroupKey(NamedTuple):
    """What the members of a group have in common."""

    id: str
    path: Path | None
    timed: bool


def group_utterances(utterances: Sequence[Utterance], clock: str | None) -> list[UtteranceGroup]:
    """Divide a corpus into the groups that share a file, in the order of their first utterances.

    With the clock `recording`, all segments of a recording make one group. With `utterance`, each
    stands alone. With None, only the turns of a timed transcript are put together.
    """
    members_by_key: dict[_GroupKey, list[int]] = defaultdict(list)
    for index, utterance in enumerate(utterances):
        members_by_key[_group_key(utterance, clock)].append(index)

    group_ids = {key.id for key in members_by_key}
    name_counts = Counter[str]()
    groups = []
    for key, members in members_by_key.items():
        name = _file_name(key.id, utterances[members[0]].path, group_ids)
        name_counts[name] += 1
        if name_counts[name] > 1:
            name = f"{name} {name_counts[name]}"
        groups.append(UtteranceGroup(id=key.id, name=name, members=tuple(members), timed=key.timed))
    return groups


def _group_key(utterance: Utterance, clock: str | None) -> _GroupKey:
    origin = utterance.origin
    is_segment = bool(origin.turn or origin.side or utterance.start or utterance.end is not None)
    wants_recording_clock = clock == "recording" or (clock is None and origin.turn is not None)
    timed = is_segment and wants_recording_clock

    return _GroupKey(
        id=utterance.recording if timed else utterance.id,
        # The two sides of a call are one recording, even if each has a file of its own.
        path=None if origin.side else utterance.path,
        timed=timed,
    )


def _file_name(group_id: str, audio: Path, group_ids: Collection[str]) -> str:
    """Return the name for a group's files, which is normally its id.

    Two recordings' names may give the same id, and one of them then has a number added to it. If
    that one's name differs from the plain id, its outputs keep the name.
    """
    natural_id = make_id(audio.stem)
    lost_its_id = natural_id in group_ids and group_id.startswith(f"{natural_id}-")
    if lost_its_id and audio.stem != natural_id:
        return audio.stem
    return group_id


def completed_groups(
    groups: Sequence[UtteranceGroup], outcomes: Iterable[Outcome]
) -> Iterator[tuple[UtteranceGroup, list[Outcome]]]:
    """Yield each group with its members' outcomes, as soon as all of them have come.

    `outcomes` has one item for each utterance of the corpus, in the corpus's order.
    """
    groups_by_last_member = {group.members[-1]: group for group in groups}
    pending = {}
    for index, outcome in enumerate(outcomes):
        pending[index] = outcome
        if index in groups_by_last_member:
            group = groups_by_last_member[index]
            yield group, [pending.pop(member) for member in group.members]


def ctm_channel(utterance: Utterance) -> str:
    """Return the name of an utterance's channel in CTM: the corpus's own, or a number from 1."""
    if utterance.origin.side:
        return utterance.origin.side
    return str((utterance.channel or 0) + 1)


def shift_segments(
    segments: Sequence[Segment], seconds: float, limit: float | None = None
) -> tuple[Segment, ...]:
    """Return the segments moved later by `seconds`, with no time beyond `limit`."""
    latest = limit or math.inf

    def shift(time: float) -> float:
        return min(round(time + seconds, TIME_DECIMALS), latest)

    return tuple(
        replace(segment, start=shift(segment.start), end=shift(segment.end)) for segment in segments
    )
