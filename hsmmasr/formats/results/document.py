"""All that goes into one output file: an utterance, or the utterances of a recording on that one's clock."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from ...types.alignment import Alignment
from ...types.result import Result
from ...types.segment import MISSING, Segment
from ...types.utterance import Utterance
from ..audio.files import duration
from ..corpora.utterance import make_id
from ..transcripts.transcript import Transcript, open_transcript
from .alignment import TIERS
from .cues import offsets_in

Outcome = TypeVar("Outcome")
_PAUSE_SECONDS = 0.4
_MARGIN_SECONDS = 0.2
_LONGEST_SECONDS = 12.0


@dataclass(frozen=True)
class Passage:
    """What one speaker says from `start` to `end`. `written` is the text with its punctuation."""

    alignment: Alignment
    start: float
    end: float
    written: str
    speaker: str | None = None
    side: str = "1"
    cue: int | None = None


@dataclass(frozen=True)
class Document:
    """`timed` tells that the utterances were placed in their recording; otherwise times count from `offset` in it.

    A `draft` was recognized, not aligned.
    """

    id: str
    audio: Path
    seconds: float
    passages: tuple[Passage, ...]
    transcript: Transcript | None = None
    timed: bool = False
    draft: bool = False
    offset: float = 0.0


@dataclass(frozen=True)
class Group:
    """The utterances of a document, by their places in the corpus. `name` is that of its files."""

    id: str
    name: str
    members: tuple[int, ...]
    timed: bool


def groups_of(utterances: Sequence[Utterance], clock: str | None) -> list[Group]:
    """Without a `clock`, only the turns of timed transcripts are put on their recording's."""
    members: dict[tuple[str, Path | None, bool], list[int]] = {}
    for index, each in enumerate(utterances):
        is_part = bool(each.origin.turn or each.origin.side or each.start or each.end is not None)
        timed = is_part and (
            clock == "recording" or (clock is None and each.origin.turn is not None)
        )
        key = each.recording if timed else each.id, None if each.origin.side else each.path, timed
        members.setdefault(key, []).append(index)
    ids, uses, groups = {name for name, _, _ in members}, Counter[str](), []
    for (name, _, timed), own in members.items():
        stem = utterances[own[0]].path.stem
        # A file that lost its id to another keeps at least its name.
        lost = (
            stem != make_id(stem) != name
            and make_id(stem) in ids
            and name.startswith(f"{make_id(stem)}-")
        )
        uses[file := stem if lost else name] += 1
        groups.append(
            Group(name, file if uses[file] == 1 else f"{file} {uses[file]}", tuple(own), timed)
        )
    return groups


def completed(
    groups: Sequence[Group], outcomes: Iterable[Outcome]
) -> Iterator[tuple[Group, list[Outcome]]]:
    """Each group as soon as the outcomes of all its utterances have come."""
    closed_by, waiting = {group.members[-1]: group for group in groups}, {}
    for index, outcome in enumerate(outcomes):
        waiting[index] = outcome
        if index in closed_by:
            yield closed_by[index], [waiting.pop(member) for member in closed_by[index].members]


def side_of(utterance: Utterance) -> str:
    """The channel as CTM names it."""
    return utterance.origin.side or str(1 + (utterance.channel or 0))


def shifted(
    tier: Sequence[Segment], seconds: float, limit: float | None = None
) -> tuple[Segment, ...]:
    def moved(time: float) -> float:
        return min(round(time + seconds, 6), limit or float("inf"))

    return tuple(replace(each, start=moved(each.start), end=moved(each.end)) for each in tier)


def aligned_document(
    group: Group, utterances: Sequence[Utterance], found: Sequence[Alignment | None]
) -> Document:
    """The words of an utterance that could not be aligned are `missing`."""
    first = utterances[0]
    whole = group.timed or first.origin.turn is None
    transcript = (
        open_transcript(first.transcript, first.path) if whole and first.transcript else None
    )
    if not group.timed:
        assert found[0] is not None
        passage = Passage(
            found[0], 0.0, found[0].seconds, " ".join(first.words or ()), first.speaker
        )
        return Document(
            group.id, first.path, found[0].seconds, (passage,), transcript, offset=first.start
        )
    passages = [each for pair in zip(utterances, found, strict=True) for each in _placed(*pair)]
    heard = (
        each.start + own.seconds - 1e-3 for each, own in zip(utterances, found, strict=True) if own
    )
    seconds = max(
        duration(next(each.path for each, own in zip(utterances, found, strict=True) if own)),
        *heard,
    )
    return Document(group.id, first.path, seconds, _in_order(passages), transcript, timed=True)


def _in_order(passages: Sequence[Passage]) -> tuple[Passage, ...]:
    return tuple(sorted(passages, key=lambda each: each.start))


def _placed(utterance: Utterance, found: Alignment | None) -> Iterator[Passage]:
    turn, start = utterance.origin.turn, utterance.start
    if found is None:
        lost = tuple(Segment(word, 0.0, 0.0, 0.0, MISSING) for word in utterance.words or ())
        found = Alignment(utterance.id, lost, (), (), (), (), (utterance.end or start) - start)
    end = min(round(start + found.seconds, 6), utterance.end or float("inf"))
    found = _with_tiers(found, [shifted(getattr(found, name), start, end) for name in TIERS])
    written = turn.text if turn else " ".join(utterance.words or ())
    passage = Passage(
        found,
        start,
        end,
        written,
        utterance.speaker,
        side_of(utterance),
        turn.cue if turn else None,
    )
    if not turn or not turn.voices:
        yield passage
        return
    # Speakers who share one span part where the last word of each ends.
    offsets, reached, taken = offsets_in(written, found.words), 0, 0
    for number, (speaker, said) in enumerate(turn.voices, 1):
        reached += len(said) + 1
        count = (
            sum(offset < reached for offset in offsets)
            if number < len(turn.voices)
            else len(offsets)
        )
        words, taken = found.words[taken:count], count
        cut = (
            end if number == len(turn.voices) else max((each.end for each in words), default=start)
        )
        rest = [
            tuple(each for each in getattr(found, name) if start <= each.start < cut)
            for name in TIERS[1:]
        ]
        own = _with_tiers(found, [words, *rest])
        yield replace(passage, alignment=own, start=start, end=cut, written=said, speaker=speaker)
        start = cut


def _with_tiers(alignment: Alignment, tiers: Sequence[tuple[Segment, ...]]) -> Alignment:
    words, phones, states, pauses, unexpected = tiers
    return Alignment(alignment.id, words, phones, states, pauses, unexpected, alignment.seconds)


def merged(document: Document, passages: Sequence[Passage]) -> Alignment:
    tiers = [
        tuple(item for each in passages for item in getattr(each.alignment, name)) for name in TIERS
    ]
    return _with_tiers(Alignment(document.id, (), (), (), (), (), document.seconds), tiers)


def draft_document(
    group: Group, utterances: Sequence[Utterance], results: Sequence[Result], seconds: float
) -> Document:
    """What was recognized, cut at its pauses into passages that can be corrected one by one.

    `seconds` is the length of the whole recording.
    """
    first, passages = utterances[0], []
    if not group.timed:
        seconds = min(seconds, first.end or seconds) - first.start
    for utterance, result in zip(utterances, results, strict=True):
        begin = utterance.start if group.timed else 0.0
        limit = min(utterance.end or seconds, seconds) if group.timed else seconds
        phones = list(reversed(shifted(result.phones, begin, limit)))
        runs = list(_runs(shifted(result.words, begin, limit)))
        middles = [
            (earlier[-1].end + later[0].start) / 2 for earlier, later in itertools.pairwise(runs)
        ]
        for words, low, high in zip(runs, [begin, *middles], [*middles, limit], strict=False):
            start, end = (
                max(words[0].start - _MARGIN_SECONDS, low),
                min(words[-1].end + _MARGIN_SECONDS, high),
            )
            own = []
            while phones and phones[-1].start < words[-1].end:
                own.append(phones.pop())
            found = Alignment(utterance.id, words, tuple(own), (), (), (), seconds)
            passages.append(
                Passage(found, round(start, 6), round(end, 6), found.text, utterance.speaker)
            )
    offset = 0.0 if group.timed else first.start
    return Document(
        group.id,
        first.path,
        seconds,
        _in_order(passages),
        timed=group.timed,
        draft=True,
        offset=offset,
    )


def _runs(words: tuple[Segment, ...]) -> Iterator[tuple[Segment, ...]]:
    """A run without a pause that is too long is cut at its widest gap, the nearer its middle the better."""
    gaps = [0.0, *(later.start - earlier.end for earlier, later in itertools.pairwise(words))]
    cuts = [0, *(index for index, gap in enumerate(gaps) if gap >= _PAUSE_SECONDS), len(words)]
    waiting = list(itertools.pairwise(cuts))[::-1] if words else []
    while waiting:
        first, last = waiting.pop()
        if last - first < 2 or words[last - 1].end - words[first].start <= _LONGEST_SECONDS:
            yield words[first:last]
        else:
            _, _, cut = max(
                (round(gaps[k], 2), -abs(2 * k - first - last), k) for k in range(first + 1, last)
            )
            waiting += [(cut, last), (first, cut)]
