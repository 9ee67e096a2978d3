"""From the detector's frames to blocks of speech, and from the blocks' speakers to turns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..features.speech_detector import (
    CLEAR_SPEECH,
    FRAME_RATE,
    SoundProbabilities,
    possible_speech,
    runs_of,
)
from ..types.segment import Segment
from .blocks import BLOCK_FRAMES, block_means

# A run of frames is speech if its probabilities all exceed this, and some frame is clearly speech.
_SPEECH_PROBABILITY = 0.15
# A block tells of a voice if at least this share of its frames is speech.
_MIN_SPEECH_SHARE = 0.5
# A turn goes on through a pause that is shorter than this.
_MIN_PAUSE_SECONDS = 1.0
# It begins this long before its speech and ends as long after it, where there is room.
_MARGIN_SECONDS = 0.1


def speech_frames(sounds: SoundProbabilities) -> np.ndarray:
    """Return a mask of the frames in which somebody speaks, of shape (frames,)."""
    is_speech = (sounds.speech > _SPEECH_PROBABILITY) & possible_speech(sounds)
    for first, end in runs_of(is_speech):
        is_speech[first:end] = sounds.speech[first:end].max() > CLEAR_SPEECH
    return is_speech


def speech_blocks(is_speech: np.ndarray) -> np.ndarray:
    """Return the numbers of the blocks that are mostly speech, given a mask of the frames."""
    return np.flatnonzero(block_means(is_speech)[:, 0] >= _MIN_SPEECH_SHARE)


def make_turns(
    is_speech: np.ndarray, blocks: np.ndarray, names: Sequence[str], seconds: float
) -> tuple[Segment, ...]:
    """Return the turns of a recording, in which each frame of speech has its nearest block's name.

    Args:
        is_speech: A mask of the frames.
        blocks: The numbers of the blocks of speech, of which there is at least one.
        names: The speaker of each of those.
        seconds: The length of the recording.
    """
    # The midpoints between the blocks' centres divide the frames among the blocks.
    frames = np.flatnonzero(is_speech)
    centres = (blocks + 0.5) * BLOCK_FRAMES
    midpoints = (centres[:-1] + centres[1:]) / 2
    nearest = np.searchsorted(midpoints, frames + 0.5)
    distinct_names, speakers = np.unique(names, return_inverse=True)
    frame_speakers = speakers[nearest]

    # A turn ends where the speaker changes, or at a long pause.
    speaker_changes = np.diff(frame_speakers) != 0
    is_long_pause = np.diff(frames) > _MIN_PAUSE_SECONDS * FRAME_RATE
    firsts = np.append(0, np.flatnonzero(speaker_changes | is_long_pause) + 1)
    lasts = np.append(firsts[1:], len(frames)) - 1
    starts = frames[firsts] / FRAME_RATE
    ends = (frames[lasts] + 1) / FRAME_RATE

    # The margins of neighbouring turns may meet in the middle of the pause, but not overlap.
    middles = (ends[:-1] + starts[1:]) / 2
    earliest_starts = np.append(0, middles)
    latest_ends = np.append(middles, np.inf)
    starts = np.maximum(starts - _MARGIN_SECONDS, earliest_starts).round(2)
    ends = np.minimum(ends + _MARGIN_SECONDS, latest_ends).round(2)
    ends = np.minimum(ends, seconds)

    turn_names = distinct_names[frame_speakers[firsts]]
    return tuple(map(Segment, turn_names.tolist(), starts.tolist(), ends.tolist()))


def with_speakers(segments: Sequence[Segment], turns: Sequence[Segment]) -> tuple[Segment, ...]:
    """Give each word the speaker of the turn that it overlaps most, or else of the nearest turn."""
    if not turns:
        return tuple(segments)
    starts = np.array([turn.start for turn in turns])
    ends = np.array([turn.end for turn in turns])

    attributed = []
    for segment in segments:
        # Where the two do not meet, this is minus their distance.
        overlaps = np.minimum(ends, segment.end) - np.maximum(starts, segment.start)
        attributed.append(replace(segment, speaker=turns[overlaps.argmax()].text))
    return tuple(attributed)
