"""All that a search sees of the acoustics: a score for each frame and each senone of a graph."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..config.settings import NeuralSettings
from ..kernels.jit import kernel
from .acoustic_model import AcousticModel
from .gaussians import Scorer
from .network import STEP_FRAMES, TimeDelayNetwork
from .streams import NO_GATE

# Few enough that a block's scores stay in the processor's cache.
BLOCK_FRAMES = 128
# A network gains more from long blocks, since it works out the margins of each twice.
_NETWORK_FRAMES = 512
# Gaussians are overconfident by about this much. Scaled to match, the network needs no search settings of its own.
_NEURAL_SCALE = 1.8


class ModelScorer:
    """The streams' scores, of which the network takes over a share. The last column is the filler's, which lies
    `handicap` below the best senone's.

    A `coarse` one scores every third frame and interpolates. That adds some errors, so it serves only first passes.
    """

    def __init__(
        self, acoustic: AcousticModel, network: TimeDelayNetwork | None, settings: NeuralSettings, senones: np.ndarray,
        handicap: float, *, coarse: bool = False,
    ) -> None:  # fmt: skip
        self._network = network if settings.weight else None
        self._share = settings.weight if network else 0.0
        self._states, self._handicap = senones[:, 0].astype(np.uint32), handicap
        if self._network:  # a graph from a file is not trusted with a kernel's indices
            self._states = np.minimum(self._states, np.uint32(self._network.classes - 1))
        self._every = STEP_FRAMES if coarse else 1
        densities = acoustic.bank.densities.copy()
        densities["weight"][(densities["gate"] == NO_GATE) | (settings.replaces == "all")] *= (
            1 - self._share
        )
        self._gaussians = None
        if self._share < 1 or densities["weight"].any():
            self._gaussians = Scorer(
                acoustic.streams, acoustic.bank._replace(densities=densities), senones
            )

    @property
    def columns(self) -> int:
        """The number of scores for each frame."""
        return len(self._states) + 1

    @property
    def margin(self) -> int:
        """The frames that a score sees on either side."""
        return self._network.margin if self._network else 0

    def block(self, features: np.ndarray, first: int, end: int) -> np.ndarray:
        if self._every == 1:
            return self._scores(features, first, end)
        known = self._scores(features, first, end + self._every)
        scores = np.empty((end - first, known.shape[1]), np.float32)
        _interpolate(known, self._every, scores)
        return scores

    def blocks(self, features: np.ndarray) -> Iterator[np.ndarray]:
        size = _NETWORK_FRAMES if self._network else BLOCK_FRAMES
        size = (
            size if self._every == 1 else self._every * (size // 2 - 1)
        )  # to fill the Gaussians' tiles
        for first in range(0, len(features), size):
            yield self.block(features, first, min(first + size, len(features)))

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return self.block(features, 0, len(features))

    def _scores(self, features: np.ndarray, first: int, end: int) -> np.ndarray:
        rows = np.arange(first, end, self._every)
        if self._gaussians:
            scores = self._gaussians(features.take(rows, axis=0, mode="clip"))
        else:
            scores = np.zeros((len(rows), len(self._states) + 1), np.float32)
        if self._network:
            outputs = self._network(features, first, end, every=self._every, rough=True)
            weight = np.float32(_NEURAL_SCALE * self._share)
            _add_columns(outputs, self._states, weight, scores)
            scores[:, -1] += weight * outputs.max(axis=1)
        scores[:, -1] -= self._handicap
        return scores


@kernel
def _add_columns(
    outputs: np.ndarray, columns: np.ndarray, weight: np.float32, scores: np.ndarray
) -> None:
    """scores[t, k] += weight · outputs[t, columns[k]]."""
    for t in range(len(scores)):
        source, target = outputs[t], scores[t]
        for k in range(len(columns)):
            target[k] += weight * source[columns[k]]


@kernel
def _interpolate(known: np.ndarray, every: int, scores: np.ndarray) -> None:
    """scores[n·every + j] = known[n] + (known[n + 1] − known[n]) · j / every."""
    for t in range(len(scores)):
        before, after, row = known[t // every], known[t // every + 1], scores[t]
        share = np.float32(t % every / every)
        for k in range(len(row)):
            row[k] = before[k] + share * (after[k] - before[k])
