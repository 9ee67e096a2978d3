"""Linear transforms of the spectral columns. Any columns after those, such as pitch, pass through."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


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
        spliced = splice(features[:, : self.coefficients], lengths or [len(features)], self.context)
        return np.hstack([spliced @ self.matrix.T.astype(np.float32), features[:, 3 * self.coefficients :]])


def apply_affine(transform: np.ndarray, features: np.ndarray) -> np.ndarray:
    """x -> A·x + b on the first columns, for a transform [A b] of shape (dimension, dimension + 1)."""
    dimension, single = len(transform), transform.astype(np.float32)
    result = features.copy()
    result[:, :dimension] = features[:, :dimension] @ single[:, :-1].T + single[:, -1]
    return result
