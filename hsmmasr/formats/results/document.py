"""Documents: all that goes into one output file, before a format is chosen.

A document holds one utterance, or all the utterances of a recording on that recording's clock. It
is made either from alignments or, as a draft, from recognition results. `writers` formats it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...types.alignment import Alignment
from ...types.result import Result
from ...types.segment import MISSING, Segment
from ...types.utterance import Utterance, Voice
from ..audio.files import read_duration
from ..transcripts.transcript import Transcript, open_transcript
from .alignment import TIER_NAMES
from .cues import find_word_offsets
from .groups import TIME_DECIMALS, UtteranceGroup, ctm_channel, shift_segments

Segments = tuple[Segment, ...]

# In a draft, a pause at least this long starts a new passage. A larger value gives fewer and longer
# passages.
_MIN_PAUSE_SECONDS = 0.4
# A draft's passage that would be longer than this is cut even without such a pause.
_MAX_PASSAGE_SECONDS = 12.0
# A draft's passage extends this far beyond its words at both ends, where there is room.
_MARGIN_SECONDS = 0.2
# An utterance that ends less than this after its recording does so by rounding, and does not make
# the document longer.
_END_TOLERANCE_SECONDS = 1e-3


@dataclass(frozen=True)
class Passage:
    """What one speaker says in one stretch of a document.

    Attributes:
        alignment: The words, phones and states, on the document's clock.
        start: When the passage begins, in seconds on the document's clock.
        end: When it ends.
        written: The text as the transcript has it, with its punctuation.
        speaker: The speaker's name, if it is known.
        side: The name of the passage's channel in CTM.
        cue: The index of the subtitle that the passage came from, if it came from one.
    """

    alignment: Alignment
    start: float
    end: float
    written: str
    speaker: str | None = None
    side: str = "1"
    cue: int | None = None


@dataclass(frozen=True)
class Document:
    """The contents of one output file.

    Attributes:
        id: The id of the recording or of the one utterance.
        audio: The recording's file.
        seconds: The duration that the document covers.
        passages: The speech, in order of time.
        transcript: The user's transcript, whose tiers or subtitles the output keeps.
        timed: Whether the utterances were placed on their recording's clock.
        is_draft: Whether the words were recognized, as opposed to aligned.
        offset: The time in the recording from which the document's times count. It is 0 if the
            document is `timed`.
        channel: The audio's channel, if all the passages are from the same one.
    """

    id: str
    audio: Path
    seconds: float
    passages: tuple[Passage, ...]
    transcript: Transcript | None = None
    timed: bool = False
    is_draft: bool = False
    offset: float = 0.0
    channel: int | None = None


def merge_passages(document: Document, passages: Sequence[Passage]) -> Alignment:
    """Return one alignment, as long as the document, with the segments of all these passages."""
    tiers = {}
    for name in TIER_NAMES:
        parts = (getattr(passage.alignment, name) for passage in passages)
        tiers[name] = tuple(itertools.chain.from_iterable(parts))
    return Alignment(id=document.id, seconds=document.seconds, **tiers)


def aligned_document(
    group: UtteranceGroup, utterances: Sequence[Utterance], alignments: Sequence[Alignment | None]
) -> Document:
    """Return the document for a group's utterances and their alignments.

    An utterance that could not be aligned has None, and its words are marked `missing`. At least
    one utterance must have an alignment.
    """
    first = utterances[0]

    # A timed transcript is on the recording's clock, so it does not fit a turn that stands alone.
    transcript = None
    if first.transcript and (group.timed or first.origin.turn is None):
        transcript = open_transcript(first.transcript, first.path)

    if not group.timed:
        assert alignments[0] is not None
        return _single_utterance_document(group, first, alignments[0], transcript)

    passages: list[Passage] = []
    aligned_paths = []
    aligned_ends = []
    for utterance, alignment in zip(utterances, alignments, strict=True):
        passages += _place_in_recording(utterance, alignment or _all_words_missing(utterance))
        if alignment is not None:
            aligned_paths.append(utterance.path)
            aligned_ends.append(utterance.start + alignment.seconds - _END_TOLERANCE_SECONDS)

    return Document(
        id=group.id,
        audio=first.path,
        seconds=max(read_duration(aligned_paths[0]), *aligned_ends),
        passages=_sort_by_start(passages),
        transcript=transcript,
        timed=True,
        channel=_common_channel(utterances),
    )


def _single_utterance_document(
    group: UtteranceGroup, utterance: Utterance, alignment: Alignment, transcript: Transcript | None
) -> Document:
    passage = Passage(
        alignment=alignment,
        start=0.0,
        end=alignment.seconds,
        written=" ".join(utterance.words or ()),
        speaker=utterance.speaker,
    )
    return Document(
        id=group.id,
        audio=utterance.path,
        seconds=alignment.seconds,
        passages=(passage,),
        transcript=transcript,
        offset=utterance.start,
        channel=utterance.channel,
    )


def _all_words_missing(utterance: Utterance) -> Alignment:
    """Return what stands in for the alignment of an utterance that could not be aligned."""
    words = tuple(
        Segment(text=word, start=0.0, end=0.0, confidence=0.0, mark=MISSING)
        for word in utterance.words or ()
    )
    end = utterance.end or utterance.start
    return _alignment_of_words(utterance.id, words, phones=(), seconds=end - utterance.start)


def _place_in_recording(utterance: Utterance, alignment: Alignment) -> list[Passage]:
    """Return an utterance's passages on its recording's clock: one for each of its speakers."""
    start = utterance.start
    end = min(round(start + alignment.seconds, TIME_DECIMALS), utterance.end or math.inf)

    turn = utterance.origin.turn
    passage = Passage(
        alignment=_map_tiers(alignment, lambda tier: shift_segments(tier, start, limit=end)),
        start=start,
        end=end,
        written=turn.text if turn else " ".join(utterance.words or ()),
        speaker=utterance.speaker,
        side=ctm_channel(utterance),
        cue=turn.cue if turn else None,
    )
    if turn and turn.voices:
        return list(_split_by_speaker(passage, turn.voices))
    return [passage]


def _split_by_speaker(passage: Passage, voices: Sequence[Voice]) -> Iterator[Passage]:
    """Divide a passage in which several speak in turn, at the end of each one's last word."""
    all_words = passage.alignment.words
    word_offsets = find_word_offsets(passage.written, all_words)

    start = passage.start
    first_word = 0
    text_end = 0
    for number, (speaker, text) in enumerate(voices, 1):
        # The passage's text is that of the voices, joined by a space or a newline.
        text_end += len(text) + 1

        if number < len(voices):
            end_word = sum(offset < text_end for offset in word_offsets)
            words = all_words[first_word:end_word]
            end = max((word.end for word in words), default=start)
            first_word = end_word
        else:
            words = all_words[first_word:]
            end = passage.end

        # Words are divided by their text, since a missing one has no place in time.
        alignment = replace(_crop(passage.alignment, start, end), words=words)
        yield replace(
            passage, alignment=alignment, start=start, end=end, written=text, speaker=speaker
        )
        start = end


def _crop(alignment: Alignment, start: float, end: float) -> Alignment:
    """Return an alignment with only the segments that begin from `start` and before `end`."""

    def crop_tier(tier: Segments) -> Segments:
        return tuple(segment for segment in tier if start <= segment.start < end)

    return _map_tiers(alignment, crop_tier)


def _map_tiers(alignment: Alignment, function: Callable[[Segments], Segments]) -> Alignment:
    tiers = {name: function(getattr(alignment, name)) for name in TIER_NAMES}
    return Alignment(id=alignment.id, seconds=alignment.seconds, duration_moments=(), **tiers)


def draft_document(
    group: UtteranceGroup,
    utterances: Sequence[Utterance],
    results: Sequence[Result],
    recording_seconds: float,
) -> Document:
    """Return the recognized words, cut at pauses into passages that can be corrected one by one."""
    first = utterances[0]
    if group.timed:
        offset = 0.0
        seconds = recording_seconds
    else:
        offset = first.start
        seconds = min(recording_seconds, first.end or recording_seconds) - offset

    passages: list[Passage] = []
    for utterance, result in zip(utterances, results, strict=True):
        if group.timed:
            span = (utterance.start, min(utterance.end or seconds, seconds))
        else:
            span = (0.0, seconds)
        passages += _draft_passages(utterance, result, span, seconds)

    return Document(
        id=group.id,
        audio=first.path,
        seconds=seconds,
        passages=_sort_by_start(passages),
        timed=group.timed,
        is_draft=True,
        offset=offset,
        channel=_common_channel(utterances),
    )


def _draft_passages(
    utterance: Utterance, result: Result, span: tuple[float, float], document_seconds: float
) -> Iterator[Passage]:
    """Cut one result into passages. `span` is its utterance's start and end in the document."""
    span_start, span_end = span
    phones = shift_segments(result.phones, span_start, limit=span_end)
    phrases = _split_at_pauses(shift_segments(result.words, span_start, limit=span_end))

    # The margins of neighbouring passages may meet in the middle of the pause, but not overlap.
    pause_middles = [
        (earlier[-1].end + later[0].start) / 2 for earlier, later in itertools.pairwise(phrases)
    ]
    bounds = [span_start, *pause_middles, span_end]

    next_phone = 0
    for index, words in enumerate(phrases):
        start = max(words[0].start - _MARGIN_SECONDS, bounds[index])
        end = min(words[-1].end + _MARGIN_SECONDS, bounds[index + 1])

        first_phone = next_phone
        while next_phone < len(phones) and phones[next_phone].start < words[-1].end:
            next_phone += 1

        alignment = _alignment_of_words(
            utterance.id, words, phones=phones[first_phone:next_phone], seconds=document_seconds
        )
        yield Passage(
            alignment=alignment,
            start=round(start, TIME_DECIMALS),
            end=round(end, TIME_DECIMALS),
            written=alignment.text,
            speaker=words[0].speaker or utterance.speaker,
        )


def _split_at_pauses(words: Segments) -> list[Segments]:
    """Cut words into phrases at each pause and new speaker, and further where one is too long."""
    if not words:
        return []

    # gaps[k] is the silence before word k.
    gaps = [0.0, *(later.start - earlier.end for earlier, later in itertools.pairwise(words))]
    cuts = [
        index
        for index in range(1, len(words))
        if gaps[index] >= _MIN_PAUSE_SECONDS or words[index].speaker != words[index - 1].speaker
    ]

    # This is a stack of ranges of words, with the earliest on top.
    pending = list(itertools.pairwise([0, *cuts, len(words)]))
    pending.reverse()

    phrases = []
    while pending:
        first, end = pending.pop()
        phrase = words[first:end]
        if len(phrase) < 2 or phrase[-1].end - phrase[0].start <= _MAX_PASSAGE_SECONDS:
            phrases.append(phrase)
        else:
            cut = _best_cut(gaps, first, end)
            pending += [(cut, end), (first, cut)]
    return phrases


def _best_cut(gaps: Sequence[float], first: int, end: int) -> int:
    """Return the index of the word before which to cut the words from `first` up to `end`.

    The widest gap wins, to a hundredth of a second. Ties go to the gap that is nearest the middle,
    and then to the later one.
    """
    middle = (first + end) / 2

    def merit(index: int) -> tuple[float, float, int]:
        return round(gaps[index], 2), -abs(index - middle), index

    return max(range(first + 1, end), key=merit)


def _alignment_of_words(
    utterance_id: str, words: Segments, phones: Segments, seconds: float
) -> Alignment:
    """Return an alignment that has no states, pauses or unexpected speech."""
    return Alignment(
        id=utterance_id,
        words=words,
        phones=phones,
        states=(),
        pauses=(),
        unexpected=(),
        seconds=seconds,
    )


def _common_channel(utterances: Sequence[Utterance]) -> int | None:
    channels = {utterance.channel for utterance in utterances}
    return channels.pop() if len(channels) == 1 else None


def _sort_by_start(passages: Iterable[Passage]) -> tuple[Passage, ...]:
    return tuple(sorted(passages, key=lambda passage: passage.start))
