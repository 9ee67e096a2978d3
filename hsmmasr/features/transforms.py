"""Linear transforms of the spectral columns. Any columns after those, such as pitch, pass through."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

_BLOCK_FRAMES = 2048


def neighbours(
    lengths: np.ndarray | list[int] | tuple[int, ...], offsets: np.ndarray
) -> np.ndarray:
    """(frames, offsets) frame numbers, for utterances that lie end to end. Each repeats its own edge frames."""
    ends = np.cumsum(lengths)
    first, last = np.repeat(ends - lengths, lengths), np.repeat(ends - 1, lengths)
    return np.clip(np.arange(ends[-1])[:, None] + offsets, first[:, None], last[:, None])


def splice(values: np.ndarray, lengths: list[int] | tuple[int, ...], context: int) -> np.ndarray:
    """Each frame with `context` frames on either side, in one row."""
    rows = np.ascontiguousarray(values).take(
        neighbours(lengths, np.arange(-context, context + 1)), axis=0
    )
    return rows.reshape(len(values), -1)


@dataclass(frozen=True)
class Projection:
    """Replaces cepstra and deltas by `matrix`, (dimension, (2·context + 1)·coefficients), times spliced cepstra."""

    matrix: np.ndarray
    coefficients: int

    @property
    def context(self) -> int:
        return int(self.matrix.shape[1]) // self.coefficients // 2

    def __call__(
        self, features: np.ndarray, lengths: list[int] | tuple[int, ...] | None = None
    ) -> np.ndarray:
        result, matrix, context = (
            np.empty_like(features),
            self.matrix.T.astype(np.float32),
            self.context,
        )
        result[:, len(self.matrix) :] = features[:, len(self.matrix) :]
        for start, end in itertools.pairwise(
            itertools.accumulate(lengths or [len(features)], initial=0)
        ):
            for first in range(start, end, _BLOCK_FRAMES):
                last = min(first + _BLOCK_FRAMES, end)
                cepstra = features[
                    np.arange(first - context, last + context).clip(start, end - 1),
                    : self.coefficients,
                ]
                cepstra = np.ascontiguousarray(cepstra)
                spliced = np.ndarray(
                    (last - first, len(matrix)), cepstra.dtype, cepstra, 0, cepstra.strides
                )
                result[first:last, : len(self.matrix)] = spliced.copy() @ matrix
        return result


def apply_affine(transform: np.ndarray, features: np.ndarray) -> np.ndarray:
    """x -> A·x + b on the first columns, for a transform [A b] of shape (dimension, dimension + 1)."""
    dimension, single = len(transform), transform.astype(np.float32)
    result = features.copy()
    result[:, :dimension] = features[:, :dimension] @ single[:, :-1].T + single[:, -1]
    return result
