"""Alignments, their tiers, and their label files."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ..corpora.transcript_words import join_words
from ..segment import MISSING, Segment
from ..transcripts.labels import HTK_UNITS_PER_SECOND
from ..transcripts.textgrid import tiled

TIERS = ("words", "phones", "states", "pauses", "unexpected")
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
        return join_words(word.text for word in self.words)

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


def _htk(segments: list[Segment], seconds: float) -> str:
    rows = (
        (round(each.start * HTK_UNITS_PER_SECOND), round(each.end * HTK_UNITS_PER_SECOND), each.text)
        for each in tiled(segments, seconds, "sil")
    )
    return "".join(f"{start} {end} {text}\n" for start, end, text in rows)


def format_labels(alignment: Alignment) -> str:
    return _htk(alignment.with_pauses(alignment.phones), alignment.seconds)


def format_hts(alignment: Alignment) -> str:
    """HTK numbers the first emitting state 2."""
    states = (
        Segment(re.sub(r"(\d+)\]$", lambda k: f"{int(k[1]) + 1}]", each.text), each.start, each.end)
        for each in alignment.states
    )
    return _htk(alignment.with_pauses(tuple(states)), alignment.seconds)
