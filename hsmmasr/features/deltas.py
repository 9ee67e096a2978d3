"""Dynamic features."""

from __future__ import annotations

import numpy as np


def delta(values: np.ndarray, window: int) -> np.ndarray:
    """The regression slope over ±window frames, with the first and last frames repeated beyond the ends."""
    frames = len(values)
    padded = values[np.clip(np.arange(-window, frames + window), 0, frames - 1)]
    slope = np.zeros_like(values)
    for lag in range(1, window + 1):
        slope += lag * (padded[window + lag :][:frames] - padded[window - lag :][:frames])
    return slope / (2 * sum(lag * lag for lag in range(1, window + 1)))


def with_deltas(values: np.ndarray, window: int) -> np.ndarray:
    """(frames, n) -> (frames, 3n): the values, their deltas, and the deltas of those."""
    slope = delta(values, window)
    return np.hstack([values, slope, delta(slope, window)])
