"""Cutting a signal into windows and taking their power spectra."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

# Small enough that a block's spectra stay in the processor's cache.
_BLOCK_FRAMES = 256


def frame_count(samples: int, window: int, shift: int) -> int:
    """Windows start at every `shift` samples until one reaches the end; the last is padded with zeros."""
    return 1 + math.ceil(max(samples - window, 0) / shift)


def fft_size(window: int) -> int:
    return max(512, 1 << (window - 1).bit_length())


def power_spectra(signal: np.ndarray, window: np.ndarray, shift: int) -> Iterator[np.ndarray]:
    """|FFT|² of each frame, in blocks of shape (frames, fft_size / 2 + 1)."""
    length, size = len(window), fft_size(len(window))
    count = frame_count(len(signal), length, shift)
    padded = np.zeros((min(count, _BLOCK_FRAMES), size), np.float32)
    for first in range(0, count, _BLOCK_FRAMES):
        frames = min(_BLOCK_FRAMES, count - first)
        span = (frames - 1) * shift + length
        piece = signal[first * shift : first * shift + span]
        if len(piece) < span:
            piece = np.concatenate([piece, np.zeros(span - len(piece), np.float32)])
        windows = np.lib.stride_tricks.as_strided(piece, (frames, length), (shift * piece.strides[0], piece.strides[0]))
        np.multiply(windows, window, out=padded[:frames, :length])
        # With a scaling norm NumPy transforms in float32; the default norm goes through float64.
        parts = np.fft.rfft(padded[:frames], norm="forward").view(np.float32)
        parts *= size
        parts *= parts
        yield parts[:, 0::2] + parts[:, 1::2]
