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
from ..transcripts.elan import XML_ENCODING, linked_media, parse_elan_document
from ..transcripts.stm import parse_stm
from ..transcripts.transcript import REFUSED_SUFFIXES, TIMED_SUFFIXES, open_transcript
from .naming import make_id

# Where a recording has several transcripts, the first of these is read.
TRANSCRIPT_SUFFIXES = (".txt", ".lab", *TIMED_SUFFIXES, ".tsv", ".csv", *REFUSED_SUFFIXES)


def whole_recording(audio: Path) -> Utterance:
    """Return the utterance that is all of an audio file, and is named after it."""
    return Utterance(id=make_id(audio.stem), path=audio)


def attach_transcript(recording: Utterance, path: Path, selection: Selection) -> list[Utterance]:
    """Return the recording with its words or, where they have times, an utterance for each turn.

    Turns are numbered in order of time: `talk-0001`, `talk-0002`.
    """
    speech = open_transcript(path, recording.path).speech(selection)
    if isinstance(speech, str):
        return [replace(recording, words=split_words(speech), transcript=path)]

    return [
        replace(
            recording,
            id=recording.id if len(speech) == 1 else f"{recording.id}-{number:04}",
            words=split_words(turn.text),
            speaker=speaker or recording.speaker,
            start=turn.start,
            end=None if turn.end == math.inf else turn.end,
            transcript=path,
            channel=turn.channel,
            origin=Origin(recording=recording.id, turn=turn, speaker=speaker),
        )
        for number, (speaker, turn) in enumerate(speech, 1)
    ]


def read_transcript(path: Path) -> tuple[str, ...]:
    """Return all the words of a transcript in any format."""
    speech = open_transcript(path).speech()
    if isinstance(speech, str):
        return split_words(speech)
    return split_words(" ".join(turn.text for _, turn in speech))


def read_timed_transcript(path: Path, selection: Selection) -> list[Utterance]:
    """Return the utterances of a timed transcript, whose recordings are looked for beside it."""
    if path.suffix.lower() == ".stm":
        recordings = _stm_recordings(path)
    elif audio := find_media(path.stem, path.parent) or linked_recording(path):
        recordings = [audio]
    else:
        raise file_error(path, "has no recording of the same name beside it")

    utterances = []
    for recording in recordings:
        utterances += attach_transcript(whole_recording(recording), path, selection)
    return utterances


def linked_recording(path: Path) -> Path | None:
    """Return the recording that an ELAN file links to, or None for any other file.

    It is sought beside the file, and then where the link points. A WAV file goes before a video.
    """
    if path.suffix.lower() != ".eaf":
        return None
    document = parse_elan_document(path, read_text(path, XML_ENCODING))
    links = [location.replace("\\", "/") for location, _ in linked_media(document)]
    links.sort(key=lambda link: not link.lower().endswith(".wav"))

    for link in links:
        file_name = link.rpartition("/")[2]
        for name in filter(None, (file_name, link)):
            if audio := find_media(name, path.parent):
                return audio
    return None


def _stm_recordings(path: Path) -> list[Path]:
    """Return the recordings that an STM file names. TED-LIUM has `sph/` next to `stm/`."""
    folder = path.parent
    folders = (folder, folder / "wav", folder / "sph", folder / "../wav", folder / "../sph")
    names = dict.fromkeys(line.recording for line in parse_stm(path, read_text(path)))
    return [find_media(name, *folders) or folder / f"{name}.wav" for name in names]
