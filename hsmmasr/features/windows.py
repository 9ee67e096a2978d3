"""Reading a long recording a window at a time, with what the detector of speech finds in each.

Frames are those of the detector.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..errors import file_error
from ..formats.audio.files import decoded_duration, read_audio, read_duration
from ..types.audio import Audio
from ..types.utterance import Utterance, describe_location
from .speech_detector import CONTEXT_FRAMES, FRAME_RATE, SoundProbabilities, detect_sounds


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


def recording_windows(recording: Utterance, frames: int) -> tuple[float, list[Window]]:
    """Return a recording's length in seconds, and the windows of so many frames that cover it."""
    if recording.end is None:
        seconds = decoded_duration(recording.path) - recording.start
    else:
        seconds = min(recording.end, read_duration(recording.path)) - recording.start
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
