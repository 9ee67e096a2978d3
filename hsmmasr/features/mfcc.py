"""Mel-frequency cepstra, with the numbers of python_speech_features under a Hamming window."""

from __future__ import annotations

import numpy as np

from .framing import fft_size, power_spectra

_PREEMPHASIS = 0.97
_LIFTER = 22
_TINY = np.float32(np.finfo(np.float64).eps)


class Mfcc:
    """Column 0 is the log energy of the frame."""

    decibels_per_unit = 10 / np.log(10)

    def __init__(self, rate: int, window: int, shift: int, coefficients: int, filters: int) -> None:
        self._window, self._shift = np.hamming(window).astype(np.float32), shift
        size = fft_size(window)
        # A last filter that passes everything gives the energy in the same product.
        bank = np.vstack([filter_bank(rate, size, filters), np.ones(size // 2 + 1)]) / size
        self._bank = np.ascontiguousarray(bank.T, np.float32)
        order = np.arange(coefficients)
        cosines = np.cos(np.pi * np.outer(np.arange(filters) + 0.5, order) / filters) * np.sqrt(
            2 / filters
        )
        self._cepstra = np.zeros((filters + 1, coefficients), np.float32)
        self._cepstra[:-1, 1:] = (cosines * (1 + _LIFTER / 2 * np.sin(np.pi * order / _LIFTER)))[
            :, 1:
        ]
        self._cepstra[-1, 0] = 1

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """(samples,) float32 -> (frames, coefficients)."""
        emphasized = np.empty_like(signal)
        emphasized[:1] = signal[:1]
        np.multiply(signal[:-1], -_PREEMPHASIS, out=emphasized[1:])
        emphasized[1:] += signal[1:]
        energies = np.vstack(
            [power @ self._bank for power in power_spectra(emphasized, self._window, self._shift)]
        )
        return np.log(np.maximum(energies, _TINY)) @ self._cepstra


def filter_bank(rate: int, size: int, filters: int) -> np.ndarray:
    """Triangles whose corners are equally spaced in mel and rounded down to FFT bins."""
    mels = np.linspace(0, 2595 * np.log10(1 + rate / 2 / 700), filters + 2)
    corners = np.floor((size + 1) * 700 * (10 ** (mels / 2595) - 1) / rate)[:, None]
    low, peak, high = corners[:-2], corners[1:-1], corners[2:]
    bins = np.arange(size // 2 + 1)
    rising, falling = (
        (bins - low) / np.maximum(peak - low, 1),
        (high - bins) / np.maximum(high - peak, 1),
    )
    return np.maximum(np.where(bins < peak, rising, falling), 0)
