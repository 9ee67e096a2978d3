"""Reading who speaks when from RTTM, or from any timed transcript, whatever its words are."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ...errors import file_error
from ...types.diarization import Diarization
from ...types.segment import Segment
from ..corpora.naming import make_id
from ..selection import Selection
from . import rttm
from .speech_tiers import tier_speaker
from .stm import parse_stm
from .timeline import Tier
from .transcript import TIMED_SUFFIXES, Transcript, open_transcript

# A turn whose speaker has no name is taken to be this one's.
UNNAMED = "speaker"


def read_speaker_turns(path: Path, tiers: Sequence[str] = ()) -> list[Diarization]:
    """Return the turns of each recording that a file, or the files in a folder, describe.

    Of a recording's several files in a folder, the RTTM is read. `tiers` names the tiers of speech.
    """
    if not path.is_dir():
        return _read_file(path, tiers)

    recordings: dict[str, Diarization] = {}
    files = sorted(path.rglob("*"))
    for suffix in (rttm.SUFFIX, *TIMED_SUFFIXES):
        for file in files:
            is_wanted = file.suffix.lower() == suffix and not file.name.startswith(".")
            if is_wanted and make_id(file.stem) not in recordings:
                for recording in _read_file(file, tiers):
                    recordings.setdefault(recording.id, recording)
    if not recordings:
        raise file_error(path, "holds no RTTM files or timed transcripts")
    return list(recordings.values())


def _read_file(path: Path, tiers: Sequence[str]) -> list[Diarization]:
    if path.suffix.lower() == rttm.SUFFIX:
        return rttm.read_rttm(path)

    transcript = open_transcript(path)
    if transcript.form == ".stm":
        return _stm_recordings(transcript)
    if not transcript.tiers:
        raise file_error(path, "has no times; give RTTM, or a timed transcript such as ELAN's")

    turns = _turns_of(transcript, tiers)
    return [Diarization(make_id(path.stem), tuple(sorted(turns, key=lambda turn: turn.start)))]


def _stm_recordings(transcript: Transcript) -> list[Diarization]:
    lines = [line for line in parse_stm(transcript.path, transcript.source) if not line.ignored]
    lines.sort(key=lambda line: line.start)

    turns: dict[str, list[Segment]] = {}
    for line in lines:
        turns.setdefault(line.recording, []).append(Segment(line.speaker, line.start, line.end))
    return [Diarization(recording, tuple(spans)) for recording, spans in turns.items()]


def _turns_of(transcript: Transcript, tier_names: Sequence[str]) -> list[Segment]:
    """Return a transcript's turns, those that are still to be transcribed included."""
    if not any(map(_has_words, transcript.tiers)):
        tiers = [tier for tier in transcript.tiers if not tier.parent and not tier.points]
        tiers = [tier for tier in tiers if not tier_names or tier.name in tier_names]
        return [
            Segment(tier_speaker(tier, is_only_tier=False) or UNNAMED, turn.start, turn.end)
            for tier in tiers
            for turn in tier.turns
            if turn.text or transcript.form == ".eaf"  # Elsewhere, an empty interval is a pause.
        ]

    # One short tier of words would otherwise be read as a text without times.
    speech = transcript.speech(Selection.of(tier_names))
    if isinstance(speech, str):
        (tier, *_) = filter(_has_words, transcript.tiers)
        speaker = tier_speaker(tier, is_only_tier=True)
        speech = [(speaker, turn) for turn in tier.turns if turn.text.strip()]
    return [Segment(speaker or UNNAMED, turn.start, turn.end) for speaker, turn in speech]


def _has_words(tier: Tier) -> bool:
    return any(character.isalnum() for turn in tier.turns for character in turn.text)
