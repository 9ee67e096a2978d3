"""One recording and its transcript, as utterances."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

from ...errors import file_error
from ...types.utterance import Origin, Utterance
from ...types.words import split_words
from ..audio.media_types import find_media
from ..selection import Selection
from ..text import read_text
from ..transcripts.elan import DECLARATION, linked_media, parse_document
from ..transcripts.stm import parse_stm
from ..transcripts.transcript import REFUSED_SUFFIXES, TIMED_SUFFIXES, open_transcript
from .utterance import make_id

# Where a recording has several transcripts, the first of these is read.
TRANSCRIPT_SUFFIXES = (".txt", ".lab", *TIMED_SUFFIXES, ".tsv", ".csv", *REFUSED_SUFFIXES)


def transcribed(recording: Utterance, path: Path, selection: Selection) -> list[Utterance]:
    """The recording with its words or, where they have times, each turn. Turns are numbered in order of time."""
    speech = open_transcript(path, recording.path).speech(selection)
    if isinstance(speech, str):
        return [replace(recording, words=split_words(speech), transcript=path)]
    alone = len(speech) == 1
    return [
        replace(
            recording,
            id=recording.id if alone else f"{recording.id}-{number:04}",
            words=split_words(turn.text),
            speaker=speaker or recording.speaker,
            start=turn.start,
            end=None if turn.end == math.inf else turn.end,
            transcript=path,
            channel=turn.channel,
            origin=Origin(recording.id, turn=turn, speaker=speaker),
        )
        for number, (speaker, turn) in enumerate(speech, 1)
    ]


def read_transcript(path: Path) -> tuple[str, ...]:
    """All the words of a transcript in any format."""
    speech = open_transcript(path).speech()
    return split_words(
        speech if isinstance(speech, str) else " ".join(turn.text for _, turn in speech)
    )


def whole(audio: Path) -> Utterance:
    return Utterance(make_id(audio.stem), audio)


def read_timed(path: Path, selection: Selection) -> list[Utterance]:
    """A timed transcript given without its recordings, which are looked for beside it."""
    if path.suffix.lower() == ".stm":
        names = dict.fromkeys(each.recording for each in parse_stm(path, read_text(path)))
        folders = (
            path.parent,
            *(
                folder / each
                for folder in (path.parent, path.parent / "..")
                for each in ("wav", "sph")
            ),
        )
        recordings = [find_media(name, *folders) or path.parent / f"{name}.wav" for name in names]
    elif audio := find_media(path.stem, path.parent) or linked_recording(path):
        recordings = [audio]
    else:
        raise file_error(path, "has no recording of the same name beside it")
    return [each for audio in recordings for each in transcribed(whole(audio), path, selection)]


def linked_recording(path: Path) -> Path | None:
    """The one that an ELAN file names, there or beside it. Audio comes before video."""
    if path.suffix.lower() != ".eaf":
        return None
    names = [
        name.replace("\\", "/")
        for name, _ in linked_media(parse_document(path, read_text(path, DECLARATION)))
    ]
    names.sort(key=lambda name: not name.lower().endswith(".wav"))
    found = (
        find_media(each, path.parent)
        for name in names
        for each in (name.rpartition("/")[2], name)
        if each
    )
    return next(filter(None, found), None)
