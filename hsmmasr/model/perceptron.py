"""A small multilayer perceptron that scores the tied states of the first stream, beside their Gaussians.

Its output for a state is log P(state | frames) − log P(state), up to a constant for each frame.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Perceptron:
    """The input is the features at `offsets` from a frame, side by side. Each layer is (inputs + 1, outputs), with
    the bias in its last row. All layers but the last two are rectified; those two are a low-rank output layer.
    """

    offsets: np.ndarray
    layers: tuple[np.ndarray, ...]

    @property
    def dimension(self) -> int:
        return (len(self.layers[0]) - 1) // len(self.offsets)

    def __call__(self, features: np.ndarray, first: int, end: int) -> np.ndarray:
        """(end − first, states), for those frames of an utterance."""
        rows = np.clip(np.arange(first, end)[:, None] + self.offsets, 0, len(features) - 1)
        values = features[rows, : self.dimension].reshape(end - first, -1)
        for index, layer in enumerate(self.layers):
            values = values @ layer[:-1]
            values += layer[-1]
            if index < len(self.layers) - 2:
                np.maximum(values, 0, out=values)
        return values
