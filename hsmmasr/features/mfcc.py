"""Mel-frequency cepstral coefficients.

They equal those of python_speech_features under a Hamming window, and the constants are its own.
"""

from __future__ import annotations

import numpy as np

from .framing import fft_size, power_spectra

PREEMPHASIS = 0.97
# The length of the sinusoidal lifter, which evens out the sizes of the coefficients.
_LIFTER = 22
# The energy of digital silence, which has no logarithm.
_MIN_ENERGY = np.float32(np.finfo(np.float64).eps)


class Mfcc:
    """Computes MFCCs. Column 0 is the log energy of the frame.

    Args:
        rate: The sample rate.
        window: The length of a frame, in samples.
        shift: The distance between frames, in samples.
        coefficients: The number of coefficients, including the energy.
        filters: The number of mel filters.
    """

    decibels_per_unit = 10 / np.log(10)

    def __init__(self, rate: int, window: int, shift: int, coefficients: int, filters: int) -> None:
        self._window = np.hamming(window).astype(np.float32)
        self._shift = shift

        # A last filter that passes everything gives the frame's energy in the same product.
        size = fft_size(window)
        all_pass = np.ones(size // 2 + 1)
        bank = np.vstack([mel_filter_bank(rate, size, filters), all_pass]) / size
        self._filter_bank = np.ascontiguousarray(bank.T, np.float32)

        # One matrix applies the DCT and the lifter, and puts the energy in place of coefficient 0.
        orders = np.arange(coefficients)
        angles = np.pi * np.outer(np.arange(filters) + 0.5, orders) / filters
        dct = np.cos(angles) * np.sqrt(2 / filters)
        lifter = 1 + _LIFTER / 2 * np.sin(np.pi * orders / _LIFTER)
        self._to_cepstra = np.zeros((filters + 1, coefficients), np.float32)
        self._to_cepstra[:-1, 1:] = (dct * lifter)[:, 1:]
        self._to_cepstra[-1, 0] = 1

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """Return the MFCCs of float32 samples, of shape (frames, coefficients)."""
        blocks = power_spectra(_preemphasize(signal), self._window, self._shift)
        energies = np.vstack([powers @ self._filter_bank for powers in blocks])
        return np.log(np.maximum(energies, _MIN_ENERGY)) @ self._to_cepstra


def _preemphasize(signal: np.ndarray) -> np.ndarray:
    """Return y[t] = x[t] − PREEMPHASIS · x[t − 1], without a temporary array."""
    emphasized = np.empty_like(signal)
    emphasized[:1] = signal[:1]
    np.multiply(signal[:-1], -PREEMPHASIS, out=emphasized[1:])
    emphasized[1:] += signal[1:]
    return emphasized


def mel_filter_bank(rate: int, size: int, filters: int) -> np.ndarray:
    """Return triangular filters for an FFT of this `size`, of shape (filters, size / 2 + 1).

    Their corners are rounded down to FFT bins, from equal steps on the scale
    mel = 2595 · log10(1 + hertz / 700).
    """
    highest_mel = 2595 * np.log10(1 + rate / 2 / 700)
    mels = np.linspace(0, highest_mel, filters + 2)
    corners = np.floor((size + 1) * 700 * (10 ** (mels / 2595) - 1) / rate)[:, None]
    low = corners[:-2]
    peak = corners[1:-1]
    high = corners[2:]

    bins = np.arange(size // 2 + 1)
    rising = (bins - low) / np.maximum(peak - low, 1)
    falling = (high - bins) / np.maximum(high - peak, 1)
    return np.maximum(np.where(bins < peak, rising, falling), 0)
