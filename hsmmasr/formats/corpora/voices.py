"""The inputs of diarization: whole recordings, and the turns of voices that have names."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import soundfile

from ...errors import HsmmasrError, file_error
from ...runtime.progress import silenced
from ...types.utterance import Utterance
from ..audio.in_memory import read_audio_data
from ..audio.media_types import find_media
from ..selection import Selection
from ..transcripts import rttm
from ..transcripts.speaker_turns import UNNAMED, read_speaker_turns
from ..transcripts.transcript import TIMED_SUFFIXES
from .corpus import AudioLike, CorpusLike, listed_utterances, read_inputs, utterance_of
from .naming import with_distinct_ids
from .recording import linked_recording

# A shorter turn, such as a slip of the mouse, tells nothing of a voice.
_MIN_TURN_SECONDS = 0.1


def read_named_turns(corpus: CorpusLike, selection: Selection | None = None) -> list[Utterance]:
    """Return those utterances of a corpus that name their speaker. They need no words."""
    if isinstance(corpus, str | os.PathLike):
        source = os.fspath(corpus)
        utterances = _read_turns(Path(corpus), selection or Selection())
    else:
        source = "the voices"
        utterances = listed_utterances(corpus)

    turns = [
        turn
        for turn in utterances
        if turn.speaker and (turn.end is None or turn.end - turn.start >= _MIN_TURN_SECONDS)
    ]
    if not turns:
        raise HsmmasrError(
            f"{source}: names no speakers; give a transcript with a tier for each, "
            "or a folder with a subfolder for each"
        )
    return turns


def whole_recordings(utterances: Iterable[Utterance]) -> list[Utterance]:
    """Replace the segments that a corpus cuts from a recording by that recording, once.

    Speakers can be told apart only by hearing all of it.
    """
    recordings: dict[object, Utterance] = {}
    for utterance in utterances:
        if utterance.origin.recording is None:
            recordings[utterance.id] = utterance
        else:
            whole = Utterance(utterance.recording, utterance.path, channel=utterance.channel)
            recordings.setdefault((whole.path, whole.channel), whole)
    return with_distinct_ids(list(recordings.values()))


@contextmanager
def as_recording(audio: AudioLike, sample_rate: int | None) -> Iterator[Utterance]:
    """Yield a recording that can be read in parts. Audio in memory goes to a temporary file."""
    recording = utterance_of(audio)
    if isinstance(audio, str | os.PathLike | Utterance):
        yield recording
        return

    signal = read_audio_data(audio, sample_rate)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "audio.w64")
        soundfile.write(path, signal.samples, signal.rate, subtype="FLOAT")
        yield replace(recording, path=path)


def _read_turns(path: Path, selection: Selection) -> list[Utterance]:
    if not path.exists():
        raise file_error(path, "no such file or folder")
    if path.is_file() and path.suffix.lower() in (rttm.SUFFIX, *TIMED_SUFFIXES):
        return _read_timed_file(path, selection.tiers)

    # Only a corpus that is read with its transcripts has the speakers of their turns.
    with suppress(HsmmasrError), silenced():
        utterances = listed_utterances(path, selection)
        if any(utterance.speaker for utterance in utterances):
            return utterances
    return read_inputs([path], selection)


def _read_timed_file(path: Path, tiers: Sequence[str]) -> list[Utterance]:
    """Return the turns of a file whose recordings lie beside it, the empty turns included."""
    utterances = []
    for recording in read_speaker_turns(path, tiers):
        audio = find_media(recording.id, path.parent) or find_media(path.stem, path.parent)
        audio = audio or linked_recording(path)
        if audio is None:
            raise file_error(path, f"has no recording called {recording.id} beside it")

        for turn in recording.turns:
            speaker = None if turn.text == UNNAMED else turn.text
            utterances.append(
                Utterance(recording.id, audio, speaker=speaker, start=turn.start, end=turn.end)
            )
    return utterances
