"""From the outputs of an encoder's layers to a few hundred columns of features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...formats.rows_on_disk import Rows
from ...kernels.memory import row_blocks
from ...types.audio import Audio
from .encoder import ENCODER_RATE, Encoder


@dataclass(frozen=True)
class Readout:
    """An affine map from some of an encoder's layers, side by side, to features.

    Attributes:
        layers: The layers that it reads, counted from 1.
        matrix: Of shape (layers · width, columns).
        offset: Of shape (columns,).
    """

    layers: tuple[int, ...]
    matrix: np.ndarray
    offset: np.ndarray

    @property
    def columns(self) -> int:
        """The number of features that it gives."""
        return len(self.offset)

    def __call__(self, hidden: np.ndarray) -> np.ndarray:
        """Map layers' outputs of shape (frames, layers, width) to features of (frames, columns).

        The features are float16, which halves the memory that a long recording takes.
        """
        side_by_side = hidden.reshape(len(hidden), -1).astype(np.float32)
        return (side_by_side @ self.matrix + self.offset).astype(np.float16)

    def encode(self, encoder: Encoder, audio: Audio) -> np.ndarray:
        """Return a recording's features at the encoder's frame rate, of shape (frames, columns)."""
        samples = audio.resampled(ENCODER_RATE).samples
        return np.vstack([self(hidden) for hidden in encoder.windows(samples, self.layers)])


def prepend_encoder_columns(
    encoder: Encoder, encoded: Rows, others: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Return an encoder's features, interpolated to the frames of other features, and then those.

    Args:
        encoder: The encoder, which knows the times of its frames.
        encoded: Its features, of shape (encoder frames, encoder columns).
        others: The other features, of shape (frames, columns).
        times: The times of their frames in seconds, of shape (frames,).

    Returns:
        Float32 of shape (frames, encoder columns + columns).
    """
    encoder_columns = encoded[:1].shape[1]
    features = np.empty((len(others), encoder_columns + others.shape[1]), np.float32)
    features[:, encoder_columns:] = others

    # Each time lies at a fractional position among the encoder's frames.
    positions = np.interp(times, encoder.centers(len(encoded)), np.arange(len(encoded)))
    for rows in row_blocks(len(others)):
        frames_before = positions[rows].astype(np.int64)
        fractions = (positions[rows] - frames_before).astype(np.float32)[:, None]

        # Only the encoder's frames that this block needs are widened to float32.
        first = frames_before[0]
        nearby = encoded[first : frames_before[-1] + 2].astype(np.float32)
        before = nearby[frames_before - first]
        after = nearby.take(frames_before - first + 1, axis=0, mode="clip")
        features[rows, :encoder_columns] = before + fractions * (after - before)
    return features
