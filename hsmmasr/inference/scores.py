"""The acoustic scores of one utterance, for the several searches that may need them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ..acoustic.scorer import ModelScorer
from ..graph.graph import Graph
from ..search.decoder import Decoder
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
# Where there is no speech, a pause scores 0 and all else this. No word is then worth a frame of it,
# though a path that is caught inside one can still get out.
_NON_SPEECH_SCORE = -30.0


class FrameScores:
    """An utterance's scores, in blocks of shape (frames, senones + 1) with the filler's last.

    In the stretches without speech, only the graph's pauses score well. Scores that have been
    computed already, as in live recognition, can be passed as `blocks`.
    """

    def __init__(
        self,
        scorer: ModelScorer,
        graph: Graph,
        recording: UtteranceFeatures,
        blocks: list[np.ndarray] | None = None,
    ) -> None:
        self.recording = recording
        self._features = recording.features
        self._scorer = scorer
        self._pause_senones = graph.labels.pause_senones
        self._kept = blocks

        size = len(self._features) * scorer.columns * np.dtype(np.float32).itemsize
        if blocks is None and size <= _MAX_KEPT_BYTES and recording.has_speech:
            self._kept = list(scorer.blocks(self._features))

    def blocks(self) -> Iterable[np.ndarray]:
        """Return the scores of all the frames, in order."""
        blocks = self._scorer.blocks(self._features) if self._kept is None else self._kept
        return _with_pauses_for_non_speech(blocks, self.recording, self._pause_senones)

    def lenient_blocks(self) -> Iterator[np.ndarray]:
        """Yield copies of the blocks in which the graph's pauses may hold any sound."""
        for block in self.blocks():
            yield with_lenient_pauses(block, self._pause_senones)

    def costly_blocks(self, pause_cost: float) -> Iterator[np.ndarray]:
        """Yield copies of the blocks in which each frame of a pause costs `pause_cost` more."""
        for block in self.blocks():
            costly = block.copy()
            costly[:, self._pause_senones] -= pause_cost
            yield costly

    def excerpts(self) -> Iterable[np.ndarray]:
        """Return all the scores if they are kept, or else those of evenly spread excerpts."""
        if self._kept is not None:
            return list(self.blocks())

        non_speech = self.recording.analysis.non_speech
        frames = np.arange(len(self._features))
        if non_speech is not None:
            frames = frames[~non_speech]
        step = max(_EXCERPT_FRAMES * _EXCERPT_STRIDE, len(frames) // _MAX_EXCERPTS)

        excerpts = []
        for start in frames[min(step, len(frames)) // 2 :: step]:
            end = min(start + _EXCERPT_FRAMES, frames[-1] + 1)
            excerpts.append(self._scorer.block(self._features, start, end))
        return excerpts


def speech_score_blocks(
    decoder: Decoder, recording: UtteranceFeatures, *, coarse: bool = False
) -> Iterator[np.ndarray]:
    """Score a recording for one search by `decoder`, as `FrameScores.blocks` would."""
    scorer = decoder.coarse_scorer if coarse else decoder.scorer
    blocks = scorer.blocks(recording.features)
    return _with_pauses_for_non_speech(blocks, recording, decoder.graph.labels.pause_senones)


def _with_pauses_for_non_speech(
    blocks: Iterable[np.ndarray], recording: UtteranceFeatures, pause_senones: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield a recording's scores, changed so that its stretches without speech must be pauses."""
    non_speech = recording.analysis.non_speech
    first = 0
    for block in blocks:
        if non_speech is not None:
            rows = np.flatnonzero(non_speech[first : first + len(block)])
            block = block.copy()
            block[rows] = _NON_SPEECH_SCORE
            block[np.ix_(rows, pause_senones)] = 0
        first += len(block)
        yield block


def with_lenient_pauses(block: np.ndarray, pause_senones: np.ndarray) -> np.ndarray:
    """Return a copy of the scores in which a pause scores no less than the filler."""
    lenient = block.copy()
    lenient[:, pause_senones] = np.maximum(block[:, pause_senones], block[:, -1:])
    return lenient
