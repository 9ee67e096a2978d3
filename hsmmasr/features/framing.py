"""Cutting a signal into windows and taking their power spectra."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ..kernels import simd
from ..kernels.jit import kernel, subroutine
from ..kernels.memory import aligned_empty

# A block of this many frames and its spectra stay in the processor's cache.
_BLOCK_FRAMES = 256
# So many frames are transformed together, one in each lane of the vectors.
_LANES = 8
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
    padded_window = np.zeros(size, np.float32)
    padded_window[:length] = window
    work = aligned_empty(size, _LANES)

    for first in range(0, total_frames, _BLOCK_FRAMES):
        frames = min(_BLOCK_FRAMES, total_frames - first)
        whole_frames = -(-frames // _LANES) * _LANES

        # Take the block's samples, with zeros past the end of the signal.
        block = np.zeros((whole_frames - 1) * shift + size, np.float32)
        samples = signal[first * shift :][: (frames - 1) * shift + length]
        block[: len(samples)] = samples

        powers = np.empty((size // 2 + 1, whole_frames), np.float32)
        _transform_frames(block, padded_window, shift, _fft_tables(size), work, powers)
        yield powers.T[:frames]


class _FftTables(NamedTuple):
    """The constants of a real FFT of N points.

    Attributes:
        order: (N/2,) The numbers below N/2, each with its bits reversed.
        cosines: (N/2 + 1,) cos(2πk/N).
        sines: (N/2 + 1,) sin(2πk/N).
    """

    order: np.ndarray
    cosines: np.ndarray
    sines: np.ndarray


@cache
def _fft_tables(size: int) -> _FftTables:
    order = np.zeros(1, np.int64)
    while len(order) < size // 2:
        order = np.append(2 * order, 2 * order + 1)
    angles = 2 * np.pi * np.arange(size // 2 + 1) / size
    return _FftTables(order, np.cos(angles).astype(np.float32), np.sin(angles).astype(np.float32))


@kernel
def _transform_frames(
    samples: np.ndarray,
    window: np.ndarray,
    shift: int,
    tables: _FftTables,
    work: np.ndarray,
    powers: np.ndarray,
) -> None:
    """Set powers[k, t] = |Σ_n samples[t·shift + n] · window[n] · exp(−2πi·nk/N)|².

    The vectors run across frames, which is several times faster than NumPy's FFT of one frame after
    another. A frame's even and odd samples are the two parts of a complex signal z of N/2 points.

    Args:
        samples: At least (frames − 1) · shift + N of them.
        window: Of shape (N,).
        shift: The distance between frames.
        tables: The constants for N points.
        work: Scratch of shape (N, _LANES). Rows 2n and 2n + 1 hold the two parts of z[n].
        powers: The result, of shape (N/2 + 1, frames), where frames is a multiple of _LANES.
    """
    half = len(window) // 2
    for first in range(0, powers.shape[1], _LANES):
        # Window the frames into the lanes, in the order in which the butterflies need them.
        for n in range(len(window)):
            row = work[2 * tables.order[n >> 1] + (n & 1)]
            for lane in range(_LANES):
                row[lane] = simd.element(samples, (first + lane) * shift + n) * window[n]

        # Transform z in place, by decimation in time.
        span = 1
        while span < half:
            for j in range(span):
                cosine = tables.cosines[j * half // span]
                sine = tables.sines[j * half // span]
                for n in range(j, half, 2 * span):
                    _butterfly(work, n, n + span, cosine, sine)
            span *= 2

        # Z[k] and Z[N/2 − k] give twice the spectra E and O of the even and the odd samples.
        # The frame's own is E[k] + exp(−2πi·k/N) · O[k].
        for k in range(half + 1):
            real, imaginary = _load_complex(work, k & (half - 1))
            mirror_real, mirror_imaginary = _load_complex(work, (half - k) & (half - 1))
            odd_real, odd_imaginary = _rotated(
                imaginary + mirror_imaginary, mirror_real - real, tables.cosines[k], tables.sines[k]
            )
            sum_real = real + mirror_real + odd_real
            sum_imaginary = imaginary - mirror_imaginary + odd_imaginary
            power = 0.25 * (sum_real * sum_real + sum_imaginary * sum_imaginary)
            simd.store(powers, k * powers.shape[1] + first, power)


@subroutine
def _butterfly(work: np.ndarray, a: int, b: int, cosine: np.float32, sine: np.float32) -> None:
    """Replace z[a] and z[b] by z[a] + w·z[b] and z[a] − w·z[b], where w = cosine − i·sine."""
    a_real, a_imaginary = _load_complex(work, a)
    b_real, b_imaginary = _load_complex(work, b)
    b_real, b_imaginary = _rotated(b_real, b_imaginary, cosine, sine)

    simd.store(work, 2 * a * _LANES, a_real + b_real)
    simd.store(work, (2 * a + 1) * _LANES, a_imaginary + b_imaginary)
    simd.store(work, 2 * b * _LANES, a_real - b_real)
    simd.store(work, (2 * b + 1) * _LANES, a_imaginary - b_imaginary)


@subroutine
def _load_complex(work: np.ndarray, n: int) -> tuple[simd.Vector, simd.Vector]:
    """Return the real and the imaginary part of z[n]."""
    return simd.load(work, 2 * n * _LANES, _LANES), simd.load(work, (2 * n + 1) * _LANES, _LANES)


@subroutine
def _rotated(
    real: simd.Vector, imaginary: simd.Vector, cosine: np.float32, sine: np.float32
) -> tuple[simd.Vector, simd.Vector]:
    """Return the two parts of (real + i·imaginary) · (cosine − i·sine)."""
    return real * cosine + imaginary * sine, imaginary * cosine - real * sine
