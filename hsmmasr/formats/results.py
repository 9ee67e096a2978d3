"""Recognition results, and the formats that they are written in."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .labels import Segment


@dataclass(frozen=True)
class Result:
    """What was heard in one utterance. Times are seconds from its start; silence is not listed.

    `nbest` holds the best distinct hypotheses, this one first, where more than one was asked for.
    """

    id: str
    words: tuple[Segment, ...]
    phones: tuple[Segment, ...]
    score: float
    nbest: tuple[Result, ...] = ()

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)


def as_object(result: Result) -> dict[str, Any]:
    def segments(tier: tuple[Segment, ...]) -> list[dict[str, Any]]:
        return [{"text": each.text, "start": round(each.start, 4), "end": round(each.end, 4)} for each in tier]

    return {
        "id": result.id,
        "text": result.text,
        "words": segments(result.words),
        "phones": segments(result.phones),
        "score": round(result.score, 2) if result.score > -1e30 else None,
    } | ({"nbest": [as_object(each) for each in result.nbest]} if result.nbest else {})


def _text(result: Result) -> str:
    """An N-best list numbers its ids from 1, as Kaldi does."""
    names = [f"{result.id}-{rank}" for rank in range(1, len(result.nbest) + 1)] or [result.id]
    return "".join(
        f"{name} {each.text}".rstrip() + "\n" for name, each in zip(names, result.nbest or [result], strict=True)
    )


def _ctm(result: Result) -> str:
    spans = ((round(word.start, 3), round(word.end, 3), word.text) for word in result.words)
    return "".join(f"{result.id} 1 {start:.3f} {end - start:.3f} {text}\n" for start, end, text in spans)


WRITERS: dict[str, Callable[[Result], str]] = {
    "text": _text,
    "json": lambda result: json.dumps(as_object(result), ensure_ascii=False) + "\n",
    "trn": lambda result: f"{result.text} ({result.id})".lstrip() + "\n",
    "ctm": _ctm,
}
