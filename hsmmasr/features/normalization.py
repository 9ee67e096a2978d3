"""Cepstral mean normalization that silence does not disturb.

Means are taken over speech frames only, so padding a recording changes nothing. A short recording
says little about its channel, so its mean is drawn towards that of the training data.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# A frame that is further than this below the recording's peak is not speech.
SPEECH_RANGE_DB = 30.0
# On the scale of 16-bit samples, this is far below one step of the least significant bit.
DIGITAL_SILENCE_DB = -50.0

# Levels and spectra are averaged over this time before they are compared.
_SMOOTHING_SECONDS = 0.1
# Frames that are this far apart share no samples.
_OVERLAP_SECONDS = 0.03
# An average over `_SMOOTHING_SECONDS` holds about this many independent frames.
_INDEPENDENT_FRAMES = 5

# A level is steady if it stays within this range, in a recording of at least this length.
_STEADY_RANGE_DB = 5.0
_MIN_STEADY_SECONDS = 0.4
# A second of steady noise seldom shows more spectral change than this.
_CHANCE_CHANGE = 31.0
# Longer noise has more chances, so that limit grows by this much for each factor e of its length.
_CHANCE_CHANGE_PER_LOG_SECOND = 4.0
# Spectral change is measured in this many of the lowest cepstra, which describe the envelope.
_ENVELOPE_CEPSTRA = 8

# A local mean reaches this far to each side. A longer reach would follow a new voice more slowly.
_LOCAL_MEAN_SECONDS = 8
# This keeps divisors above zero.
_EPSILON = 1e-9


@dataclass(frozen=True)
class SpeechSum:
    """The statistics of the speech in one or more recordings. They can be added.

    Attributes:
        count: The number of speech frames.
        total: The sum of their cepstra, of shape (coefficients,).
        pitch: The `pitch_moments` of the recordings, of shape (3,).
    """

    count: float
    total: np.ndarray
    pitch: np.ndarray

    def __add__(self, other: SpeechSum) -> SpeechSum:
        return SpeechSum(
            count=self.count + other.count,
            total=self.total + other.total,
            pitch=self.pitch + other.pitch,
        )

    def at_most(self, count: float) -> SpeechSum:
        """Return statistics with the same means, which weigh no more than `count` frames."""
        share = min(count / max(self.count, 1), 1)
        return SpeechSum(
            count=share * self.count, total=share * self.total, pitch=share * self.pitch
        )

    def mean(self, prior: np.ndarray, prior_frames: float) -> np.ndarray:
        """Return the mean cepstrum, with a `prior` mean that counts as `prior_frames` frames.

        The prior has no say in column 0, so that the level of a recording never matters.
        """
        prior_weights = np.full(len(prior), prior_frames + _EPSILON)
        prior_weights[0] = _EPSILON
        mean = (self.total + prior_weights * prior) / (self.count + prior_weights)
        return mean.astype(np.float32)


def detect_speech(cepstra: np.ndarray, decibels_per_unit: float, frame_rate: float) -> np.ndarray:
    """Return a mask of the frames that are loud enough to be speech, of shape (frames,).

    No frame is speech in a recording that is silent, or whose level and spectrum are both steady.

    Args:
        cepstra: Raw cepstra, of shape (frames, coefficients).
        decibels_per_unit: The factor that turns their column 0 into decibels.
        frame_rate: The number of frames in a second.
    """
    decibels = cepstra[:, 0] * decibels_per_unit
    audible = decibels > DIGITAL_SILENCE_DB
    if not audible.any():
        return audible

    measured = _without_partial_frames(audible, frame_rate)
    levels = decibels[measured]
    width = max(1, min(round(_SMOOTHING_SECONDS * frame_rate), len(levels)))
    smoothed = np.convolve(levels, np.full(width, 1 / width), "valid")
    peak = smoothed.max()
    floor = smoothed.min()

    is_long_enough = len(levels) >= _MIN_STEADY_SECONDS * frame_rate
    has_steady_level = is_long_enough and peak - floor < _STEADY_RANGE_DB
    if has_steady_level and _has_steady_spectrum(cepstra[measured], frame_rate):
        return np.zeros(len(decibels), bool)

    # Speech lies near the peak, and at least a third of the way up from the noise floor.
    return decibels >= max(peak - SPEECH_RANGE_DB, (peak + 2 * floor) / 3)


def _without_partial_frames(audible: np.ndarray, frame_rate: float) -> np.ndarray:
    """Return the mask `audible` without the frames that are partly padding, unless all are.

    They are the last frame and those next to digital silence, and would pass for the noise floor.
    """
    margin = round(_OVERLAP_SECONDS * frame_rate)
    silent_neighbours = np.convolve(~audible, np.ones(2 * margin + 1))
    is_full = silent_neighbours[margin : margin + len(audible)] == 0
    is_full[-1] = False
    return is_full if is_full.any() else audible


def _has_steady_spectrum(cepstra: np.ndarray, frame_rate: float) -> bool:
    """Return whether the spectrum changes no more than that of steady noise does by chance.

    Noise as loud as speech hides the speech's rise in level, but not its formants.
    """
    seconds = len(cepstra) / frame_rate
    limit = _CHANCE_CHANGE + _CHANCE_CHANGE_PER_LOG_SECOND * np.log(seconds)
    return _spectral_change(cepstra, frame_rate) < limit


def _spectral_change(cepstra: np.ndarray, frame_rate: float) -> float:
    """Return the largest χ² of a short-time mean of the lowest cepstra against the median one."""
    envelope = cepstra[:, :_ENVELOPE_CEPSTRA].astype(np.float64)

    # In steady noise, the difference of two separate frames has twice a frame's variance.
    lag = round(_OVERLAP_SECONDS * frame_rate)
    frame_variances = np.square(envelope[lag:] - envelope[:-lag]).mean(axis=0) / 2
    mean_variances = frame_variances / _INDEPENDENT_FRAMES + _EPSILON

    width = round(_SMOOTHING_SECONDS * frame_rate)
    running_sums = np.cumsum(np.pad(envelope, ((1, 0), (0, 0))), axis=0)
    means = (running_sums[width:] - running_sums[:-width]) / width

    chi_squares = (np.square(means - np.median(means, axis=0)) / mean_variances).sum(axis=1)
    return float(chi_squares.max())


def local_mean_block(frame_rate: float) -> int:
    """Return the number of frames in each of the blocks that `local_means` sums."""
    return round(frame_rate / 2)


def local_means(values: np.ndarray, speech: np.ndarray, frame_rate: float) -> np.ndarray:
    """Return, for each frame, the mean of the speech frames near it under a triangular window.

    The recording must be longer than that window.

    Args:
        values: Of shape (frames, columns), as the result is.
        speech: A mask of the speech frames, of shape (frames,).
        frame_rate: The number of frames in a second.
    """
    # Count and sum the speech frames in blocks of half a second.
    block_starts = np.arange(0, len(values), local_mean_block(frame_rate))
    block_centers = block_starts + frame_rate / 4
    block_sums = np.add.reduceat(np.column_stack([speech, values * speech[:, None]]), block_starts)

    # The window has two blocks for each second, on each side.
    window = np.bartlett(4 * _LOCAL_MEAN_SECONDS + 1)
    counts, *column_totals = (np.convolve(sums, window, "same") for sums in block_sums.T)
    # A tenth of a second of zeros draws the mean to 0 far from any speech.
    counts = counts + frame_rate / 10

    means = np.empty(values.shape, np.float32)
    frames = np.arange(len(values))
    for column, totals in enumerate(column_totals):
        means[:, column] = np.interp(frames, block_centers, totals / counts)
    return means
