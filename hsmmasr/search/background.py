"""Letting a pause hold steady background noise, in forced alignment.

A model's pause was trained only on its corpus's silence. It would leave a fan or a passing train to
the nearest fricative, and so to that fricative's word. But no speech stays in one senone for a
whole second. Wherever one senone does fit that long, a pause may score as that senone does.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

# The window is a second long, and moves in this many steps a second.
_STEPS_PER_WINDOW = 10
# A senone fits a window if on average it scores less than this far below each frame's best. The
# unit is the filler's penalty.
_MAX_STEADY_MISFIT = 0.6


def with_background(
    blocks: Iterable[np.ndarray],
    pause_senones: np.ndarray,
    filler_penalty: float,
    frame_rate: float,
) -> Iterator[np.ndarray]:
    """Yield the scores again, with those of the pause raised wherever the sound is steady.

    Blocks have the shape (frames, senones + 1), with the filler's column last. A frame is held back
    until every window over it has been seen, so the blocks come a second late and in other sizes.
    """
    step_frames = round(frame_rate / _STEPS_PER_WINDOW)
    pending = None

    for block in blocks:
        pending = block if pending is None else np.vstack([pending, block])
        if len(pending) // step_frames >= _STEPS_PER_WINDOW:
            finished = _raise_pause_scores(pending, pause_senones, filler_penalty, step_frames)
            yield pending[:finished]
            pending = pending[finished:]

    if pending is not None:
        yield pending


def _raise_pause_scores(
    scores: np.ndarray, pause_senones: np.ndarray, filler_penalty: float, step_frames: int
) -> int:
    """Treat each whole window in place, and return how many frames no later window will cover."""
    steps = len(scores) // step_frames
    by_step = scores[: steps * step_frames].reshape(steps, step_frames, -1)
    step_sums = by_step.sum(axis=1, dtype=np.float64)
    step_sums[:, pause_senones] = -np.inf  # An earlier window may have raised these.

    window_count = steps - _STEPS_PER_WINDOW + 1
    for first in range(window_count):
        end = first + _STEPS_PER_WINDOW
        means = step_sums[first:end].mean(axis=0) / step_frames
        senone = int(means[:-1].argmax())
        mean_of_best = means[-1] + filler_penalty

        if mean_of_best - means[senone] < _MAX_STEADY_MISFIT * filler_penalty:
            window = scores[first * step_frames : end * step_frames]
            window[:, pause_senones] = np.maximum(window[:, pause_senones], window[:, senone, None])

    return window_count * step_frames
