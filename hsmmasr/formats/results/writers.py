"""A document in each output format: JSON, CTM, label files, TextGrid, ELAN, subtitles and HTML.

Where the user's transcript is in a like format, the output keeps it: its tiers stand beside ours,
and its subtitles only get new times.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...types.segment import Segment
from ...types.utterance import Turn
from ...types.words import join_words
from ..spellings import Spellings
from ..transcripts.elan import parse_elan_document
from ..transcripts.elan_writer import format_elan
from ..transcripts.subtitles import Cue, as_cue_markup, format_subtitles, retime_subtitles
from ..transcripts.textgrid import format_textgrid
from ..transcripts.timeline import Tier, split_into_lanes
from .alignment import TIER_NAMES, annotation_tiers, format_hts, format_labels
from .cues import split_into_subtitles, with_time_to_read
from .document import Document, Passage, merge_passages
from .forms import LINE_WIDTH
from .page.contents import format_document_page
from .result import format_recording_ctm, json_line, segment_record


def format_document(
    document: Document, form: str, folder: Path, line_width: int = LINE_WIDTH
) -> dict[str, str]:
    """Return the texts of a document's files, which are to be saved in `folder`.

    Each key is what a file adds to the document's name. Mostly there is one file, with the key
    `""`. But a label file cannot hold several speakers, so each then gets one, such as `.Ann`.
    """
    match form:
        case "lab" | "hts":
            return _format_label_files(document, form)
        case "json":
            text = _format_json(document)
        case "ctm":
            text = _format_ctm(document)
        case "textgrid":
            text = _format_textgrid(document)
        case "eaf":
            text = _format_elan(document, folder)
        case "srt" | "vtt":
            text = _format_subtitles(document, line_width, webvtt=form == "vtt")
        case "html":
            text = format_document_page(document)
        case _:
            raise KeyError(form)
    return {"": text}


def _format_label_files(document: Document, form: str) -> dict[str, str]:
    formatter = format_labels if form == "lab" else format_hts
    texts = {}
    for track_name, passages in _speaker_tracks(document).items():
        name_ending = f".{track_name}" if track_name else ""
        texts[name_ending] = formatter(merge_passages(document, passages))
    return texts


def _format_json(document: Document) -> str:
    tiers = {name: _json_tier(document, name) for name in TIER_NAMES}
    record = {
        "id": document.id,
        "text": join_words(word["text"] for word in tiers["words"]),
        "seconds": document.seconds,
        "confidence": merge_passages(document, document.passages).confidence,
        **tiers,
    }
    return json_line(record)


def _json_tier(document: Document, tier_name: str) -> list[dict[str, Any]]:
    """Return all passages' segments of one tier as objects for JSON, in order of time."""
    records = []
    for passage in document.passages:
        for segment in getattr(passage.alignment, tier_name):
            record = segment_record(segment)
            if document.timed or passage.speaker:
                record["speaker"] = passage.speaker
            records.append(record)
    return sorted(records, key=lambda record: record["start"])


def _format_ctm(document: Document) -> str:
    words: list[tuple[str, Segment]] = []
    for passage in document.passages:
        words += [(passage.side, word) for word in _spoken_words(passage)]
    return format_recording_ctm(document.id, words)


def _spoken_words(passage: Passage) -> list[Segment]:
    """Return a passage's words without the missing ones, which have no length."""
    return [word for word in passage.alignment.words if word.end > word.start]


# Formats with tiers


def _format_textgrid(document: Document) -> str:
    tiers = _add_users_tiers(document, _aligned_tiers(document, with_states=True))

    segments_by_tier = {}
    for tier in tiers:
        segments = [Segment(turn.text, turn.start, turn.end) for turn in tier.turns]
        segments_by_tier[tier.name] = segments

    point_tiers = [tier.name for tier in tiers if tier.points]
    return format_textgrid(segments_by_tier, document.seconds, point_tiers)


def _format_elan(document: Document, folder: Path) -> str:
    tiers = _aligned_tiers(document, with_states=False)
    transcript = document.transcript
    if transcript is None or transcript.form != ".eaf":
        tiers = _add_users_tiers(document, tiers)
        return format_elan(tiers, document.audio, folder, offset=document.offset)

    # An ELAN transcript stays whole, with its types and the links between its tiers. So where two
    # names clash, it is our tier that is renamed.
    users_names = {tier.name for tier in transcript.tiers}
    tiers = [replace(tier, name=_unused_name(tier.name, users_names, "aligned")) for tier in tiers]
    users_document = parse_elan_document(transcript.path, transcript.source)
    return format_elan(tiers, document.audio, folder, users_document)


def _speaker_tracks(document: Document) -> dict[str, list[Passage]]:
    """Divide the passages into named tracks, each of one speaker and without overlaps.

    Passages that overlap others of the same speaker go to a further track, such as `Ann 2`. If one
    track holds everything, its name is empty.
    """
    has_several_channels = len({passage.side for passage in document.passages}) > 1
    passages_by_speaker: dict[str, list[Passage]] = defaultdict(list)
    for passage in document.passages:
        default_name = f"channel {passage.side}" if has_several_channels else "speaker"
        passages_by_speaker[passage.speaker or default_name].append(passage)

    tracks: dict[str, list[Passage]] = {}
    for speaker, passages in passages_by_speaker.items():
        for lane in split_into_lanes(passages, lambda passage: (passage.start, passage.end)):
            tracks[_unused_name(speaker, tracks)] = lane

    if len(tracks) <= 1:
        return {"": list(document.passages)}
    return tracks


def _aligned_tiers(document: Document, *, with_states: bool) -> list[Tier]:
    """Return the tiers that we make, with names such as `words` or `Ann - words`."""
    # Whole passages get a tier for a person to correct, or where no tier of the user's shows them.
    with_utterances = document.is_draft or (document.timed and document.transcript is None)

    tiers = []
    for track_name, passages in _speaker_tracks(document).items():
        segments_by_kind = {}
        if with_utterances:
            segments_by_kind["utterances"] = [
                Segment(passage.written, passage.start, passage.end) for passage in passages
            ]
        segments_by_kind |= annotation_tiers(merge_passages(document, passages))
        if document.is_draft or not with_states:
            del segments_by_kind["states"]

        speaker = passages[0].speaker if passages else None
        for kind, segments in segments_by_kind.items():
            name = f"{track_name} - {kind}" if track_name else kind
            tiers.append(Tier(name=name, turns=as_turns(segments), speaker=speaker))
    return tiers


def as_turns(segments: Iterable[Segment]) -> tuple[Turn, ...]:
    """Return segments in the form that a `Tier` holds."""
    return tuple(Turn(segment.text, segment.start, segment.end) for segment in segments)


def _add_users_tiers(document: Document, our_tiers: list[Tier]) -> list[Tier]:
    """Return our tiers, and then those of the user's transcript under names that are free."""
    tiers_by_name = {tier.name: tier for tier in our_tiers}
    our_names = set(tiers_by_name)

    users_tiers = document.transcript.tiers if document.transcript else ()
    for tier in users_tiers:
        note = "original" if tier.name in our_names else ""
        for turns in _writable_lanes(tier, document.seconds):
            name = _unused_name(tier.name, tiers_by_name, note)
            tiers_by_name[name] = replace(tier, name=name, turns=tuple(turns))
    return list(tiers_by_name.values())


def _writable_lanes(tier: Tier, seconds: float) -> Sequence[list[Turn]]:
    """Return a tier's turns, clipped to the audio, in lists in which no intervals overlap."""
    turns = [replace(turn, end=min(turn.end, seconds)) for turn in tier.turns]
    if tier.points:
        return [turns]

    labelled = [turn for turn in turns if turn.text]
    return split_into_lanes(labelled, lambda turn: (turn.start, turn.end))


def _unused_name(name: str, taken: Collection[str], note: str = "") -> str:
    """Return the first free name of `name`, `name (note)`, `name (note) 2` and so on."""
    annotated = f"{name} ({note})" if note else name
    numbered = (f"{annotated} {number}" for number in itertools.count(2))
    candidates = itertools.chain([name, annotated], numbered)
    return next(candidate for candidate in candidates if candidate not in taken)


# Subtitles


def _format_subtitles(document: Document, width: int, *, webvtt: bool) -> str:
    transcript = document.transcript
    if transcript is not None and transcript.form == ".srt":
        return retime_subtitles(
            transcript.path, transcript.source, _cue_spans(document), webvtt=webvtt
        )

    subtitles = []
    for passage in document.passages:
        written = _text_as_written(passage, document)
        words = passage.alignment.words
        for subtitle in split_into_subtitles(written, words, width, passage.speaker):
            # One whose words are all missing has no length, so it takes its passage's times.
            if subtitle.end <= subtitle.start:
                subtitle = replace(subtitle, start=passage.start, end=passage.end)
            subtitles.append(subtitle)

    has_several_speakers = len({subtitle.speaker for subtitle in subtitles}) > 1
    cues = []
    for subtitle in with_time_to_read(subtitles, width, document.seconds):
        speaker = subtitle.speaker if has_several_speakers else None
        first_line, *other_lines = subtitle.lines(width)
        lines = [as_cue_markup(first_line, webvtt=webvtt, speaker=speaker)]
        lines += [as_cue_markup(line, webvtt=webvtt) for line in other_lines if line]
        cues.append(Cue(text="\n".join(lines), start=subtitle.start, end=subtitle.end))
    return format_subtitles(cues, webvtt=webvtt)


def _cue_spans(document: Document) -> dict[int, tuple[float, float]]:
    """Return when the speech of each of the user's subtitles starts and ends, by its index."""
    spans: dict[int, tuple[float, float]] = {}
    for passage in document.passages:
        words = _spoken_words(passage)
        if not words or passage.cue is None:
            continue

        # A subtitle with several speakers has a passage for each, and starts with the first.
        start = words[0].start
        if passage.cue in spans:
            start, _ = spans[passage.cue]
        spans[passage.cue] = (start, words[-1].end)
    return spans


def _text_as_written(passage: Passage, document: Document) -> str:
    """Return a passage's text in the user's own code points."""
    if document.timed or document.transcript is None:
        return passage.written

    # A passage from a plain transcript holds only the cleaned words.
    spellings = Spellings(document.transcript.source)
    return " ".join(spellings.restored(passage.written.split()))
