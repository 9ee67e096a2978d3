"""Places where keywords were found, and the formats that they are written in."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path

from ...errors import HsmmasrError
from ...types.result import Hit
from ...types.segment import Segment
from ...types.utterance import Turn, Utterance
from ..audio.files import duration
from ..transcripts.elan import format_elan
from ..transcripts.textgrid import format_textgrid
from ..transcripts.timeline import Tier, lanes
from .document import Group
from .table import format_csv


def on_clocks(
    hits: Sequence[Hit], utterances: Sequence[Utterance], groups: Sequence[Group]
) -> list[tuple[Group, Hit]]:
    """Each hit with its utterance's group, under that one's id and on its clock."""
    places = {
        utterances[k].id: (group, utterances[k].start * group.timed)
        for group in groups
        for k in group.members
    }
    return [
        (
            group,
            replace(
                hit, id=group.id, start=round(hit.start + offset, 3), end=round(hit.end + offset, 3)
            ),
        )
        for hit in hits
        for group, offset in [places[hit.id]]
    ]


def format_hits(hits: Sequence[Hit], form: str) -> str:
    if form == "csv":
        return (
            format_csv(list(map(asdict, hits)))
            if hits
            else ",".join(each.name for each in fields(Hit)) + "\n"
        )
    return "".join(json.dumps(asdict(each), ensure_ascii=False) + "\n" for each in hits)


def marked_texts(
    placed: Sequence[tuple[Group, Hit]],
    utterances: Sequence[Utterance],
    paths: Mapping[Group, Path | None],
    form: str,
) -> Iterator[tuple[Path | None, str]]:
    """A TextGrid or an ELAN file for each recording with a hit, and for a lone one in any case."""
    by_group: dict[Group, list[Hit]] = {group: [] for group in paths if len(paths) == 1}
    for group, hit in placed:
        by_group.setdefault(group, []).append(hit)
    for group, hits in by_group.items():
        audio, path = utterances[group.members[0]].path, paths[group]
        try:
            seconds = duration(audio)
        except HsmmasrError:  # an index outlives its recordings
            seconds = max((each.end for each in hits), default=1.0)
        yield path, _marked(hits, form, audio, seconds, path.parent if path else Path())


def _marked(hits: Sequence[Hit], form: str, audio: Path, seconds: float, folder: Path) -> str:
    """Hits that overlap get further tiers."""
    marks = (
        Segment(f"{each.keyword} ({each.confidence:.2f})", each.start, min(each.end, seconds))
        for each in hits
    )
    tiers = {
        f"keywords {number}" if number > 1 else "keywords": lane
        for number, lane in enumerate(lanes(marks, lambda each: (each.start, each.end)), 1)
    }
    if form == "textgrid":
        return format_textgrid(tiers, seconds)
    own = [
        Tier(name, tuple(Turn(each.text, each.start, each.end) for each in lane))
        for name, lane in tiers.items()
    ]
    return format_elan(own, audio, folder)
