"""Cutting a signal into windows and taking their power spectra."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# A block of this many frames and its spectra stay in the processor's cache.
_BLOCK_FRAMES = 256
# This is the size that python_speech_features uses, whose MFCCs ours equal.
_MIN_FFT_SIZE = 512


def frame_count(samples: int, window: int, shift: int) -> int:
    """Return the number of frames in a signal. All arguments are numbers of samples.

    A window starts after every `shift` until one reaches the end. That one is padded with zeros.
    """
    return 1 + math.ceil(max(samples - window, 0) / shift)


def fft_size(window: int) -> int:
    """Return the power of two that a window of this many samples is padded to."""
    return max(_MIN_FFT_SIZE, 1 << (window - 1).bit_length())


def power_spectra(signal: np.ndarray, window: np.ndarray, shift: int) -> Iterator[np.ndarray]:
    """Yield |FFT|² of each frame, in float32 blocks of shape (frames, fft_size / 2 + 1)."""
    length = len(window)
    size = fft_size(length)
    total_frames = frame_count(len(signal), length, shift)
    # NumPy transforms in single precision only if it also normalizes, so the window undoes that.
    scaled_window = (window * math.sqrt(size)).astype(np.float32)

    for first in range(0, total_frames, _BLOCK_FRAMES):
        # Take the block's samples, with zeros past the end of the signal.
        frames = min(_BLOCK_FRAMES, total_frames - first)
        block = np.zeros((frames - 1) * shift + length, np.float32)
        samples = signal[first * shift :][: len(block)]
        block[: len(samples)] = samples

        # Window each frame into a row of the FFT's size.
        padded = np.zeros((frames, size), np.float32)
        frame_samples = sliding_window_view(block, length)[::shift]
        np.multiply(frame_samples, scaled_window, out=padded[:, :length])

        spectra = np.fft.rfft(padded, norm="ortho")
        yield np.square(spectra.real) + np.square(spectra.imag)
