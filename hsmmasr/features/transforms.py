"""Linear transforms of the spectral columns. Any columns after those, such as pitch, pass through."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_BLOCK_FRAMES = 2048


def neighbours(lengths: np.ndarray | list[int] | tuple[int, ...], offsets: np.ndarray) -> np.ndarray:
    """(frames, offsets) frame numbers, for utterances that lie end to end. Each repeats its own edge frames."""
    ends = np.cumsum(lengths)
    first, last = np.repeat(ends - lengths, lengths), np.repeat(ends - 1, lengths)
    return np.clip(np.arange(ends[-1])[:, None] + offsets, first[:, None], last[:, None])


def splice(values: np.ndarray, lengths: list[int] | tuple[int, ...], context: int) -> np.ndarray:
    """Each frame with `context` frames on either side, in one row."""
    rows = np.ascontiguousarray(values).take(neighbours(lengths, np.arange(-context, context + 1)), axis=0)
    return rows.reshape(len(values), -1)


@dataclass(frozen=True)
class Projection:
    """Replaces cepstra and deltas by `matrix`, (dimension, (2·context + 1)·coefficients), times spliced cepstra."""

    matrix: np.ndarray
    coefficients: int

    @property
    def context(self) -> int:
        return int(self.matrix.shape[1]) // self.coefficients // 2

    def __call__(self, features: np.ndarray, lengths: list[int] | tuple[int, ...] | None = None) -> np.ndarray:
        cepstra, result = np.ascontiguousarray(features[:, : self.coefficients]), features.copy()
        windows = neighbours(lengths or [len(features)], np.arange(-self.context, self.context + 1))
        for first in range(0, len(features), _BLOCK_FRAMES):
            spliced = cepstra.take(windows[first : first + _BLOCK_FRAMES], axis=0).reshape(-1, self.matrix.shape[1])
            result[first : first + _BLOCK_FRAMES, : len(self.matrix)] = spliced @ self.matrix.T.astype(np.float32)
        return result


def apply_affine(transform: np.ndarray, features: np.ndarray) -> np.ndarray:
    """x -> A·x + b on the first columns, for a transform [A b] of shape (dimension, dimension + 1)."""
    dimension, single = len(transform), transform.astype(np.float32)
    result = features.copy()
    result[:, :dimension] = features[:, :dimension] @ single[:, :-1].T + single[:, -1]
    return result
