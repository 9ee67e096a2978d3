"""Documents in each output format."""

from __future__ import annotations

import json
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...types.segment import Segment
from ...types.utterance import Turn
from ...types.words import join_words
from ..spellings import Spellings
from ..transcripts.elan import format_elan, parse_document
from ..transcripts.subtitles import Cue, as_markup, format_subtitles, retimed
from ..transcripts.textgrid import format_textgrid
from ..transcripts.timeline import Tier, lanes
from .alignment import TIERS, format_hts, format_labels, tiers_of
from .cues import cues_of
from .document import Document, Passage, merged
from .result import format_ctm, segment_objects


def texts_of(document: Document, form: str, folder: Path) -> dict[str, str]:
    """The texts of the files to be saved in `folder`, by what each adds to the document's name.

    There is one, except that label files cannot hold several speakers.
    """
    if form in ("lab", "hts"):
        writer, tracks = format_labels if form == "lab" else format_hts, _tracks(document)
        return {
            name and f".{name}": writer(merged(document, passages))
            for name, passages in tracks.items()
        }
    if form == "eaf":
        return {"": _elan(document, folder)}
    if form in ("srt", "vtt"):
        return {"": _subtitles(document, form == "vtt")}
    return {"": {"textgrid": _textgrid, "json": _json, "ctm": _ctm}[form](document)}


def _json(document: Document) -> str:
    def objects(name: str) -> list[dict[str, Any]]:
        items = (
            item | ({"speaker": each.speaker} if document.timed or each.speaker else {})
            for each in document.passages
            for item in segment_objects(getattr(each.alignment, name))
        )
        return sorted(items, key=lambda item: item["start"])

    tiers, confidence = (
        {name: objects(name) for name in TIERS},
        merged(document, document.passages).confidence,
    )
    text = join_words(each["text"] for each in tiers["words"])
    record = {
        "id": document.id,
        "text": text,
        "seconds": document.seconds,
        "confidence": confidence,
    }
    return json.dumps(record | tiers, ensure_ascii=False) + "\n"


def _ctm(document: Document) -> str:
    """By channel, then by time, as sclite wants it."""
    words = [
        (each.side, word)
        for each in document.passages
        for word in each.alignment.words
        if word.end > word.start
    ]
    words.sort(key=lambda pair: (pair[0], pair[1].start))
    return "".join(format_ctm(document.id, [word], side) for side, word in words)


def _tracks(document: Document) -> dict[str, list[Passage]]:
    """Each speaker's passages. Those that overlap others of theirs go to a further track. A lone one has no name."""
    groups: dict[str, list[Passage]] = {}
    several_sides = len({each.side for each in document.passages}) > 1
    for each in document.passages:
        groups.setdefault(
            each.speaker or (f"channel {each.side}" if several_sides else "speaker"), []
        ).append(each)
    tracks: dict[str, list[Passage]] = {}
    for speaker, passages in groups.items():
        for lane in lanes(passages, lambda each: (each.start, each.end)):
            tracks[_unused(speaker, tracks)] = lane
    return tracks if len(tracks) > 1 else {"": list(document.passages)}


def _unused(name: str, taken: Collection[str], note: str = "") -> str:
    stem = f"{name} ({note})" if note else name
    candidates = (name, stem, *(f"{stem} {number}" for number in range(2, len(taken) + 3)))
    return next(each for each in candidates if each not in taken)


def _our_tiers(document: Document, *, states: bool) -> list[Tier]:
    tiers = []
    for name, passages in _tracks(document).items():
        speaker, own = (
            passages[0].speaker if passages else None,
            tiers_of(merged(document, passages)),
        )
        if document.draft or not states:
            del own["states"]
        if document.draft or (document.timed and not document.transcript):
            own = {
                "utterances": [Segment(each.written, each.start, each.end) for each in passages]
            } | own
        for kind, segments in own.items():
            turns = tuple(Turn(each.text, each.start, each.end) for each in segments)
            tiers.append(Tier(f"{name} - {kind}" if name else kind, turns, speaker))
    return tiers


def _with_users_tiers(document: Document, tiers: list[Tier]) -> list[Tier]:
    named = {each.name: each for each in tiers}
    for tier in document.transcript.tiers if document.transcript else ():
        turns = [
            replace(each, end=min(each.end, document.seconds))
            for each in tier.turns
            if each.text or tier.points
        ]
        for lane in [turns] if tier.points else lanes(turns, lambda each: (each.start, each.end)):
            name = _unused(
                tier.name,
                named,
                "original" if any(each.name == tier.name for each in tiers) else "",
            )
            named[name] = replace(tier, name=name, turns=tuple(lane))
    return list(named.values())


def _textgrid(document: Document) -> str:
    tiers = _with_users_tiers(document, _our_tiers(document, states=True))
    segments = {
        tier.name: [Segment(each.text, each.start, each.end) for each in tier.turns]
        for tier in tiers
    }
    return format_textgrid(segments, document.seconds, [tier.name for tier in tiers if tier.points])


def _elan(document: Document, folder: Path) -> str:
    """An ELAN transcript stays whole, with its types and the links between its tiers."""
    tiers, transcript = _our_tiers(document, states=False), document.transcript
    if not transcript or transcript.form != ".eaf":
        return format_elan(
            _with_users_tiers(document, tiers), document.audio, folder, offset=document.offset
        )
    taken = {each.name for each in transcript.tiers}
    tiers = [replace(each, name=_unused(each.name, taken, "aligned")) for each in tiers]
    return format_elan(
        tiers, document.audio, folder, parse_document(transcript.path, transcript.source)
    )


def _subtitles(document: Document, webvtt: bool) -> str:
    transcript = document.transcript
    if transcript and transcript.form == ".srt":
        spans: dict[int, tuple[float, float]] = {}
        for each in document.passages:
            heard = [word for word in each.alignment.words if word.end > word.start]
            if heard and each.cue is not None:
                spans[each.cue] = spans.get(each.cue, (heard[0].start,))[0], heard[-1].end
        return retimed(transcript.path, transcript.source, spans, webvtt)
    several, cues = len({each.speaker for each in document.passages}) > 1, []
    for each in document.passages:
        for cue in cues_of(_as_written(each, document), each.alignment.words):
            start, end = (cue.start, cue.end) if cue.end > cue.start else (each.start, each.end)
            cues.append(
                Cue(as_markup(cue.text, webvtt, each.speaker if several else None), start, end)
            )
    return format_subtitles(sorted(cues, key=lambda each: each.start), webvtt)


def _as_written(passage: Passage, document: Document) -> str:
    """Return a passage's text in the user's own code points. Of a plain transcript it holds only the cleaned words."""
    if document.timed or not document.transcript:
        return passage.written
    return " ".join(Spellings(document.transcript.source).restored(passage.written.split()))
