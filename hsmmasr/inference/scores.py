"""The acoustic scores of one utterance, for the several searches that may need them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ..acoustic.scorer import ModelScorer
from ..graph.graph import Graph
from .reading import Observed

# About a minute with the English model. A longer recording is scored again for each search, so that
# memory does not grow with its length.
_MAX_KEPT_BYTES = 64_000_000
# Of such a recording, a tenth is enough to tell the speaking rate.
_EXCERPT_FRAMES = 384
_EXCERPT_STRIDE = 10
_MAX_EXCERPTS = 15


class FrameScores:
    """The scores of an utterance in blocks of shape (frames, senones + 1), with the filler's last.

    Scores that have been computed already, as in live recognition, can be given as `blocks`.
    """

    def __init__(
        self, scorer: ModelScorer, observed: Observed, blocks: list[np.ndarray] | None = None
    ) -> None:
        self.observed = observed
        self._features = observed.features
        self._scorer = scorer
        self._kept = blocks

        size = len(self._features) * scorer.columns * np.dtype(np.float32).itemsize
        if blocks is None and size <= _MAX_KEPT_BYTES and observed.has_speech:
            self._kept = list(scorer.blocks(self._features))

    def blocks(self) -> Iterable[np.ndarray]:
        """Return the scores of all the frames, in order."""
        if self._kept is None:
            return self._scorer.blocks(self._features)
        return self._kept

    def excerpts(self) -> Iterable[np.ndarray]:
        """Return all the scores if they are kept, or else those of evenly spread excerpts."""
        if self._kept is not None:
            return self._kept

        frames = len(self._features)
        step = max(_EXCERPT_FRAMES * _EXCERPT_STRIDE, frames // _MAX_EXCERPTS)
        starts = range(min(step, frames) // 2, frames, step)
        return [
            self._scorer.block(self._features, start, min(start + _EXCERPT_FRAMES, frames))
            for start in starts
        ]


def with_lenient_pauses(blocks: Iterable[np.ndarray], graph: Graph) -> Iterator[np.ndarray]:
    """Yield copies of the blocks in which a pause scores no less than the filler, and so may hold any sound."""
    pauses = graph.labels.pause_senones
    for block in blocks:
        lenient = block.copy()
        lenient[:, pauses] = np.maximum(block[:, pauses], block[:, -1:])
        yield lenient


def with_costly_pauses(
    blocks: Iterable[np.ndarray], graph: Graph, cost: float
) -> Iterator[np.ndarray]:
    """Yield copies of the blocks in which each frame of a pause costs so much more."""
    pauses = graph.labels.pause_senones
    for block in blocks:
        costly = block.copy()
        costly[:, pauses] -= cost
        yield costly
