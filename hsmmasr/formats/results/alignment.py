"""An alignment as the tiers of an annotation file, and as the label files of HTK and HTS."""

from __future__ import annotations

import re

from ...types.alignment import Alignment
from ...types.segment import MISSING, Segment
from ..transcripts.labels import HTK_UNITS_PER_SECOND
from ..transcripts.textgrid import tile_segments

# The fields of `Alignment` that hold segments.
TIER_NAMES = ("words", "phones", "states", "pauses", "unexpected")

# A missing word has no length, but an interval of a tier must have one. Its note gets this much.
_MIN_NOTE_SECONDS = 0.02
# Matches the end of a state's label, as in `AH[1]`, and captures the state's number.
_STATE_NUMBER = re.compile(r"(\d+)\]$")


def annotation_tiers(alignment: Alignment) -> dict[str, list[Segment]]:
    """Return the tiers `words`, `phones` and `states`, and `marks` if there are any marks.

    Pauses are `sil` among the phones and the states, and are left empty among the words.
    """
    tiers = {
        "words": list(alignment.words),
        "phones": alignment.with_pauses(alignment.phones),
        "states": alignment.with_pauses(alignment.states),
    }
    if notes := _notes_on_marks(alignment):
        tiers["marks"] = notes
    return tiers


def _notes_on_marks(alignment: Alignment) -> list[Segment]:
    """Return an interval for each mark. A mark that has no room of its own joins the one before."""
    notes: list[Segment] = []
    for segment in alignment.marked:
        # A missing word shows on no other tier, so its note names it.
        text = f"{segment.mark}: {segment.text}" if segment.mark == MISSING else segment.mark
        start = min(segment.start, alignment.seconds - _MIN_NOTE_SECONDS)

        if notes and notes[-1].end >= max(segment.end, start + _MIN_NOTE_SECONDS / 2):
            previous = notes[-1]
            notes[-1] = Segment(f"{previous.text}; {text}", previous.start, previous.end)
        else:
            notes.append(Segment(text, start, max(segment.end, start + _MIN_NOTE_SECONDS)))
    return notes


def format_labels(alignment: Alignment) -> str:
    """Return an HTK label file of the phones."""
    return _format_htk(alignment.with_pauses(alignment.phones), alignment.seconds)


def format_hts(alignment: Alignment) -> str:
    """Return a label file of the states, numbered as in HTK, whose first emitting state is 2."""
    states = []
    for state in alignment.states:
        label = _STATE_NUMBER.sub(lambda match: f"{int(match[1]) + 1}]", state.text)
        states.append(Segment(label, state.start, state.end))
    return _format_htk(alignment.with_pauses(tuple(states)), alignment.seconds)


def _format_htk(segments: list[Segment], seconds: float) -> str:
    """Return lines of `start end label` in HTK's units of time, with `sil` in any gaps."""
    lines = []
    for segment in tile_segments(segments, seconds, "sil"):
        start = round(segment.start * HTK_UNITS_PER_SECOND)
        end = round(segment.end * HTK_UNITS_PER_SECOND)
        lines.append(f"{start} {end} {segment.text}\n")
    return "".join(lines)
