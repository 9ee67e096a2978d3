"""Keyword hits, as a list in JSON or CSV, or as a tier of a TextGrid or an ELAN file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path

from ...errors import HsmmasrError
from ...types.result import Hit
from ...types.segment import Segment
from ...types.utterance import Utterance
from ..audio.files import read_duration
from ..transcripts.elan_writer import format_elan
from ..transcripts.textgrid import format_textgrid
from ..transcripts.timeline import Tier, split_into_lanes
from .groups import UtteranceGroup
from .result import json_line
from .table import format_csv
from .writers import as_turns


def place_hits(
    hits: Sequence[Hit], utterances: Sequence[Utterance], groups: Sequence[UtteranceGroup]
) -> list[tuple[UtteranceGroup, Hit]]:
    """Pair each hit with its utterance's group, and give it that group's id and clock."""
    group_and_offset = {}
    for group in groups:
        for index in group.members:
            utterance = utterances[index]
            offset = utterance.start if group.timed else 0.0
            group_and_offset[utterance.id] = (group, offset)

    placed = []
    for hit in hits:
        group, offset = group_and_offset[hit.id]
        start = round(hit.start + offset, 3)
        end = round(hit.end + offset, 3)
        placed.append((group, replace(hit, id=group.id, start=start, end=end)))
    return placed


def format_hit_list(hits: Sequence[Hit], form: str) -> str:
    """Return hits as CSV, which has a header even if there are none, or else as JSON Lines."""
    records = [asdict(hit) for hit in hits]
    if form != "csv":
        return "".join(json_line(record) for record in records)
    if not records:
        return ",".join(field.name for field in fields(Hit)) + "\n"
    return format_csv(records)


def format_hit_tiers(hits: Sequence[Hit], form: str, audio: Path, folder: Path) -> str:
    """Return a TextGrid or an ELAN file, to be saved in `folder`, with the hits of one recording.

    The tier is called `keywords`. Hits that overlap go to `keywords 2` and further tiers.
    """
    try:
        seconds = read_duration(audio)
    except HsmmasrError:
        # An index can outlive its recordings.
        seconds = max((hit.end for hit in hits), default=1.0)

    segments = [
        Segment(f"{hit.keyword} ({hit.confidence:.2f})", hit.start, min(hit.end, seconds))
        for hit in hits
    ]
    segments_by_tier = {}
    for number, lane in enumerate(
        split_into_lanes(segments, lambda segment: (segment.start, segment.end)), 1
    ):
        name = "keywords" if number == 1 else f"keywords {number}"
        segments_by_tier[name] = lane

    if form == "textgrid":
        return format_textgrid(segments_by_tier, seconds)
    tiers = [Tier(name=name, turns=as_turns(lane)) for name, lane in segments_by_tier.items()]
    return format_elan(tiers, audio, folder)
