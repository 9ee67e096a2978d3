"""A pitch tracker after Boersma, "Accurate short-term analysis of the fundamental frequency and the
harmonics-to-noise ratio of a sampled sound": peaks of each frame's autocorrelation, corrected for the window, are
candidates, and the cheapest path through them and "unvoiced" is the contour.
"""

from __future__ import annotations

import numpy as np

from ..kernels.jit import kernel
from ..types.audio import Audio
from .framing import fft_size

_RATE = 8000
_PERIODS = 3
_CANDIDATES = 6  # the first is "unvoiced"
_BLOCK_FRAMES = 256
_VOICING_THRESHOLD = 0.45
_SILENCE_THRESHOLD = 0.03
_OCTAVE_COST = 0.01
_JUMP_COST = 0.35  # an octave, at 100 frames a second
_SWITCH_COST = 0.14


def track_pitch(audio: Audio, times: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """F0 in hertz at evenly spaced times, 0 where unvoiced."""
    signal = audio.resampled(_RATE).samples
    length, lags = round(_PERIODS * _RATE / lowest), int(_RATE / lowest) + 2
    size, window = fft_size(length + lags), np.hanning(length + 2)[1:-1].astype(np.float32)
    of_window = np.correlate(window, window, "full")[length - 1 :][:lags]
    # Fading out the top of the band keeps peaks round, so that a parabola finds their height.
    fade = (np.cos(np.linspace(0, np.pi / 2, size // 2 + 1)) ** 2).astype(np.float32)
    peak = max(signal.max() - signal.mean(), signal.mean() - signal.min(), np.float32(1e-20))
    frames = np.lib.stride_tricks.sliding_window_view(
        np.pad(signal / peak, length, mode="edge"), length
    )
    starts = np.minimum(
        np.rint(times * _RATE).astype(np.int64) + length - length // 2, len(frames) - 1
    )
    frequencies, strengths = np.zeros((2, len(times), _CANDIDATES), np.float32)
    for first in range(0, len(times), _BLOCK_FRAMES):
        block = slice(first, first + _BLOCK_FRAMES)
        pieces = frames[starts[block]]
        pieces -= pieces.mean(axis=1, keepdims=True)
        pieces *= window
        spectra = np.fft.rfft(pieces, size, norm="ortho")
        correlation = np.fft.irfft(spectra * spectra.conj() * fade, norm="ortho")[:, :lags]
        correlation = (
            correlation / np.maximum(correlation[:, :1], 1e-20) * (of_window[0] / of_window)
        )
        loudness = np.abs(pieces[:, length // 3 : -length // 3]).max(axis=1)
        quietness = np.maximum(2 - loudness * (1 + _VOICING_THRESHOLD) / _SILENCE_THRESHOLD, 0)
        strengths[block, 0], strengths[block, 1:] = _VOICING_THRESHOLD + quietness, -1e9
        _find_candidates(
            correlation, float(lowest), float(highest), frequencies[block], strengths[block]
        )
    step = float(times[1] - times[0]) if len(times) > 1 else 0.01
    chosen = np.zeros(strengths.shape, np.int8)
    _choose_path(
        np.log2(np.maximum(frequencies, 1)), strengths.astype(np.float64), 0.01 / step, chosen
    )
    return frequencies[np.arange(len(times)), chosen[:, 0]]


@kernel
def _find_candidates(
    correlation: np.ndarray,
    lowest: float,
    highest: float,
    frequencies: np.ndarray,
    strengths: np.ndarray,
) -> None:
    """Keep each frame's strongest peaks, strength = height − octave cost · log2(highest / frequency).

    correlation: (frames, lags); frequencies and strengths: (frames, candidates), of which column 0 is left alone.
    """
    for t in range(len(correlation)):
        for lag in range(max(int(_RATE / highest), 1), correlation.shape[1] - 1):
            before, height, after = (
                correlation[t, lag - 1],
                correlation[t, lag],
                correlation[t, lag + 1],
            )
            if height > _VOICING_THRESHOLD / 2 and height > before and height >= after:
                offset = 0.5 * (after - before) / (2 * height - before - after)
                frequency, top = _RATE / (lag + offset), height + 0.25 * (after - before) * offset
                strength = min(top, 1 / top) - _OCTAVE_COST * np.log2(highest / frequency)
                weakest = 1
                for k in range(2, _CANDIDATES):
                    weakest = k if strengths[t, k] < strengths[t, weakest] else weakest
                if lowest <= frequency <= highest and strength > strengths[t, weakest]:
                    frequencies[t, weakest], strengths[t, weakest] = frequency, strength


@kernel
def _choose_path(octaves: np.ndarray, totals: np.ndarray, scale: float, chosen: np.ndarray) -> None:
    """Viterbi: maximise Σ strength − scale · Σ (jump cost · octaves moved, or the cost of a change in voicing).

    All arrays are (frames, candidates). `totals` comes in as the strengths; chosen[:, 0] goes out as the path.
    """
    for t in range(1, len(totals)):
        for k in range(_CANDIDATES):
            best = -np.inf
            for j in range(_CANDIDATES):
                cost = (
                    _JUMP_COST * abs(octaves[t, k] - octaves[t - 1, j])
                    if j and k
                    else _SWITCH_COST * (j != k)
                )
                if totals[t - 1, j] - scale * cost > best:
                    best, chosen[t, k] = totals[t - 1, j] - scale * cost, j
            totals[t, k] += best
    state = 0
    for k in range(_CANDIDATES):
        state = k if totals[-1, k] > totals[-1, state] else state
    for t in range(len(totals) - 1, -1, -1):
        state, chosen[t, 0] = chosen[t, state], state
