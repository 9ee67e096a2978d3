"""One recognition result as text, JSON, NIST's trn or NIST's CTM."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Callable, Iterable
from typing import Any

from ...types.result import Result
from ...types.segment import Segment
from ...types.words import join_words

# JSON gives times to a tenth of a millisecond.
_TICKS_PER_SECOND = 1e4
# A score at or below this stands for minus infinity, which JSON cannot hold. It becomes null.
_IMPOSSIBLE_SCORE = -1e30


def json_line(record: object) -> str:
    """Return a record as one line of JSON, with text beyond ASCII left readable."""
    return json.dumps(record, ensure_ascii=False) + "\n"


def result_record(result: Result) -> dict[str, Any]:
    """Return a result as an object for JSON."""
    record: dict[str, Any] = {
        "id": result.id,
        "text": result.text,
        "words": [segment_record(word) for word in result.words],
        "phones": [segment_record(phone) for phone in result.phones],
        "score": round(result.score, 2) if result.score > _IMPOSSIBLE_SCORE else None,
        "confidence": result.confidence,
        "rejected": result.rejected,
    }
    if result.nbest:
        record["nbest"] = [result_record(hypothesis) for hypothesis in result.nbest]
    return record


def segment_record(segment: Segment) -> dict[str, Any]:
    """Return a segment as an object for JSON, without the optional fields that it lacks."""
    record: dict[str, Any] = {
        "text": segment.text,
        "start": _round_down(segment.start),
        "end": _round_down(segment.end),
    }
    if segment.confidence is not None:
        record["confidence"] = segment.confidence
    if segment.mark:
        record["mark"] = segment.mark
    if segment.speaker:
        record["speaker"] = segment.speaker
    return record


def _round_down(seconds: float) -> float:
    """Round a time down to a tick, so that none lies beyond the end of the audio."""
    # The margin keeps a time that is a whole tick, but for floating-point error, from losing one.
    return math.floor(seconds * _TICKS_PER_SECOND + 1e-6) / _TICKS_PER_SECOND


def format_recording_ctm(recording: str, words: Iterable[tuple[str, Segment]]) -> str:
    """Return the CTM of a recording, from pairs of a channel's name and a word.

    The lines are sorted by channel and then by time, as sclite requires.
    """

    def channel_and_start(pair: tuple[str, Segment]) -> tuple[str, float]:
        channel, word = pair
        return channel, word.start

    ordered = sorted(words, key=channel_and_start)
    return "".join(_ctm_line(recording, channel, word) for channel, word in ordered)


def _ctm_line(recording: str, channel: str, word: Segment) -> str:
    """Return the line `recording channel start duration word confidence`."""
    start = round(word.start, 3)
    duration = round(word.end, 3) - start
    text = word.text.replace(" ", "_")
    confidence = word.confidence or 0
    return f"{recording} {channel} {start:.3f} {duration:.3f} {text} {confidence:.3f}\n"


def _format_text(result: Result) -> str:
    """Return the line `id words`. An N-best list has the ids `id-1`, `id-2`, ..., as in Kaldi.

    Words that have speakers get a line for each turn: `id speaker: words`.
    """
    if any(word.speaker for word in result.words):
        turns = itertools.groupby(result.words, lambda word: word.speaker)
        texts = [(speaker, join_words(word.text for word in words)) for speaker, words in turns]
        return "".join(f"{result.id} {speaker}: {text}\n" for speaker, text in texts)
    if not result.nbest:
        return _text_line(result.id, result)

    ranked = enumerate(result.nbest, 1)
    return "".join(_text_line(f"{result.id}-{rank}", hypothesis) for rank, hypothesis in ranked)


def _text_line(name: str, result: Result) -> str:
    return f"{name} {result.text}".rstrip() + "\n"


def _format_json(result: Result) -> str:
    return json_line(result_record(result))


def _format_trn(result: Result) -> str:
    return f"{result.text} ({result.id})".lstrip() + "\n"


def _format_ctm(result: Result) -> str:
    return "".join(_ctm_line(result.id, "1", word) for word in result.words)


# For each format that lists results one after another, the function that writes one result.
RESULT_FORMATTERS: dict[str, Callable[[Result], str]] = {
    "text": _format_text,
    "json": _format_json,
    "trn": _format_trn,
    "ctm": _format_ctm,
}
