"""From the scan of a recording to its speakers' turns."""

from __future__ import annotations

import numpy as np

from ..runtime.progress import log
from ..types.diarization import Diarization
from ..types.utterance import Utterance
from .clustering import UNKNOWN, SpeechBlocks, cluster_speakers
from .naming import NamedVoices, block_names, matching_names
from .scan import Scan
from .speaker_model import SpeakerModel
from .turns import make_turns, speech_blocks, speech_frames
from .voices import VoiceStatistics


def find_turns(
    model: SpeakerModel,
    recording: Utterance,
    scan: Scan,
    speaker_count: int | None,
    voices: NamedVoices | None,
) -> Diarization:
    """Return who speaks when. The number of speakers is found unless it is given."""
    is_speech = speech_frames(scan.sounds)
    blocks = speech_blocks(is_speech)
    if not len(blocks):
        return Diarization(recording.id, ())

    known_names: list[str] = []
    known = np.full(len(blocks), UNKNOWN)
    if voices:
        known_names, known = voices.known_speakers(recording, blocks)

    speech = SpeechBlocks(
        vectors=scan.vectors[blocks],
        precedes_pause=np.diff(blocks, append=blocks[-1]) > 1,
        known=known,
    )
    labels = cluster_speakers(model, speech, speaker_count)

    names = {}
    if voices:
        speakers = VoiceStatistics.of(speech.vectors, np.eye(labels.max() + 1)[labels])
        names = matching_names(speakers, voices, known_names)
    speaker_names = block_names(labels, names, reserved=voices.names if voices else ())

    diarization = Diarization(
        recording.id, make_turns(is_speech, blocks, speaker_names, scan.seconds)
    )
    found_count = len(diarization.speakers)
    if speaker_count not in (None, found_count):
        log.warning("%s: has %d speakers, and not %d", recording.id, found_count, speaker_count)
    return diarization
