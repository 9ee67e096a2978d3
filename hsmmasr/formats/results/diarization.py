"""Who speaks when, as RTTM, as JSON, or as a tier for each speaker in Praat or ELAN."""

from __future__ import annotations

from pathlib import Path

from ...types.diarization import Diarization
from ...types.segment import Segment
from ..transcripts.elan_writer import format_elan
from ..transcripts.rttm import format_rttm
from ..transcripts.textgrid import format_textgrid
from ..transcripts.timeline import Tier
from .result import json_line, segment_record
from .writers import as_turns

# In a TextGrid an empty interval is a pause, so a turn that awaits its words has this label.
_UNTRANSCRIBED = "..."
# A file must have a tier, and this is its name if nobody speaks.
_NO_SPEAKER = "speech"


def format_turn_list(diarization: Diarization, form: str) -> str:
    """Return a recording's lines of RTTM, or its line of JSON."""
    if form == "rttm":
        return format_rttm(diarization)

    turns = []
    for turn in diarization.turns:
        record = segment_record(turn)
        turns.append({"speaker": record.pop("text"), **record})
    return json_line({"id": diarization.id, "speakers": diarization.speakers, "turns": turns})


def format_turn_tiers(
    diarization: Diarization, form: str, audio: Path, seconds: float, folder: Path
) -> str:
    """Return a TextGrid or an ELAN file, to be saved in `folder`, with empty turns to transcribe.

    An ELAN tier names no participant, so that renaming the tier is enough to name its speaker.
    """
    label = _UNTRANSCRIBED if form == "textgrid" else ""
    tiers: dict[str, list[Segment]] = {name: [] for name in diarization.speakers or [_NO_SPEAKER]}
    for turn in diarization.turns:
        tiers[turn.text].append(Segment(label, turn.start, turn.end))

    if form == "textgrid":
        return format_textgrid(tiers, seconds)
    elan_tiers = [Tier(name=name, turns=as_turns(turns)) for name, turns in tiers.items()]
    return format_elan(elan_tiers, audio, folder, keeps_empty=True)
