"""All that a search sees of the acoustics: a score for each frame and each senone of a graph."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..config.settings import NeuralSettings
from .acoustic_model import AcousticModel
from .gaussians import Scorer
from .network import TimeDelayNetwork
from .streams import NO_GATE

# Few enough that a block's scores stay in the processor's cache.
BLOCK_FRAMES = 128
# A network alone gains more from long blocks, since it works out the margins of each twice.
_NETWORK_FRAMES = 512
# Gaussians are overconfident by about this much. Scaled to match, the network needs no search settings of its own.
_NEURAL_SCALE = 1.8


class ModelScorer:
    """The streams' scores, of which the network takes over a share. The last column is the filler's, which lies
    `handicap` below the best senone's. The `lenient` columns score no less than it.
    """

    def __init__(
        self, acoustic: AcousticModel, network: TimeDelayNetwork | None, settings: NeuralSettings, senones: np.ndarray,
        handicap: float, lenient: Sequence[int] = (),
    ) -> None:  # fmt: skip
        self._network, self._share = network, settings.weight if network else 0.0
        self._states, self._handicap = np.append(senones[:, 0], 0), handicap
        self._lenient = list(lenient)
        densities = acoustic.bank.densities.copy()
        densities["weight"][(densities["gate"] == NO_GATE) | (settings.replaces == "all")] *= 1 - self._share
        self._gaussians = None
        if self._share < 1 or densities["weight"].any():
            self._gaussians = Scorer(acoustic.streams, acoustic.bank._replace(densities=densities), senones)

    def block(self, features: np.ndarray, first: int, end: int) -> np.ndarray:
        scores = self._gaussians(features[first:end]) if self._gaussians else None
        if self._network and self._share:
            outputs = self._network(features, first, end, rough=scores is None)
            mixed = outputs.take(self._states, axis=1, mode="clip")
            mixed[:, -1] = outputs.max(axis=1)
            mixed *= _NEURAL_SCALE * self._share
            scores = mixed if scores is None else np.add(scores, mixed, out=scores)
        assert scores is not None
        scores[:, -1] -= self._handicap
        if self._lenient:
            scores[:, self._lenient] = np.maximum(scores[:, self._lenient], scores[:, -1:])
        return scores

    def blocks(self, features: np.ndarray) -> Iterator[np.ndarray]:
        size = BLOCK_FRAMES if self._gaussians else _NETWORK_FRAMES
        for first in range(0, len(features), size):
            yield self.block(features, first, min(first + size, len(features)))

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return self.block(features, 0, len(features))
