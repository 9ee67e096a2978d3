"""Bringing a reference and its hypotheses to the same utterances, where they cut audio differently.

A reference may divide a recording into turns, while a system recognized it whole or cut it at other
places. If the system's words have times, each goes to the reference's utterance at that time, as
in sclite. Otherwise each recording is compared as one long utterance.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...runtime.progress import log
from .line_pairing import Sentences, join_sentences
from .references import RecordingSpan, Transcripts

# NIST's files name the two channels of a call either by letters or by numbers.
_CHANNEL_NUMBERS = {"A": "1", "B": "2"}


class _ReferenceSpan(NamedTuple):
    """A span of the reference, with the id of its utterance, or None if the span is ignored."""

    span: RecordingSpan
    id: str | None


def match_segmentations(
    reference: Transcripts, systems: Sequence[Transcripts]
) -> tuple[Transcripts, list[Transcripts]]:
    """Return the reference and the systems, divided into the same utterances."""
    systems = [_adopt_recording_id(system, reference) for system in systems]
    ids_to_recut = [_differently_cut_ids(system, reference) for system in systems]
    pairs = list(zip(systems, ids_to_recut, strict=True))

    if all(system.times.keys() >= set(ids) for system, ids in pairs):
        return reference, [_recut_by_time(system, ids, reference) for system, ids in pairs]

    log.info("The sides cut the recordings differently, so each recording is compared as a whole")
    whole_reference = _merge_by_recording(reference, reference)
    return whole_reference, [_merge_by_recording(system, reference) for system in systems]


def _span_of(transcripts: Transcripts, utterance_id: str) -> RecordingSpan:
    """Return where an utterance lies. One without a span counts as a recording of its own."""
    return transcripts.spans.get(utterance_id, RecordingSpan(utterance_id))


def _recording_ids(transcripts: Transcripts) -> set[str]:
    return {_span_of(transcripts, utterance_id).recording for utterance_id in transcripts.words}


def _adopt_recording_id(system: Transcripts, reference: Transcripts) -> Transcripts:
    """Give a system the reference's id for their one recording, if either side only guessed it.

    A timed transcript calls its recording by its own file's name, which need not be the right one.
    """
    if not (system.is_single_recording or reference.is_single_recording):
        return system
    reference_recordings = _recording_ids(reference)
    if len(reference_recordings) != 1 or len(_recording_ids(system)) != 1:
        return system

    (recording,) = reference_recordings
    spans = {
        utterance_id: _span_of(system, utterance_id)._replace(recording=recording)
        for utterance_id in system.words
    }
    return replace(system, spans=spans)


def _differently_cut_ids(system: Transcripts, reference: Transcripts) -> list[str]:
    """Return the system's utterances that are of the reference's recordings, but cut otherwise."""
    reference_recordings = _recording_ids(reference)
    ids = []
    for utterance_id in system.words:
        span = _span_of(system, utterance_id)
        if span.recording in reference_recordings and not _is_shared(utterance_id, span, reference):
            ids.append(utterance_id)
    return ids


def _is_shared(utterance_id: str, span: RecordingSpan, reference: Transcripts) -> bool:
    """Return whether the reference has this utterance, with the same times if any are known."""
    if utterance_id not in reference.words:
        return False
    if span.end == math.inf:
        return True

    reference_span = _span_of(reference, utterance_id)
    return span.start == reference_span.start and span.end == reference_span.end


def _merge_by_recording(transcripts: Transcripts, reference: Transcripts) -> Transcripts:
    """Return one utterance for each recording, with all its words in order of time."""
    spans = {}
    for utterance_id in transcripts.words:
        span = _span_of(transcripts, utterance_id)
        # Where a side does not say where an utterance lies, the reference may.
        if span.recording == utterance_id and span.end == math.inf:
            span = reference.spans.get(utterance_id, span)
        spans[utterance_id] = span

    sentences_by_recording: dict[str, Sentences] = defaultdict(list)
    for utterance_id in sorted(spans, key=lambda utterance_id: spans[utterance_id].start):
        recording = spans[utterance_id].recording
        sentences_by_recording[recording].append(transcripts.words[utterance_id])

    words = {
        recording: join_sentences(sentences)
        for recording, sentences in sentences_by_recording.items()
    }
    return Transcripts(words=words, source=transcripts.source, is_nist=transcripts.is_nist)


def _recut_by_time(system: Transcripts, ids: list[str], reference: Transcripts) -> Transcripts:
    """Move the words of the system's utterances `ids` to the reference's utterances."""
    if not ids:
        return system

    timelines = _reference_timelines(reference)
    moving = set(ids)
    unmoved = {name: words for name, words in system.words.items() if name not in moving}
    # For each utterance of the reference, the times and the words that it has received.
    received: dict[str, list[tuple[float, str]]] = {}

    for utterance_id in ids:
        span = _span_of(system, utterance_id)
        words = system.words[utterance_id]
        timeline = _on_channel(timelines[span.recording], span.channel)
        if not timeline:
            # The reference lacks this channel, so its words stay under an id that matches nothing.
            unmoved[f"{span.recording} {span.channel}"] = words
            continue

        # An utterance that receives no word has an empty hypothesis, and not a missing one.
        for entry in timeline:
            if entry.id:
                received.setdefault(entry.id, [])

        latest_ends = list(itertools.accumulate((entry.span.end for entry in timeline), max))
        for word, (time, speaker) in zip(words, system.times[utterance_id], strict=True):
            candidates = _utterances_at(time, timeline, latest_ends)
            target = _best_candidate(candidates, word, speaker, reference)
            if target:
                received[target].append((time, word))

    moved = {}
    for utterance_id, timed_words in received.items():
        timed_words.sort(key=lambda timed_word: timed_word[0])
        moved[utterance_id] = tuple(word for _, word in timed_words)
    return replace(system, words=moved | unmoved)


def _reference_timelines(reference: Transcripts) -> dict[str, list[_ReferenceSpan]]:
    """Return each recording's utterances and ignored spans, in order of their starts."""
    entries = [
        _ReferenceSpan(_span_of(reference, utterance_id), utterance_id)
        for utterance_id in reference.words
    ]
    entries += [_ReferenceSpan(span, None) for span in reference.ignored_spans]

    timelines = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: entry.span.start):
        timelines[entry.span.recording].append(entry)
    return timelines


def _on_channel(timeline: list[_ReferenceSpan], channel: str | None) -> list[_ReferenceSpan]:
    """Return the spans on one channel, or all if either side does not tell channels apart."""
    reference_channels = {entry.span.channel for entry in timeline}
    if not channel or len(reference_channels) <= 1:
        return timeline

    number = _channel_number(channel)
    return [entry for entry in timeline if _channel_number(entry.span.channel) == number]


def _channel_number(channel: str | None) -> str | None:
    if channel is None:
        return None
    return _CHANNEL_NUMBERS.get(channel.upper(), channel)


def _utterances_at(
    time: float, timeline: list[_ReferenceSpan], latest_ends: list[float]
) -> list[str | None]:
    """Return the ids of the utterances that a word at this time may belong to.

    The first is the first to end after that time, or else the last of all. The others overlap it at
    that time. `latest_ends[k]` is the latest end among the timeline's entries up to k.
    """
    first = min(bisect.bisect(latest_ends, time), len(timeline) - 1)
    ids = [timeline[first].id]

    index = first + 1
    while index < len(timeline) and timeline[index].span.start <= time:
        if time < timeline[index].span.end:
            ids.append(timeline[index].id)
        index += 1
    return ids


def _best_candidate(
    candidates: list[str | None], word: str, speaker: str | None, reference: Transcripts
) -> str | None:
    """Choose among overlapping utterances: one by the word's speaker, or else one with the word."""
    if len(candidates) == 1:
        return candidates[0]

    def fit(utterance_id: str | None) -> tuple[bool, bool]:
        key = utterance_id or ""
        has_speaker = bool(speaker) and reference.speakers.get(key) == speaker
        has_word = _fold_word(word) in map(_fold_word, reference.words.get(key, ()))
        return has_speaker, has_word

    return max(candidates, key=fit)


def _fold_word(word: str) -> str:
    return word.casefold().strip(".,?!")
