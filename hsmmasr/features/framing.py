"""Cutting a signal into windows and taking their power spectra."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from ..kernels import simd
from ..kernels.jit import kernel, subroutine

# Small enough that a block's spectra stay in the cache, where rows of a power of two would collide.
_BLOCK_FRAMES = 496
_LANES = 16


def frame_count(samples: int, window: int, shift: int) -> int:
    """Windows start at every `shift` samples until one reaches the end; the last is padded with zeros."""
    return 1 + math.ceil(max(samples - window, 0) / shift)


def fft_size(window: int) -> int:
    return max(512, 1 << (window - 1).bit_length())


def power_spectra(signal: np.ndarray, window: np.ndarray, shift: int) -> Iterator[np.ndarray]:
    """|FFT|² of each frame, in blocks of shape (frames, fft_size / 2 + 1)."""
    size, count = fft_size(len(window)), frame_count(len(signal), len(window), shift)
    signal, scratch = np.ascontiguousarray(signal, np.float32), simd.aligned_empty(size, _LANES)
    for first in range(0, count, _BLOCK_FRAMES):
        frames = min(_BLOCK_FRAMES, count - first)
        power = simd.aligned_empty(size // 2 + 1, -(-frames // _LANES) * _LANES)
        _transform(signal[first * shift :], window, shift, *_tables(size), scratch, power)
        yield power[:, :frames].T


@cache
def _tables(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each sample goes, with the bits of its pair's number reversed; and the parts of exp(−2πik / size)."""
    places = np.zeros(1, np.uint32)
    while 2 * len(places) < size:
        places = np.append(2 * places, 2 * places + 1)
    angles = -2 * np.pi * np.arange(size // 2 + 1) / size
    rows = (2 * places[:, None] + np.arange(2, dtype=np.uint32)).reshape(-1)
    return rows, np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32)


@kernel
def _transform(
    signal: np.ndarray, window: np.ndarray, shift: int, rows: np.ndarray, turns: np.ndarray, z: np.ndarray,
    power: np.ndarray,
) -> None:  # fmt: skip
    """power[k, t] = |Σ_n signal[t·shift + n] · window[n] · exp(−2πikn / N)|², with a frame in each lane.

    z: (N, 16) scratch; power: (N / 2 + 1, a multiple of 16). Even and odd samples are the two parts of N / 2 complex
    numbers. From their transform Z, X_k = (Z_k + Z*_(N/2 − k)) / 2 − i·turns[k]·(Z_k − Z*_(N/2 − k)) / 2.
    """
    half = len(z) // 2
    for first in range(0, power.shape[1], _LANES):
        for at in range(0, z.size, _LANES):
            simd.store(z, at, simd.splat(np.float32(0), _LANES))
        for lane in range(_LANES):
            frame = signal[(first + lane) * shift :][: len(window)]
            for n in range(len(frame)):
                z[rows[n], lane] = frame[n] * window[n]
        span = 1
        while span < half:
            for k in range(span):
                cosine, sine = turns[k * (half // span), 0], turns[k * (half // span), 1]
                for low in range(k, half, 2 * span):
                    (a, b), (c, d) = _parts(z, low), _parts(z, low + span)
                    c, d = c * cosine - d * sine, c * sine + d * cosine
                    _put(z, low, a + c, b + d)
                    _put(z, low + span, a - c, b - d)
            span *= 2
        for k in range(half + 1):
            (a, b), (c, d) = _parts(z, k & (half - 1)), _parts(z, (half - k) & (half - 1))
            real = a + c + (b + d) * turns[k, 0] + (a - c) * turns[k, 1]
            imaginary = b - d + (b + d) * turns[k, 1] - (a - c) * turns[k, 0]
            simd.store(power, k * power.shape[1] + first, (real * real + imaginary * imaginary) * 0.25)


@subroutine
def _parts(z: np.ndarray, k: int) -> tuple[simd.Vector, simd.Vector]:
    return simd.load(z, 2 * k * _LANES, _LANES), simd.load(z, (2 * k + 1) * _LANES, _LANES)


@subroutine
def _put(z: np.ndarray, k: int, real: simd.Vector, imaginary: simd.Vector) -> None:
    simd.store(z, 2 * k * _LANES, real)
    simd.store(z, (2 * k + 1) * _LANES, imaginary)
