"""Reading a long recording a window at a time, with what the detector of speech finds in each.

Frames are those of the detector.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..errors import HsmmasrError, file_error
from ..formats.audio.files import may_last_beyond, read_audio, segment_duration
from ..runtime.progress import silenced
from ..types.audio import Audio
from ..types.utterance import Utterance, describe_location
from .speech_detector import CONTEXT_FRAMES, FRAME_RATE, SoundProbabilities, detect_sounds

# A longer recording is not held in memory whole.
LONG_SECONDS = 120
# No codec fits so much speech into fewer bytes, so a smaller file need not be opened.
_MIN_LONG_BYTES = 60_000


@dataclass(frozen=True)
class Window:
    """Some frames of a recording.

    Attributes:
        first: The number of its first frame.
        frames: How many it has.
        recording_seconds: The length of the whole recording.
    """

    first: int
    frames: int
    recording_seconds: float


@dataclass(frozen=True)
class WindowContents:
    """What a window holds.

    Attributes:
        audio: Its audio, with the detector's context on either side where there is any.
        lead_frames: The number of frames of context before the window's own.
        sounds: The probabilities of speech and music in its own frames.
    """

    audio: Audio
    lead_frames: int
    sounds: SoundProbabilities


def may_be_long(recording: Utterance) -> bool:
    """Return whether a recording seems to last over `LONG_SECONDS`, without reading all of it."""
    if recording.end is not None:
        return recording.end - recording.start > LONG_SECONDS
    try:
        if recording.path.stat().st_size < _MIN_LONG_BYTES:
            return False
        with silenced():
            return may_last_beyond(recording.path, recording.start + LONG_SECONDS)
    except (OSError, HsmmasrError):
        return False  # The error is reported when the recording is read.


def recording_windows(recording: Utterance, frames: int) -> tuple[float, list[Window]]:
    """Return a recording's length in seconds, and the windows of so many frames that cover it."""
    seconds = segment_duration(recording.path, recording.start, recording.end)
    if seconds * FRAME_RATE < 1:
        milliseconds = max(1000 * seconds, 0)
        raise file_error(describe_location(recording), f"too short: {milliseconds:.0f} ms of audio")

    total_frames = math.ceil(seconds * FRAME_RATE)
    starts = range(0, total_frames, frames)
    return seconds, [Window(first, min(frames, total_frames - first), seconds) for first in starts]


def read_window(recording: Utterance, window: Window, max_rate: int) -> WindowContents:
    """Read a window's audio at no more than a sample rate, and detect the speech in it."""
    lead_frames = min(CONTEXT_FRAMES, window.first)
    start = (window.first - lead_frames) / FRAME_RATE
    end = (window.first + window.frames + CONTEXT_FRAMES) / FRAME_RATE
    audio = read_audio(
        recording.path,
        recording.start + start,
        recording.start + min(end, window.recording_seconds),
        max_rate,
        recording.channel,
    )

    # Resampling rounds the length, so the very last frame may be lacking.
    own_frames = lead_frames + np.arange(window.frames)
    sounds = np.take(detect_sounds(audio), own_frames, axis=1, mode="clip")
    return WindowContents(audio, lead_frames, SoundProbabilities(*sounds))
