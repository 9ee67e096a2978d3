"""Alignments, and the formats that they are written in."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..segment import MISSING, Segment
from ..transcripts.labels import HTK_UNITS_PER_SECOND
from ..transcripts.textgrid import format_textgrid, tiled
from .result import format_ctm, segment_objects

_CUE_CHARACTERS = 42
_CUE_PAUSE_SECONDS = 0.5
_NOTE_SECONDS = 0.02
_WORST_SHARE = 0.2


@dataclass(frozen=True)
class Alignment:
    """A transcript's place in its recording, in seconds from the utterance's start.

    `words` are spelled as in the transcript. One that was not heard has no length and the mark `missing`.
    `unexpected` lists speech that the transcript lacks.
    """

    id: str
    words: tuple[Segment, ...]
    phones: tuple[Segment, ...]
    states: tuple[Segment, ...]
    pauses: tuple[Segment, ...]
    unexpected: tuple[Segment, ...]
    seconds: float

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)

    @property
    def confidence(self) -> float:
        """The mean over the worst fifth of the words and unexpected spans, since one mistake spoils a transcript."""
        values = sorted(each.confidence or 0.0 for each in (*self.words, *self.unexpected)) or [1.0]
        worst = values[: max(1, round(_WORST_SHARE * len(values)))]
        return round(sum(worst) / len(worst), 4)

    @property
    def marked(self) -> list[Segment]:
        return sorted((each for each in (*self.words, *self.unexpected) if each.mark), key=lambda each: each.start)

    def with_pauses(self, tier: tuple[Segment, ...]) -> list[Segment]:
        return sorted((*tier, *self.pauses, *self.unexpected), key=lambda each: (each.start, each.end))


def tiers_of(alignment: Alignment) -> dict[str, list[Segment]]:
    """Pauses are `sil` among phones and states, and empty among words. Marks get a tier if there are any."""
    tiers = {"words": list(alignment.words), "phones": alignment.with_pauses(alignment.phones)}
    tiers["states"] = alignment.with_pauses(alignment.states)
    notes: list[Segment] = []
    for each in alignment.marked:
        text = f"{each.mark}: {each.text}" if each.mark == MISSING else each.mark
        start = min(each.start, alignment.seconds - _NOTE_SECONDS)
        if notes and notes[-1].end >= max(each.end, start + _NOTE_SECONDS / 2):
            notes[-1] = Segment(f"{notes[-1].text}; {text}", notes[-1].start, notes[-1].end)
        else:
            notes.append(Segment(text, start, max(each.end, start + _NOTE_SECONDS)))
    return tiers | ({"marks": notes} if notes else {})


def _json(alignment: Alignment) -> str:
    record = {
        "id": alignment.id,
        "text": alignment.text,
        "seconds": alignment.seconds,
        "confidence": alignment.confidence,
    }
    tiers = {
        name: segment_objects(getattr(alignment, name))
        for name in ("words", "phones", "states", "pauses", "unexpected")
    }
    return json.dumps(record | tiers, ensure_ascii=False) + "\n"


def _htk(segments: list[Segment], seconds: float) -> str:
    rows = (
        (round(each.start * HTK_UNITS_PER_SECOND), round(each.end * HTK_UNITS_PER_SECOND), each.text)
        for each in tiled(segments, seconds, "sil")
    )
    return "".join(f"{start} {end} {text}\n" for start, end, text in rows)


def _hts(alignment: Alignment) -> str:
    """HTK numbers the first emitting state 2."""
    states = (
        Segment(re.sub(r"(\d+)\]$", lambda k: f"{int(k[1]) + 1}]", each.text), each.start, each.end)
        for each in alignment.states
    )
    return _htk(alignment.with_pauses(tuple(states)), alignment.seconds)


def _cues(words: tuple[Segment, ...]) -> Iterator[list[Segment]]:
    cue: list[Segment] = []
    for word in words:
        full = sum(len(each.text) + 1 for each in cue) + len(word.text) > _CUE_CHARACTERS
        if (
            cue
            and cue[-1].end > cue[0].start
            and word.end > word.start
            and (full or word.start - cue[-1].end > _CUE_PAUSE_SECONDS or cue[-1].text[-1] in ".?!。")
        ):
            yield cue
            cue = []
        cue.append(word)
    if cue:
        yield cue


def _srt(alignment: Alignment) -> str:
    def stamp(seconds: float) -> str:
        whole, thousandths = divmod(round(1000 * seconds), 1000)
        return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02},{thousandths:03}"

    blocks = []
    for number, cue in enumerate(_cues(alignment.words), 1):
        # Players read tags in subtitles.
        text = " ".join(word.text for word in cue).replace("<", "&lt;").replace(">", "&gt;")
        blocks.append(f"{number}\n{stamp(cue[0].start)} --> {stamp(cue[-1].end)}\n{text}\n\n")
    return "".join(blocks)


# Each format's suffix and writer.
WRITERS: dict[str, tuple[str, Callable[[Alignment], str]]] = {
    "textgrid": (".TextGrid", lambda alignment: format_textgrid(tiers_of(alignment), alignment.seconds)),
    "json": (".json", _json),
    "ctm": (
        ".ctm",
        lambda alignment: format_ctm(alignment.id, [each for each in alignment.words if each.end > each.start]),
    ),
    "lab": (".lab", lambda alignment: _htk(alignment.with_pauses(alignment.phones), alignment.seconds)),
    "hts": (".states.lab", _hts),
    "srt": (".srt", _srt),
}
