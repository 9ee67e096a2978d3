"""Spectra that are coarse in frequency and fine in time, for placing the boundaries of phones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..formats.rows_on_disk import Rows
from ..types.audio import Audio
from .framing import fft_size, power_spectra
from .mfcc import PREEMPHASIS, mel_filter_bank

# A longer window or shift would blur the boundaries, and so short a window resolves few bands.
_WINDOW_SECONDS = 0.01
_SHIFT_SECONDS = 0.002
_BANDS = 16
# Levels have a floor this far below the loudest in their piece of the recording.
_RANGE_DB = 70
# Each piece of this many frames has a floor of its own, so a loud noise masks only its own piece.
_PIECE_FRAMES = 10_000
# The power of digital silence, which has no logarithm.
_MIN_POWER = 1e-20


@dataclass(frozen=True)
class FineSpectra:
    """The log mel spectra of a recording, at a high frame rate.

    Attributes:
        levels: Natural logarithms of power, as float16 of shape (frames, bands).
        rate: The number of frames in a second. Frame t is centred at t / rate seconds.
    """

    levels: Rows
    rate: float


def fine_shift(rate: int) -> int:
    """Return the number of samples between two fine frames, at a sample rate."""
    return round(_SHIFT_SECONDS * rate)


def fine_spectra(audio: Audio) -> FineSpectra:
    """Return the log mel spectra of a recording, with a frame every 2 ms."""
    window = np.hanning(round(_WINDOW_SECONDS * audio.rate)).astype(np.float32)
    shift = fine_shift(audio.rate)
    bank = mel_filter_bank(audio.rate, fft_size(len(window)), _BANDS).T.astype(np.float32)

    pieces = []
    for first_center in range(0, len(audio.samples), _PIECE_FRAMES * shift):
        frames = min(_PIECE_FRAMES, (len(audio.samples) - first_center) // shift + 1)

        # Pre-emphasis needs one sample more. Beyond the recording, its edge samples are repeated.
        start = first_center - len(window) // 2 - 1
        end = start + (frames - 1) * shift + len(window) + 1
        samples = audio.samples.take(np.arange(start, end), mode="clip")
        emphasized = samples[1:] - PREEMPHASIS * samples[:-1]

        powers = np.vstack([block @ bank for block in power_spectra(emphasized, window, shift)])
        floor = powers.max() * 10 ** (-_RANGE_DB / 10)
        pieces.append(np.log(powers + floor + _MIN_POWER).astype(np.float16))
    return FineSpectra(np.vstack(pieces), audio.rate / shift)
