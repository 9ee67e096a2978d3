"""The acoustic scores of one utterance, for the several searches that may need them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ..acoustic.scorer import ModelScorer
from ..graph.graph import Graph
from .reading import UtteranceFeatures

# This is about a minute with the English model. A longer recording is scored again for each search,
# so that memory does not grow with its length.
_MAX_KEPT_BYTES = 64_000_000
# The speaking rate of such a recording is found from excerpts of this length.
_EXCERPT_FRAMES = 384
# They start so many of their lengths apart, since a tenth of a recording is enough.
_EXCERPT_STRIDE = 10
# In a very long recording they lie further apart, so that there are about so many.
_MAX_EXCERPTS = 15


class FrameScores:
    """An utterance's scores, in blocks of shape (frames, senones + 1) with the filler's last.

    Scores that have been computed already, as in live recognition, can be passed as `blocks`.
    """

    def __init__(
        self,
        scorer: ModelScorer,
        recording: UtteranceFeatures,
        blocks: list[np.ndarray] | None = None,
    ) -> None:
        self.recording = recording
        self._features = recording.features
        self._scorer = scorer
        self._kept = blocks

        size = len(self._features) * scorer.columns * np.dtype(np.float32).itemsize
        if blocks is None and size <= _MAX_KEPT_BYTES and recording.has_speech:
            self._kept = list(scorer.blocks(self._features))

    def blocks(self) -> Iterable[np.ndarray]:
        """Return the scores of all the frames, in order."""
        if self._kept is None:
            return self._scorer.blocks(self._features)
        return self._kept

    def lenient_blocks(self, graph: Graph) -> Iterator[np.ndarray]:
        """Yield copies of the blocks in which the graph's pauses may hold any sound."""
        pause_senones = graph.labels.pause_senones
        for block in self.blocks():
            yield with_lenient_pauses(block, pause_senones)

    def costly_blocks(self, graph: Graph, pause_cost: float) -> Iterator[np.ndarray]:
        """Yield copies of the blocks in which each frame of a pause costs `pause_cost` more."""
        pause_senones = graph.labels.pause_senones
        for block in self.blocks():
            costly = block.copy()
            costly[:, pause_senones] -= pause_cost
            yield costly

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


def with_lenient_pauses(block: np.ndarray, pause_senones: np.ndarray) -> np.ndarray:
    """Return a copy of the scores in which a pause scores no less than the filler."""
    lenient = block.copy()
    lenient[:, pause_senones] = np.maximum(block[:, pause_senones], block[:, -1:])
    return lenient
