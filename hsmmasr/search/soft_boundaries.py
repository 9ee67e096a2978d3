"""The expected times of a path's boundaries, by forward-backward over its own chain of states.

The best path takes each boundary from one segmentation, however many others are nearly as good.
Where a model fits badly, as in another language, it is often far off. The mean over all
segmentations makes smaller errors. Each boundary is kept within a window around the best path's.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..acoustic.durations import DurationTable
from .path import StateSegments

# A boundary may lie up to this many frames from the best path's.
_REACH_FRAMES = 25
# This stands for log 0, where a true infinity could turn into NaN.
_IMPOSSIBLE = -1e30


def expected_ends(
    states: StateSegments, blocks: Iterable[np.ndarray], durations: DurationTable, scale: float
) -> np.ndarray:
    """Return the posterior mean of the frame at which each state ends, of shape (states,).

    With e_i the end of state i, b_i its output score and p_i its duration's,

        P(e_1, ..., e_n) ∝ exp(scale · Σ_i (p_i(e_i − e_{i−1}) + Σ_{e_{i−1} ≤ t < e_i} b_i(t)))

    Args:
        states: The best path's states, which cover all the frames.
        blocks: The scores of those frames, each of shape (frames, senones).
        durations: The weighted duration scores.
        scale: The factor of all scores. Frames are far from independent, so it is well below 1.
    """
    # State i starts at one of the frames in window i, and ends at one in window i + 1.
    frames = int(states.ends[-1])
    windows = [np.array([0])]
    for end in states.ends[:-1]:
        earliest = max(end - _REACH_FRAMES, 1)
        latest = min(end + _REACH_FRAMES, frames - 1)
        windows.append(np.arange(earliest, latest + 1))
    windows.append(np.array([frames]))
    running_scores = _running_scores(states, windows, blocks)

    def segment_scores(index: int) -> np.ndarray:
        """Return a state's score for each start and each end in its two windows."""
        starts = windows[index][:, None]
        ends = windows[index + 1]
        sums = running_scores[index]
        scores = sums[ends - starts[0]] - sums[starts - starts[0]]

        lengths = ends - starts
        scores += durations.score(states.labels["duration"][index], np.maximum(lengths, 1))
        return np.where(lengths > 0, np.maximum(scale * scores, _IMPOSSIBLE), _IMPOSSIBLE)

    # The forward pass gives the score of all that precedes each possible start of a state.
    alphas = [np.zeros(1)]
    for index in range(len(states.ends) - 1):
        alphas.append(_log_sum(alphas[-1][:, None] + segment_scores(index), axis=0))

    # The backward pass adds the score of all that follows, which gives each boundary's posterior.
    means = states.ends.astype(float)
    beta = np.zeros(1)
    for index in range(len(states.ends) - 1, 0, -1):
        beta = _log_sum(segment_scores(index) + beta, axis=1)
        log_posteriors = alphas[index] + beta
        weights = np.exp(log_posteriors - log_posteriors.max())
        means[index - 1] = np.average(windows[index], weights=weights)
    return means


def _running_scores(
    states: StateSegments, windows: list[np.ndarray], blocks: Iterable[np.ndarray]
) -> list[np.ndarray]:
    """Return each state's running sum of scores, from its earliest start to its latest end."""
    earliest = np.array([window[0] for window in windows[:-1]])
    latest = np.array([window[-1] for window in windows[1:]])
    parts: list[list[np.ndarray]] = [[np.zeros(1)] for _ in earliest]

    first = 0
    for block in blocks:
        end = first + len(block)
        first_state = np.searchsorted(latest, first, "right")
        end_state = np.searchsorted(earliest, end)
        for index in range(first_state, end_state):
            rows = slice(max(earliest[index] - first, 0), latest[index] - first)
            parts[index].append(block[rows, states.labels["senone"][index]].astype(float))
        first = end
    return [np.cumsum(np.concatenate(scores)) for scores in parts]


def _log_sum(logs: np.ndarray, axis: int) -> np.ndarray:
    largest = logs.max(axis=axis)
    return largest + np.log(np.exp(logs - np.expand_dims(largest, axis)).sum(axis=axis))
