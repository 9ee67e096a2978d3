"""Recognition results, and the formats that they are written in."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Sequence
from typing import Any

from ...types.result import Result
from ...types.segment import Segment


def _time(seconds: float) -> float:
    """Rounded down, so that no time lies beyond the audio."""
    return math.floor(seconds * 1e4 + 1e-6) / 1e4


def segment_objects(tier: Sequence[Segment]) -> list[dict[str, Any]]:
    return [
        {"text": each.text, "start": _time(each.start), "end": _time(each.end)}
        | ({} if each.confidence is None else {"confidence": each.confidence})
        | ({"mark": each.mark} if each.mark else {})
        for each in tier
    ]


def as_object(result: Result) -> dict[str, Any]:
    return {
        "id": result.id,
        "text": result.text,
        "words": segment_objects(result.words),
        "phones": segment_objects(result.phones),
        "score": round(result.score, 2) if result.score > -1e30 else None,
        "confidence": result.confidence,
        "rejected": result.rejected,
    } | ({"nbest": [as_object(each) for each in result.nbest]} if result.nbest else {})


def _text(result: Result) -> str:
    """An N-best list numbers its ids from 1, as Kaldi does."""
    names = [f"{result.id}-{rank}" for rank in range(1, len(result.nbest) + 1)] or [result.id]
    return "".join(
        f"{name} {each.text}".rstrip() + "\n"
        for name, each in zip(names, result.nbest or [result], strict=True)
    )


def format_ctm(name: str, words: Sequence[Segment], channel: str = "1") -> str:
    spans = ((round(word.start, 3), round(word.end, 3), word) for word in words)
    return "".join(
        f"{name} {channel} {start:.3f} {end - start:.3f} {word.text.replace(' ', '_')} {word.confidence or 0:.3f}\n"
        for start, end, word in spans
    )


WRITERS: dict[str, Callable[[Result], str]] = {
    "text": _text,
    "json": lambda result: json.dumps(as_object(result), ensure_ascii=False) + "\n",
    "trn": lambda result: f"{result.text} ({result.id})".lstrip() + "\n",
    "ctm": lambda result: format_ctm(result.id, result.words),
}
