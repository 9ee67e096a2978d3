"""What the pages of documents and of keyword hits hold."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ....errors import HsmmasrError
from ....types.result import Hit
from ....types.segment import DOUBTFUL, Segment
from ....types.utterance import Utterance
from ...audio.files import read_duration
from ..document import Document
from . import Line, Track, format_page

# A recognized word or a hit is doubtful if it is more likely wrong than right.
_MIN_CONFIDENCE = 0.5
# A passage is broken into lines at pauses of this length, and after so many words in any case.
_LINE_PAUSE_SECONDS = 0.7
_MAX_LINE_WORDS = 60
# A hit can be heard with this much before it and after it.
_HIT_MARGIN_SECONDS = 1.5
# A page holds no more hits than this, since each brings its audio.
_MAX_HITS = 1000


def format_document_page(document: Document) -> str:
    """Return the page of an alignment or a draft."""
    has_speakers = len({passage.speaker for passage in document.passages}) > 1
    tiers: dict[str, list[Segment]] = defaultdict(list)
    lines = []
    for passage in document.passages:
        alignment = passage.alignment
        words = sorted((*alignment.words, *alignment.unexpected), key=lambda word: word.start)
        if document.is_draft:
            words = list(map(_marked_if_doubtful, words))

        speaker = (passage.speaker or "") if has_speakers else ""
        tiers[f"{speaker} words".strip()] += words
        tiers[f"{speaker} phones".strip()] += alignment.phones
        lines += [Line(track=0, heading=speaker, words=line) for line in _split_into_lines(words)]

    track = Track(
        audio=document.audio,
        channel=document.channel,
        offset=document.offset,
        start=0.0,
        end=document.seconds,
        tiers=tiers,
    )
    return format_page(document.id, [track], lines)


def format_hit_page(hits: Sequence[Hit], utterances: Sequence[Utterance]) -> str:
    """Return one page for the hits of a search, which are on their utterances' clocks."""
    utterances_by_id = {utterance.id: utterance for utterance in utterances}
    lengths: dict[str, float] = {}
    tracks: list[Track] = []
    lines = []
    for hit in hits[:_MAX_HITS]:
        utterance = utterances_by_id[hit.id]
        start = utterance.start + hit.start
        end = utterance.start + hit.end
        if hit.id not in lengths:
            lengths[hit.id] = _length_of(utterance)

        word = _marked_if_doubtful(Segment(hit.keyword, start, end, hit.confidence))
        heading = f"{utterance.recording}, {hit.confidence:.2f}"
        lines.append(Line(track=len(tracks), heading=heading, words=[word]))

        track = Track(
            audio=utterance.path,
            channel=utterance.channel,
            offset=0.0,
            start=max(start - _HIT_MARGIN_SECONDS, 0.0),
            end=min(end + _HIT_MARGIN_SECONDS, lengths[hit.id]),
            tiers={"hit": [word]},
        )
        tracks.append(track)

    title = f"Hits: {len(hits)}" if len(hits) == len(lines) else f"The first {len(lines)} hits"
    return format_page(title, tracks, lines)


def _length_of(utterance: Utterance) -> float:
    try:
        return read_duration(utterance.path)
    except HsmmasrError:
        return float("inf")  # An index can outlive its recordings.


def _marked_if_doubtful(word: Segment) -> Segment:
    is_doubtful = word.confidence is not None and word.confidence < _MIN_CONFIDENCE
    return replace(word, mark=DOUBTFUL) if is_doubtful and not word.mark else word


def _split_into_lines(words: Sequence[Segment]) -> list[list[Segment]]:
    lines: list[list[Segment]] = []
    for word in words:
        follows_pause = not lines or word.start - lines[-1][-1].end >= _LINE_PAUSE_SECONDS
        if follows_pause or len(lines[-1]) >= _MAX_LINE_WORDS:
            lines.append([])
        lines[-1].append(word)
    return lines
