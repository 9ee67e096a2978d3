"""Alignments, their tiers, and their label files."""

from __future__ import annotations

import re

from ...types.alignment import Alignment
from ...types.segment import MISSING, Segment
from ..transcripts.labels import HTK_UNITS_PER_SECOND
from ..transcripts.textgrid import tiled

TIERS = ("words", "phones", "states", "pauses", "unexpected")
_NOTE_SECONDS = 0.02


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
        (
            round(each.start * HTK_UNITS_PER_SECOND),
            round(each.end * HTK_UNITS_PER_SECOND),
            each.text,
        )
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
