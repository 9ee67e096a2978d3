"""All that the search sees of the acoustics: a score for each frame and each senone of a graph."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..model.model import Model
from .gaussians import Scorer

# Few enough that a block's scores stay in the processor's cache.
BLOCK_FRAMES = 128
# Gaussians are overconfident by about this much. Scaled to match, the network needs no search settings of its own.
_NEURAL_SCALE = 1.8


class ModelScorer:
    """The streams' scores, mixed with the network's where the model has one. The last column is the filler's."""

    def __init__(self, model: Model, senones: np.ndarray) -> None:
        self._gaussians, self._neural = Scorer(model.acoustic.streams, model.acoustic.bank, senones), model.neural
        self._states, self._share = np.append(senones[:, 0], 0), model.settings.neural.weight
        self._handicap = model.filler_handicap

    def block(self, features: np.ndarray, first: int, end: int) -> np.ndarray:
        scores = self._gaussians(features[first:end])
        if self._neural and self._share:
            outputs = self._neural(features, first, end)
            mixed = outputs.take(self._states, axis=1, mode="clip")
            mixed[:, -1] = outputs.max(axis=1)
            mixed *= _NEURAL_SCALE * self._share
            scores *= 1 - self._share
            scores += mixed
        scores[:, -1] -= self._handicap
        return scores

    def blocks(self, features: np.ndarray) -> Iterator[np.ndarray]:
        for first in range(0, len(features), BLOCK_FRAMES):
            yield self.block(features, first, min(first + BLOCK_FRAMES, len(features)))

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return self.block(features, 0, len(features))
