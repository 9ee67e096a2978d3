"""From an encoder's layers to a few hundred columns of features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...kernels.memory import row_blocks
from ...types.audio import Audio
from .encoder import RATE, Encoder


@dataclass(frozen=True)
class Readout:
    """The `layers` side by side, times `matrix`, (layers · width, columns), plus `offset`."""

    layers: tuple[int, ...]
    matrix: np.ndarray
    offset: np.ndarray

    @property
    def columns(self) -> int:
        return len(self.offset)

    def __call__(self, hidden: np.ndarray) -> np.ndarray:
        """(frames, layers, width) -> (frames, columns) float16, which halves what a long recording holds."""
        return (
            hidden.reshape(len(hidden), -1).astype(np.float32) @ self.matrix + self.offset
        ).astype(np.float16)

    def encode(self, encoder: Encoder, audio: Audio) -> np.ndarray:
        return np.vstack(
            [self(block) for block in encoder.windows(audio.resampled(RATE).samples, self.layers)]
        )


def joined(
    encoder: Encoder, encoded: np.ndarray, others: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """The encoder's columns, interpolated to the `times` of the `others`' frames, and then those. In float32."""
    places = np.interp(times, encoder.centers(len(encoded)), np.arange(len(encoded)))
    result = np.empty((len(others), encoded.shape[1] + others.shape[1]), np.float32)
    result[:, encoded.shape[1] :] = others
    for rows in row_blocks(len(others)):
        before = places[rows].astype(np.int64)
        near = encoded[before[0] : before[-1] + 2].astype(np.float32)
        left, right = (
            near[before - before[0]],
            near.take(before - before[0] + 1, axis=0, mode="clip"),
        )
        result[rows, : encoded.shape[1]] = left + (places[rows] - before).astype(np.float32)[
            :, None
        ] * (right - left)
    return result
