"""Letting a pause hold steady noise.

A model's pause has heard only its corpus's silence, and would leave a fan or a passing train to the nearest fricative,
with its word. So where one tied state fits a whole second, which no speech allows, a pause scores as that state does.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

_STEPS = 10
# In units of the filler's handicap: how far below the best of each frame the one state may lie, on average.
_STEADY_DEFICIT = 0.6


def with_background(
    blocks: Iterable[np.ndarray], pause_columns: np.ndarray, handicap: float, frame_rate: float
) -> Iterator[np.ndarray]:
    """The blocks of scores, whose last column is the filler's, again. They come a second late, and cut otherwise."""
    step, held = round(frame_rate / _STEPS), None
    for block in itertools.chain(blocks, [None]):
        if block is None:
            yield from [] if held is None else [held]
            return
        held = block if held is None else np.vstack([held, block])
        steps = len(held) // step
        if steps >= _STEPS:
            sums = held[: steps * step].reshape(steps, step, -1).sum(axis=1, dtype=np.float64)
            sums[:, pause_columns] = -np.inf  # they may have been raised already
            for first in range(steps - _STEPS + 1):
                window, rows = (
                    sums[first : first + _STEPS].mean(axis=0) / step,
                    held[first * step :][: _STEPS * step],
                )
                state = int(window[:-1].argmax())
                if window[-1] + handicap - window[state] < _STEADY_DEFICIT * handicap:
                    rows[:, pause_columns] = np.maximum(
                        rows[:, pause_columns], rows[:, state, None]
                    )
            yield held[: (done := (steps - _STEPS + 1) * step)]
            held = held[done:]
