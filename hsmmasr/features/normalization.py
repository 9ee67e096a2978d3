"""Mean normalisation that silence does not disturb.

Means are taken over speech frames only, so padding a recording changes nothing. A short recording says little
about its channel, so its mean is drawn towards that of the training data.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

SPEECH_RANGE_DB = 30.0
# On the scale of 16-bit samples, far below one step of the least significant bit.
DIGITAL_SILENCE_DB = -50.0
_STEADY_RANGE_DB = 5.0
_STEADY_SECONDS = 0.4
# Steady noise seldom shows more spectral change than the first in a second, plus the second for each e-fold length.
_STEADY_CHANGE, _CHANGE_BY_LENGTH = 31.0, 4.0
_LOW_CEPSTRA = 8
_SMOOTHING_SECONDS = 0.1
_EDGE_SECONDS = 0.03
_LOCAL_SECONDS = 8


@dataclass(frozen=True)
class SpeechSum:
    """The number and the sum of the speech frames of one or more recordings, and their `pitch_moments`."""

    count: float
    total: np.ndarray
    pitch: np.ndarray

    def __add__(self, other: SpeechSum) -> SpeechSum:
        return SpeechSum(
            self.count + other.count, self.total + other.total, self.pitch + other.pitch
        )

    def at_most(self, count: float) -> SpeechSum:
        """The same means, with the weight of no more than so many frames."""
        share = min(count / max(self.count, 1), 1)
        return SpeechSum(share * self.count, share * self.total, share * self.pitch)

    def mean(self, prior: np.ndarray, prior_frames: float) -> np.ndarray:
        """The prior has no say in column 0, so that the recording level never matters."""
        weight = np.full(len(prior), prior_frames + 1e-9)
        weight[0] = 1e-9
        return ((self.total + weight * prior) / (self.count + weight)).astype(np.float32)


def speech_frames(cepstra: np.ndarray, decibels_per_unit: float, frame_rate: float) -> np.ndarray:
    """Which frames are loud enough to be speech. None are in silence, or where neither level nor spectrum changes."""
    decibels = cepstra[:, 0] * decibels_per_unit
    audible = decibels > DIGITAL_SILENCE_DB
    # Frames that are partly padding would pass for the noise floor.
    margin = round(_EDGE_SECONDS * frame_rate)
    whole = np.convolve(~audible, np.ones(2 * margin + 1))[margin : margin + len(audible)] == 0
    whole[-1] = False
    whole = whole if whole.any() else audible
    sounding = decibels[whole]
    if not len(sounding):
        return audible
    width = max(1, min(round(_SMOOTHING_SECONDS * frame_rate), len(sounding)))
    smooth = np.convolve(sounding, np.full(width, 1 / width), "valid")
    peak, floor = smooth.max(), smooth.min()
    level = peak - floor < _STEADY_RANGE_DB and len(sounding) >= _STEADY_SECONDS * frame_rate
    by_chance = _STEADY_CHANGE + _CHANGE_BY_LENGTH * np.log(len(sounding) / frame_rate)
    if level and spectral_change(cepstra[whole], frame_rate) < by_chance:
        return np.zeros(len(decibels), bool)
    return decibels >= max(peak - SPEECH_RANGE_DB, (peak + 2 * floor) / 3)


def spectral_change(cepstra: np.ndarray, frame_rate: float) -> float:
    """The largest χ² of a tenth of a second's mean against the median one, in the lowest cepstra.

    Noise as loud as speech hides its rise in level, but not its formants. The variance of steady noise is that of
    frames too far apart to overlap, of which a mean holds about five independent ones.
    """
    low, width = (
        cepstra[:, :_LOW_CEPSTRA].astype(np.float64),
        round(_SMOOTHING_SECONDS * frame_rate),
    )
    apart = round(_EDGE_SECONDS * frame_rate)
    variances = np.square(low[apart:] - low[:-apart]).mean(axis=0) / 2 / 5 + 1e-9
    sums = np.cumsum(np.pad(low, ((1, 0), (0, 0))), axis=0)
    means = (sums[width:] - sums[:-width]) / width
    return float((np.square(means - np.median(means, axis=0)) / variances).sum(axis=1).max())


def local_means(values: np.ndarray, speech: np.ndarray, frame_rate: float) -> np.ndarray:
    """For each frame, the mean of the speech frames near it under a triangular window. Far from speech it is 0."""
    starts = np.arange(0, len(values), round(frame_rate / 2))
    sums = np.add.reduceat(np.column_stack([speech, values * speech[:, None]]), starts)
    window, middles = np.bartlett(4 * _LOCAL_SECONDS + 1), starts + frame_rate / 4
    count, *totals = (np.convolve(column, window, "same") for column in sums.T)
    means = np.empty(values.shape, np.float32)
    for column, total in zip(means.T, totals, strict=True):
        column[:] = np.interp(np.arange(len(values)), middles, total / (count + frame_rate / 10))
    return means
