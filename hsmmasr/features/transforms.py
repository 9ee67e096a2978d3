"""Linear transforms of features: deltas, splicing, the LDA projection and a speaker's transform."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# Frames are projected this many at a time, since their spliced form is several times their size.
_BLOCK_FRAMES = 2048

# The number of frames in each of several utterances that lie end to end in one array.
Lengths = list[int] | tuple[int, ...]


def with_deltas(values: np.ndarray, window: int) -> np.ndarray:
    """Return values of shape (frames, n) beside their deltas and delta-deltas, as (frames, 3n)."""
    deltas = _deltas(values, window)
    return np.hstack([values, deltas, _deltas(deltas, window)])


def _deltas(values: np.ndarray, window: int) -> np.ndarray:
    """Return the regression slope over ±window frames. Edge frames repeat beyond the ends."""
    frames = len(values)
    padded = values[np.clip(np.arange(-window, frames + window), 0, frames - 1)]
    lags = range(1, window + 1)

    slopes = np.zeros_like(values)
    for lag in lags:
        later = padded[window + lag :][:frames]
        earlier = padded[window - lag :][:frames]
        slopes += lag * (later - earlier)
    return slopes / (2 * sum(lag * lag for lag in lags))


def splice(values: np.ndarray, lengths: Lengths, context: int) -> np.ndarray:
    """Return each frame in one row with the `context` frames on either side of it.

    Each of the utterances in `values` repeats its own edge frames beyond its ends.
    """
    ends = np.cumsum(lengths)
    utterance_first = np.repeat(ends - lengths, lengths)[:, None]
    utterance_last = np.repeat(ends - 1, lengths)[:, None]

    neighbours = np.arange(ends[-1])[:, None] + np.arange(-context, context + 1)
    neighbours = np.clip(neighbours, utterance_first, utterance_last)
    return np.ascontiguousarray(values).take(neighbours, axis=0).reshape(len(values), -1)


@dataclass(frozen=True)
class Projection:
    """Replaces cepstra and their deltas by a projection of spliced cepstra, such as LDA and MLLT.

    Attributes:
        matrix: Of shape (dimension, (2 · context + 1) · coefficients).
        coefficients: The number of cepstral coefficients, which are the first columns of a frame.
    """

    matrix: np.ndarray
    coefficients: int

    @property
    def context(self) -> int:
        """The number of frames that are spliced on each side."""
        return int(self.matrix.shape[1]) // self.coefficients // 2

    def __call__(self, features: np.ndarray, lengths: Lengths | None = None) -> np.ndarray:
        """Return the features with their spectral columns projected.

        Any later columns, such as pitch, pass through. Without `lengths`, the features are those of
        one utterance.
        """
        dimension = len(self.matrix)
        matrix = self.matrix.T.astype(np.float32)
        projected = np.empty_like(features)
        projected[:, dimension:] = features[:, dimension:]

        start = 0
        for length in lengths or [len(features)]:
            utterance = features[start : start + length]
            for first in range(0, length, _BLOCK_FRAMES):
                end = min(first + _BLOCK_FRAMES, length)
                spliced = self._splice_block(utterance, first, end)
                projected[start + first : start + end, :dimension] = spliced @ matrix
            start += length
        return projected

    def _splice_block(self, utterance: np.ndarray, first: int, end: int) -> np.ndarray:
        """Return the spliced cepstra of the frames from `first` up to `end` of one utterance."""
        context = self.context
        frames = np.arange(first - context, end + context).clip(0, len(utterance) - 1)
        cepstra = np.ascontiguousarray(utterance[frames, : self.coefficients])

        # A spliced frame is a contiguous run of the cepstra, so longer rows at the same strides
        # give them all. BLAS cannot take rows that overlap, so they are copied.
        shape = (end - first, self.matrix.shape[1])
        overlapping = np.ndarray(shape, cepstra.dtype, buffer=cepstra, strides=cepstra.strides)
        return overlapping.copy()


def apply_affine(transform: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Return features whose first columns x are replaced by A·x + b. Later columns pass through.

    `transform` is the matrix [A b], of shape (dimension, dimension + 1).
    """
    dimension = len(transform)
    transform = transform.astype(np.float32)
    matrix = transform[:, :-1]
    offset = transform[:, -1]

    transformed = features.copy()
    transformed[:, :dimension] = features[:, :dimension] @ matrix.T + offset
    return transformed
