"""Spectra that are coarse in frequency and fine in time, for placing boundaries."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..types.audio import Audio
from .framing import fft_size, power_spectra
from .mfcc import filter_bank

_WINDOW_SECONDS, _SHIFT_SECONDS, _BANDS = 0.01, 0.002, 16
# Of each piece, so that a loud noise deafens only its own.
_RANGE_DB, _PIECE_FRAMES = 70, 10_000


@dataclass(frozen=True)
class FineSpectra:
    """levels: (frames, bands) float16 logs of power. Frame t is centred at t / `rate` seconds."""

    levels: np.ndarray
    rate: float


def fine_spectra(audio: Audio) -> FineSpectra:
    window, shift = (
        np.hanning(round(_WINDOW_SECONDS * audio.rate)).astype(np.float32),
        round(_SHIFT_SECONDS * audio.rate),
    )
    bank, pieces = filter_bank(audio.rate, fft_size(len(window)), _BANDS).T.astype(np.float32), []
    for center in range(0, len(audio.samples), _PIECE_FRAMES * shift):
        frames, first = (
            min(_PIECE_FRAMES, (len(audio.samples) - center) // shift + 1),
            center - len(window) // 2 - 1,
        )
        piece = audio.samples.take(
            np.arange(first, first + (frames - 1) * shift + len(window) + 1), mode="clip"
        )
        powers = np.vstack(
            [each @ bank for each in power_spectra(piece[1:] - 0.97 * piece[:-1], window, shift)]
        )
        pieces.append(
            np.log(powers + powers.max() * 10 ** (-_RANGE_DB / 10) + 1e-20).astype(np.float16)
        )
    return FineSpectra(np.vstack(pieces), audio.rate / shift)
