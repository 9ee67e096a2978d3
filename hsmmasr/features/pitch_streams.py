"""Log F0, its delta and its delta-delta as multi-space streams.

Each stream takes two columns of the features. The first holds the value. The second is a gate,
which is 0 in frames that have a value and the logarithm of zero in the others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# The weights of frames t − 1, t and t + 1 in the value, the delta and the delta-delta of frame t.
DELTA_WINDOWS = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]])
PITCH_COLUMNS = 2 * len(DELTA_WINDOWS)
# The gate of a frame without a value, which stands for log 0.
_CLOSED_GATE = -1e30

# The training speakers' range counts as this much voiced speech. A speaker's mean shows sooner than
# the width of the range does, so its prior is weaker.
_MEAN_PRIOR_SECONDS = 0.2
_VARIANCE_PRIOR_SECONDS = 2.0
# This keeps the deviation above zero, even if every training speaker is monotone.
_MIN_VARIANCE = 1e-4


@dataclass(frozen=True)
class PitchRange:
    """The mean and the standard deviation of a speaker's log F0. The default is near 150 Hz."""

    mean: float = 5.0
    deviation: float = 0.2

    def adapted(self, moments: np.ndarray, frame_rate: float) -> PitchRange:
        """Return the range of a speaker with these `pitch_moments`, using this one as the prior."""
        count, total, total_squares = moments

        mean_prior_frames = _MEAN_PRIOR_SECONDS * frame_rate
        mean = (total + mean_prior_frames * self.mean) / (count + mean_prior_frames)

        variance_prior_frames = _VARIANCE_PRIOR_SECONDS * frame_rate
        scatter = max(total_squares - total**2 / max(count, 1), 0)
        prior_scatter = variance_prior_frames * self.deviation**2
        variance = (scatter + prior_scatter) / (count + variance_prior_frames)
        return PitchRange(float(mean), float(np.sqrt(variance)))


def pitch_moments(f0: np.ndarray) -> np.ndarray:
    """Return the number of voiced frames, the sum of their log F0, and the sum of its square."""
    log_f0 = np.log(f0[f0 > 0], dtype=np.float64)
    return np.array([len(log_f0), log_f0.sum(), log_f0 @ log_f0])


def typical_pitch_range(speakers: np.ndarray) -> PitchRange:
    """Return the mean log F0 of all speakers, with the typical deviation within one speaker.

    `speakers` holds the `pitch_moments` of each speaker, and has the shape (speakers, 3).
    """
    has_voiced_frames = speakers[:, 0] > 0
    counts, totals, total_squares = speakers[has_voiced_frames].T
    frames = counts.sum()
    if frames < 2:
        return PitchRange()

    mean = totals.sum() / frames
    variance = (total_squares - totals**2 / counts).sum() / frames
    return PitchRange(float(mean), float(np.sqrt(max(variance, _MIN_VARIANCE))))


def pitch_columns(f0: np.ndarray, speaker: PitchRange) -> np.ndarray:
    """Return the pitch streams of a contour in hertz, of shape (frames, PITCH_COLUMNS).

    Log F0 is standardized by the speaker's range. A frame has no deltas if it lies next to an
    unvoiced frame, or at an end of the recording.
    """
    standardized = (np.log(np.maximum(f0, 1)) - speaker.mean) / speaker.deviation
    neighbourhoods = sliding_window_view(np.pad(standardized, 1), 3)
    values = neighbourhoods @ DELTA_WINDOWS.T

    is_voiced = f0 > 0
    has_deltas = sliding_window_view(np.pad(is_voiced, 1), 3).all(axis=1)
    has_value = np.stack([is_voiced, has_deltas, has_deltas], axis=1)

    columns = np.empty((len(f0), PITCH_COLUMNS), np.float32)
    columns[:, 0::2] = np.where(has_value, values, 0)
    columns[:, 1::2] = np.where(has_value, 0, _CLOSED_GATE)
    return columns
