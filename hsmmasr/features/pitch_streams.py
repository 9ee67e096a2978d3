"""Log F0 and its two deltas as multi-space streams: each is a column of values and a column that gates it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

ABSENT = -1e30
# The value, its slope and its curvature, from frames t − 1, t and t + 1.
WINDOWS = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]])
COLUMNS = 2 * len(WINDOWS)
# How much speech the training speakers' range is worth. A level shows sooner than a width.
_MEAN_PRIOR_SECONDS = 0.2
_VARIANCE_PRIOR_SECONDS = 2.0


@dataclass(frozen=True)
class PitchRange:
    """The mean and the standard deviation of a speaker's log F0."""

    mean: float = 5.0
    deviation: float = 0.2

    def adapted(self, moments: np.ndarray, frame_rate: float) -> PitchRange:
        """Moved towards a speaker with these `pitch_moments`."""
        count, total, squares = moments
        mean_frames, variance_frames = (
            _MEAN_PRIOR_SECONDS * frame_rate,
            _VARIANCE_PRIOR_SECONDS * frame_rate,
        )
        scatter = max(squares - total**2 / max(count, 1), 0)
        variance = (scatter + variance_frames * self.deviation**2) / (count + variance_frames)
        return PitchRange(
            float((total + mean_frames * self.mean) / (count + mean_frames)),
            float(np.sqrt(variance)),
        )


def pitch_moments(f0: np.ndarray) -> np.ndarray:
    """The number of voiced frames, and the sums of their log F0 and of its square."""
    logs = np.log(f0[f0 > 0], dtype=np.float64)
    return np.array([len(logs), logs.sum(), logs @ logs])


def typical_range(speakers: np.ndarray) -> PitchRange:
    """From each speaker's moments, (speakers, 3): the overall mean, and the deviation within a speaker."""
    count, total, squares = speakers[speakers[:, 0] > 0].T
    if count.sum() < 2:
        return PitchRange()
    variance = (squares - total**2 / count).sum() / count.sum()
    return PitchRange(float(total.sum() / count.sum()), float(np.sqrt(max(variance, 1e-4))))


def pitch_columns(f0: np.ndarray, speaker: PitchRange) -> np.ndarray:
    """(frames,) hertz -> (frames, COLUMNS). A delta next to an unvoiced frame, or an end, is unvoiced."""
    values = np.pad((np.log(np.maximum(f0, 1)) - speaker.mean) / speaker.deviation, 1)
    around, voiced = (
        np.lib.stride_tricks.sliding_window_view(each, 3) for each in (values, np.pad(f0 > 0, 1))
    )
    present = np.stack([voiced[:, 1], voiced.all(axis=1), voiced.all(axis=1)], axis=1)
    columns = np.empty((len(f0), COLUMNS), np.float32)
    columns[:, 0::2], columns[:, 1::2] = (
        np.where(present, around @ WINDOWS.T, 0),
        np.where(present, 0, ABSENT),
    )
    return columns
