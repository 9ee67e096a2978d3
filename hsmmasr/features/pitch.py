"""A pitch tracker.

It follows Boersma, "Accurate short-term analysis of the fundamental frequency and the
harmonics-to-noise ratio of a sampled sound". The peaks of each frame's autocorrelation, corrected
for the window, are candidates for its F0, and "unvoiced" is one more candidate. The Viterbi
algorithm finds the best path through the candidates, which is the contour.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..kernels.jit import kernel
from ..types.audio import Audio
from .framing import fft_size

# Audio is tracked at this sample rate. A higher one would cost time in proportion.
_RATE = 8000
# A window holds this many periods of the lowest F0.
_PERIODS_PER_WINDOW = 3
# Each frame keeps this many candidates, including the unvoiced one.
_CANDIDATES = 6
_UNVOICED = 0
# The strength of a slot that holds no candidate.
_NO_CANDIDATE = -1e9
# Autocorrelations are computed for this many frames at a time, which bounds their memory.
_BLOCK_FRAMES = 256

# A frame tends to be voiced if its autocorrelation has a peak above this.
_VOICING_THRESHOLD = 0.45
# A frame tends to be unvoiced if its amplitude is below this share of the recording's peak.
_SILENCE_THRESHOLD = 0.03
# Each octave below the highest F0 costs this, since multiples of a period correlate just as well.
_OCTAVE_COST = 0.01
# A jump of an octave between frames costs this. A larger cost gives smoother contours.
_JUMP_COST = 0.35
# A change between voiced and unvoiced costs this. A larger cost gives fewer changes.
_VOICING_CHANGE_COST = 0.14
# Those two costs hold for frames this far apart, and are scaled for other frame rates.
_COST_STEP_SECONDS = 0.01


def track_pitch(audio: Audio, times: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """Return F0 in hertz at evenly spaced times, with 0 where the audio is unvoiced.

    Args:
        audio: The recording, at any sample rate.
        times: The centres of the frames, in seconds.
        lowest: The lowest F0 to look for, in hertz.
        highest: The highest F0 to look for, in hertz.
    """
    frequencies, strengths = _find_candidates(audio, times, lowest, highest)

    step = float(times[1] - times[0]) if len(times) > 1 else _COST_STEP_SECONDS
    octaves = np.log2(np.maximum(frequencies, 1))
    backpointers = np.zeros(strengths.shape, np.int8)
    _choose_path(octaves, strengths.astype(np.float64), _COST_STEP_SECONDS / step, backpointers)

    path = backpointers[:, 0]
    return frequencies[np.arange(len(times)), path]


def _find_candidates(
    audio: Audio, times: np.ndarray, lowest: float, highest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the candidates' frequencies and strengths, each of shape (frames, _CANDIDATES)."""
    length = round(_PERIODS_PER_WINDOW * _RATE / lowest)
    lags = int(_RATE / lowest) + 2
    size = fft_size(length + lags)

    # The window alone makes the autocorrelation fall with the lag, which the correction undoes.
    window = np.hanning(length + 2)[1:-1].astype(np.float32)
    window_correlation = np.correlate(window, window, "full")[length - 1 :][:lags]
    correction = window_correlation[0] / window_correlation
    # Fading out the top of the band keeps peaks round, so that a parabola finds their height.
    fade = (np.cos(np.linspace(0, np.pi / 2, size // 2 + 1)) ** 2).astype(np.float32)

    # Scale the signal to a peak of 1, and find where the frame around each time starts.
    signal = audio.resampled(_RATE).samples
    peak = max(signal.max() - signal.mean(), signal.mean() - signal.min(), np.float32(1e-20))
    all_frames = sliding_window_view(np.pad(signal / peak, length, mode="edge"), length)
    padded_centers = np.rint(times * _RATE).astype(np.int64) + length
    starts = np.minimum(padded_centers - length // 2, len(all_frames) - 1)

    frequencies = np.zeros((len(times), _CANDIDATES), np.float32)
    strengths = np.full((len(times), _CANDIDATES), _NO_CANDIDATE, np.float32)
    for first in range(0, len(times), _BLOCK_FRAMES):
        block = slice(first, first + _BLOCK_FRAMES)
        frames = all_frames[starts[block]]
        frames -= frames.mean(axis=1, keepdims=True)
        frames *= window

        # The autocorrelation is the inverse transform of the power spectrum.
        spectra = np.fft.rfft(frames, size, norm="ortho")
        correlation = np.fft.irfft(spectra * spectra.conj() * fade, norm="ortho")[:, :lags]
        correlation = correlation / np.maximum(correlation[:, :1], 1e-20) * correction

        strengths[block, _UNVOICED] = _unvoiced_strengths(frames)
        _pick_peaks(
            correlation, float(lowest), float(highest), frequencies[block], strengths[block]
        )
    return frequencies, strengths


def _unvoiced_strengths(frames: np.ndarray) -> np.ndarray:
    """Return the strength of each frame's unvoiced candidate, which is higher in quiet frames."""
    length = frames.shape[1]
    middle_third = frames[:, length // 3 : -length // 3]
    amplitudes = np.abs(middle_third).max(axis=1)
    quietness = np.maximum(2 - amplitudes * (1 + _VOICING_THRESHOLD) / _SILENCE_THRESHOLD, 0)
    return _VOICING_THRESHOLD + quietness


@kernel
def _pick_peaks(
    correlation: np.ndarray,
    lowest: float,
    highest: float,
    frequencies: np.ndarray,
    strengths: np.ndarray,
) -> None:
    """Keep the strongest peaks of each frame's autocorrelation as its voiced candidates.

    A peak's strength is its height − _OCTAVE_COST · log2(highest / frequency).

    Args:
        correlation: Normalized autocorrelations, of shape (frames, lags).
        lowest: The lowest frequency to keep, in hertz.
        highest: The highest frequency to keep, in hertz.
        frequencies: A result, of shape (frames, _CANDIDATES). Column 0 is left alone.
        strengths: A result of the same shape. Its other columns come in as _NO_CANDIDATE.
    """
    shortest_lag = max(int(_RATE / highest), 1)
    for t in range(len(correlation)):
        for lag in range(shortest_lag, correlation.shape[1] - 1):
            before = correlation[t, lag - 1]
            middle = correlation[t, lag]
            after = correlation[t, lag + 1]
            if not (middle > _VOICING_THRESHOLD / 2 and middle > before and middle >= after):
                continue

            # A parabola through the three points gives the peak's lag and height.
            offset = 0.5 * (after - before) / (2 * middle - before - after)
            frequency = _RATE / (lag + offset)
            height = middle + 0.25 * (after - before) * offset
            # The window's correction can lift a peak above 1, and it is then reflected back.
            strength = min(height, 1 / height) - _OCTAVE_COST * np.log2(highest / frequency)

            # The peak replaces the weakest voiced candidate, if it is stronger.
            weakest = 1
            for k in range(2, _CANDIDATES):
                if strengths[t, k] < strengths[t, weakest]:
                    weakest = k
            if lowest <= frequency <= highest and strength > strengths[t, weakest]:
                frequencies[t, weakest] = frequency
                strengths[t, weakest] = strength


@kernel
def _choose_path(
    octaves: np.ndarray, scores: np.ndarray, cost_scale: float, backpointers: np.ndarray
) -> None:
    """Find the path of candidates that maximizes Σ strength − cost_scale · Σ transition cost.

    All arrays have the shape (frames, _CANDIDATES).

    Args:
        octaves: The base-2 logarithm of each candidate's frequency.
        scores: The candidates' strengths, which are replaced by the scores of their best paths.
        cost_scale: The factor that adapts the costs to the frame rate.
        backpointers: Scratch space, whose column 0 goes out as each frame's candidate on the path.
    """
    # Extend the best path into each candidate k, from the candidates j of the frame before.
    for t in range(1, len(scores)):
        for k in range(_CANDIDATES):
            best_score = -np.inf
            for j in range(_CANDIDATES):
                if j != _UNVOICED and k != _UNVOICED:
                    cost = _JUMP_COST * abs(octaves[t, k] - octaves[t - 1, j])
                elif j != k:
                    cost = _VOICING_CHANGE_COST
                else:
                    cost = 0.0

                score = scores[t - 1, j] - cost_scale * cost
                if score > best_score:
                    best_score = score
                    backpointers[t, k] = j
            scores[t, k] += best_score

    # Find the best candidate of the last frame.
    candidate = 0
    for k in range(_CANDIDATES):
        if scores[-1, k] > scores[-1, candidate]:
            candidate = k

    # Trace back. Each frame's backpointer is read before its column 0 is overwritten.
    for t in range(len(scores) - 1, -1, -1):
        previous = backpointers[t, candidate]
        backpointers[t, 0] = candidate
        candidate = previous
