"""The detector of speech, which tells it from music, noise and silence in any language.

It is a small network of dilated convolutions over the telephone band, and sees about two seconds
to each side of a frame. Its inputs are relative to the loudest sound nearby, so a recording's level
does not matter. `recipes.conversation.detector` trains it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..formats.archive import read_archive
from ..types.audio import Audio
from .framing import fft_size, power_spectra
from .mfcc import mel_filter_bank

WEIGHTS_FILE = Path(__file__).parents[1] / "weights" / "speech-detector.npz"
ARCHIVE_KIND = "speech detector"

RATE = 8000
# Frame t covers the time from t / FRAME_RATE up to (t + 1) / FRAME_RATE.
FRAME_RATE = 50
_SHIFT_SAMPLES = RATE // FRAME_RATE
# A window of 48 ms resolves the partials of a low voice or a low note.
_WINDOW_SAMPLES = 384
# It reaches into this many frames on either side of its own.
_OVERHANG_FRAMES = 1
_MEL_FILTERS = 32

# Levels are relative to the loudest frame within so many frames on either side.
_PEAK_REACH_FRAMES = 40
# Anything further below that peak, in natural log power, counts as silence. This is 65 dB.
_LEVEL_RANGE = 15.0
# The power of digital silence, which has no logarithm.
_MIN_POWER = 1e-16

# The fine structure of a spectrum is what remains of its logarithm after a moving average over
# this many bins is taken off. It is measured in two bands: 125 to 1000 Hz, and 1 to 3 kHz.
_ENVELOPE_BINS = 17
_FINE_BANDS = (slice(8, 64), slice(64, 192))
# A note's partials stay in place, and a voice's move. So the fine structure is correlated with
# that of so many frames before.
_FINE_LAGS = (2, 5)
INPUTS = _MEL_FILTERS + len(_FINE_BANDS) * (1 + len(_FINE_LAGS))

# Each layer convolves over three frames that lie this far apart. All but the first are residual.
DILATIONS = (1, 1, 2, 4, 8, 16, 32)
# The number of frames that the network sees on either side.
NETWORK_MARGIN = sum(DILATIONS)
# A frame's result depends on no audio that lies more frames from it than this.
CONTEXT_FRAMES = NETWORK_MARGIN + _PEAK_REACH_FRAMES + 2
# A long recording goes through in pieces of this many frames, which keeps the arrays small.
_PIECE_FRAMES = 3000

# Dropping speech is worse than writing a word for a noise. So recognition searches each run of
# frames in which speech has more than this probability.
_POSSIBLE_SPEECH = 0.05
# A few notes of any music resemble a vowel. So beside music, a run must also have so many frames
# that are clearly speech, with this probability.
_MIN_CLEAR_FRAMES = 15
CLEAR_SPEECH = 0.8
# A sound counts as music only if it goes on for so many frames.
_MUSIC_FRAMES = FRAME_RATE
# Only a stretch of at least this length is passed over.
MIN_NON_SPEECH_SECONDS = 1.5
# Such a stretch keeps this distance from the speech beside it, whose ends may be faint.
_GUARD_SECONDS = 0.2


class SoundProbabilities(NamedTuple):
    """The probabilities that each frame holds speech, and that it holds music. It may hold both."""

    speech: np.ndarray
    music: np.ndarray


def detect_sounds(audio: Audio) -> SoundProbabilities:
    """Return the probabilities of speech and of music in each frame of a recording."""
    samples = audio.resampled(RATE).samples
    frames = -(-len(samples) // _SHIFT_SAMPLES)
    logits = np.zeros((frames, len(SoundProbabilities._fields)), np.float32)
    for first in range(0, frames, _PIECE_FRAMES):
        end = min(first + _PIECE_FRAMES, frames)
        inputs = detector_inputs(samples, first - NETWORK_MARGIN, end + NETWORK_MARGIN)
        logits[first:end] = apply_network(_shipped_weights(), inputs)

    # This form of the logistic function cannot overflow.
    return SoundProbabilities(*(1 + np.tanh(logits.T / 2)) / 2)


def possible_speech(sounds: SoundProbabilities) -> np.ndarray:
    """Return a mask of the frames that may well be speech, of shape (frames,)."""
    may_be_speech = sounds.speech > _POSSIBLE_SPEECH
    # A lone syllable on a level tone is much like a single note.
    for first, end in runs_of(sounds.music > 0.5):
        if end - first < _MUSIC_FRAMES:
            may_be_speech[first:end] = True

    for first, end in runs_of(may_be_speech):
        music_before = sounds.music[max(first - _MUSIC_FRAMES, 0) : end].mean()
        music_after = sounds.music[first : end + _MUSIC_FRAMES].mean()
        is_beside_music = max(music_before, music_after) > 0.5
        if is_beside_music and np.sum(sounds.speech[first:end] > CLEAR_SPEECH) < _MIN_CLEAR_FRAMES:
            may_be_speech[first:end] = False
    return may_be_speech


def non_speech_spans(sounds: SoundProbabilities) -> list[tuple[float, float]]:
    """Return the start and the end in seconds of each long stretch that surely has no speech."""
    frames = len(sounds.speech)
    spans = []
    for first, end in runs_of(~possible_speech(sounds)).tolist():
        if end - first >= MIN_NON_SPEECH_SECONDS * FRAME_RATE:
            start_seconds = first / FRAME_RATE + _GUARD_SECONDS if first > 0 else 0.0
            end_seconds = end / FRAME_RATE - _GUARD_SECONDS if end < frames else math.inf
            spans.append((start_seconds, end_seconds))
    return spans


def runs_of(mask: np.ndarray) -> np.ndarray:
    """Return where each run of true values starts, and the index after it, of shape (runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def detector_inputs(samples: np.ndarray, first: int, end: int) -> np.ndarray:
    """Return the inputs for the frames from `first` up to `end`, of shape (frames, INPUTS).

    `samples` are at `RATE`. Digital silence stands for whatever lies beyond them.
    """
    reach = _PEAK_REACH_FRAMES
    # The frames beyond the audio are all alike, so one on either side stands for them.
    silent_after = -(-len(samples) // _SHIFT_SAMPLES) + _OVERHANG_FRAMES
    frames = np.clip(np.arange(first - reach, end + reach), -_OVERHANG_FRAMES - 1, silent_after)
    rows = frames - frames[0]
    powers = _frame_powers(samples, frames[0], frames[-1] + 1) + np.float32(_MIN_POWER)

    levels = np.log(powers @ _mel_filters())[rows]
    peaks = sliding_window_view(levels.max(axis=1), 2 * reach + 1).max(axis=1)

    relative_levels = np.maximum(levels[reach:-reach] - peaks[:, None], -_LEVEL_RANGE)
    columns = [1 + 2 * relative_levels / _LEVEL_RANGE]

    log_powers = np.log(powers)
    for band in _FINE_BANDS:
        fine = (log_powers @ _fine_structure_matrix()[:, band])[rows]
        norms = np.sqrt(np.vecdot(fine, fine) + 1)
        columns.append(norms[reach:-reach] / np.sqrt(fine.shape[1]) - 1)
        for lag in _FINE_LAGS:
            earlier = slice(reach - lag, -reach - lag)
            products = np.vecdot(fine[reach:-reach], fine[earlier])
            columns.append(2 * products / (norms[reach:-reach] * norms[earlier]))
    return np.column_stack(columns).astype(np.float32)


def apply_network(weights: Mapping[str, np.ndarray], inputs: np.ndarray) -> np.ndarray:
    """Return the log odds of speech and of music, without `NETWORK_MARGIN` frames at either end.

    Layer k has the tensors `k.weight`, of shape (3 · inputs, outputs), and `k.bias`.
    """
    values = inputs
    for layer, dilation in enumerate(DILATIONS):
        centre = values[dilation:-dilation]
        spliced = np.hstack([values[: -2 * dilation], centre, values[2 * dilation :]])
        hidden = np.maximum(spliced @ weights[f"{layer}.weight"] + weights[f"{layer}.bias"], 0)
        values = centre + hidden if layer > 0 else hidden
    return values @ weights["output.weight"] + weights["output.bias"]


def _frame_powers(samples: np.ndarray, first: int, end: int) -> np.ndarray:
    """Return the power spectra of the frames from `first` up to `end`, as (frames, bins)."""
    start = first * _SHIFT_SAMPLES - (_WINDOW_SAMPLES - _SHIFT_SAMPLES) // 2
    padded = np.zeros((end - first - 1) * _SHIFT_SAMPLES + _WINDOW_SAMPLES, np.float32)
    present = samples[max(start, 0) : max(start + len(padded), 0)]
    offset = max(-start, 0)
    if len(present):
        # A DC offset would make a click where the padding begins.
        padded[offset : offset + len(present)] = present - present.mean()
    return np.vstack(list(power_spectra(padded, np.hanning(_WINDOW_SAMPLES), _SHIFT_SAMPLES)))


@cache
def _mel_filters() -> np.ndarray:
    """Return the mel filters, of shape (bins, filters).

    They are those of a larger bank without its lowest, which holds only rumble, and its highest.
    """
    bank = mel_filter_bank(RATE, fft_size(_WINDOW_SAMPLES), _MEL_FILTERS + 2)[1:-1]
    return np.ascontiguousarray(bank.T, np.float32)


@cache
def _fine_structure_matrix() -> np.ndarray:
    """Return the matrix that takes its moving average off a log spectrum, as (bins, bins)."""
    bins = np.arange(fft_size(_WINDOW_SAMPLES) // 2 + 1)
    is_near = np.abs(bins[:, None] - bins) <= _ENVELOPE_BINS // 2
    return (np.eye(len(bins)) - is_near / is_near.sum(axis=0)).astype(np.float32)


@cache
def _shipped_weights() -> dict[str, np.ndarray]:
    with read_archive(WEIGHTS_FILE, ARCHIVE_KIND, 1) as (_, arrays):
        return {name: array.astype(np.float32) for name, array in arrays.items()}
