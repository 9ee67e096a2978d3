"""All that a search sees of the acoustics: a score for each frame and each senone of a graph."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..config.settings import NeuralSettings
from ..formats.rows_on_disk import Rows, take_rows
from ..kernels.jit import kernel
from .acoustic_model import AcousticModel
from .gaussians import GaussianScorer
from .network import STEP_FRAMES, TimeDelayNetwork, phase_frames
from .streams import NO_GATE

# The frames that are scored at once: few enough that their scores stay in the processor's cache.
BLOCK_FRAMES = 128
# A network gains more from long blocks, since it computes the margins of each block twice.
_NETWORK_BLOCK_FRAMES = 512
# Gaussians are overconfident by about this factor. Scaled to match them, the network needs no
# search settings of its own.
_NETWORK_SCALE = 1.8


class ModelScorer:
    """Scores frames by the Gaussians and, if the model has one, by the network.

    Scores have a column for each senone, and then one for the filler, a state that fits any sound
    moderately well.

    Args:
        acoustic: The model's Gaussians.
        network: The model's network, if it has one.
        settings: What share of the score the network takes over, and from which streams.
        senones: The senones to score, (senones, streams).
        filler_penalty: The filler's penalty: how far below the best senone it scores each frame.
        phases: How many of every three frames to score. The others are interpolated. With 1 that
            adds errors, and serves only first passes.
    """

    def __init__(
        self,
        acoustic: AcousticModel,
        network: TimeDelayNetwork | None,
        settings: NeuralSettings,
        senones: np.ndarray,
        filler_penalty: float,
        *,
        phases: int = STEP_FRAMES,
    ) -> None:
        self._filler_penalty = filler_penalty
        self._phases = phases
        self._network = network if settings.weight else None
        self._network_share = settings.weight if network else 0.0

        # The network's classes are the leaves of the first stream.
        self._classes = senones[:, 0].astype(np.uint32)
        if self._network:
            # Kernels check no bounds, and a graph from a file cannot be trusted with their indices.
            self._classes = np.minimum(self._classes, np.uint32(self._network.classes - 1))

        # The streams that the network replaces give up its share of their weight.
        densities = acoustic.bank.densities.copy()
        if settings.replaces == "all":
            densities["weight"] *= 1 - self._network_share
        else:
            densities["weight"][densities["gate"] == NO_GATE] *= 1 - self._network_share

        self._gaussians = None
        if self._network_share < 1 or densities["weight"].any():
            bank = acoustic.bank._replace(densities=densities)
            self._gaussians = GaussianScorer(acoustic.streams, bank, senones)

    @property
    def columns(self) -> int:
        """The number of scores for each frame."""
        return len(self._classes) + 1

    @property
    def margin(self) -> int:
        """The number of frames that a score sees on either side."""
        return self._network.margin if self._network else 0

    def __call__(self, features: Rows) -> np.ndarray:
        """Return the scores of a whole utterance, of shape (frames, columns)."""
        return self.block(features, 0, len(features))

    def blocks(self, features: Rows) -> Iterator[np.ndarray]:
        """Yield the scores of a whole utterance, in consecutive blocks of frames."""
        size = _NETWORK_BLOCK_FRAMES if self._network else BLOCK_FRAMES
        if self._phases == 1:
            # With the frame that interpolation needs after the block, this fills the Gaussians'
            # tiles exactly.
            size = STEP_FRAMES * (size // 2 - 1)

        for first in range(0, len(features), size):
            yield self.block(features, first, min(first + size, len(features)))

    def block(self, features: Rows, first: int, end: int) -> np.ndarray:
        """Return the scores of an utterance's frames from `first` up to `end`, in float32."""
        if self._phases == STEP_FRAMES:
            return self._score_frames(features, first, end)

        sampled = self._score_frames(features, first, end + STEP_FRAMES)
        scores = np.empty((end - first, sampled.shape[1]), np.float32)
        _interpolate(sampled, self._phases, scores)
        return scores

    def _score_frames(self, features: Rows, first: int, end: int) -> np.ndarray:
        """Score the `phase_frames` of a span. The last frame stands in for any beyond it."""
        frames = phase_frames(first, end, self._phases)
        if self._gaussians:
            scores = self._gaussians(take_rows(features, frames))
        else:
            scores = np.zeros((len(frames), self.columns), np.float32)

        if self._network:
            outputs = self._network(features, first, end, phases=self._phases, quantized=True)
            weight = np.float32(_NETWORK_SCALE * self._network_share)
            _add_columns(outputs, self._classes, weight, scores)
            scores[:, -1] += weight * outputs.max(axis=1)

        scores[:, -1] -= self._filler_penalty
        return scores


@kernel
def _add_columns(
    outputs: np.ndarray, columns: np.ndarray, weight: np.float32, scores: np.ndarray
) -> None:
    """Add each senone's network output to its score: scores[t, k] += weight·outputs[t, columns[k]].

    `outputs` are (frames, classes), `columns` are (senones,) and `scores` (frames, senones + 1).
    """
    for t in range(len(scores)):
        source = outputs[t]
        target = scores[t]
        for k in range(len(columns)):
            target[k] += weight * source[columns[k]]


@kernel
def _interpolate(sampled: np.ndarray, phases: int, scores: np.ndarray) -> None:
    """Fill `scores`, of shape (frames, columns), from `sampled`, which has its `phase_frames`.

    A frame that was not sampled lies on the line between the sampled ones on either side of it.
    """
    for t in range(len(scores)):
        phase = t % STEP_FRAMES
        sampled_phase = min(phase, phases - 1)
        fraction = np.float32((phase - sampled_phase) / (STEP_FRAMES - sampled_phase))

        before = sampled[t // STEP_FRAMES * phases + sampled_phase]
        after = sampled[(t // STEP_FRAMES + 1) * phases]
        row = scores[t]
        for k in range(len(row)):
            row[k] = before[k] + fraction * (after[k] - before[k])
