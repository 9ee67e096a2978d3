"""Blocks, the steps of time at which speakers are told apart."""

from __future__ import annotations

import numpy as np

from ..features.speech_detector import FRAME_RATE

# A block has this many frames of the encoder, which has the frame rate of the detector of speech.
BLOCK_FRAMES = 10
BLOCK_SECONDS = BLOCK_FRAMES / FRAME_RATE


def block_means(frames: np.ndarray) -> np.ndarray:
    """Average values of shape (frames, ...) over each block, and return (blocks, columns).

    The last block may have fewer frames.
    """
    values = frames.reshape(len(frames), -1)
    starts = range(0, len(values), BLOCK_FRAMES)
    return np.array([values[start : start + BLOCK_FRAMES].mean(0, np.float32) for start in starts])
