"""Recognition of audio that is still arriving."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from .adaptation.speakers import FeatureReader
from .errors import HsmmasrError
from .features.endpoints import Endpointer, Stretch
from .formats.audio.files import Audio, as_audio
from .formats.corpora.corpus import utterance_of
from .formats.results.result import Result
from .search.decoder import Decoder
from .search.result import make_result
from .search.search import Search

_STEPS_PER_PARTIAL = 3
# An encoder goes over two seconds of context for each.
_STEPS_PER_ENCODED_PARTIAL = 9
# The newest frames' deltas and splices still lack their future.
_UNSETTLED_FRAMES = 8


class Stream:
    """Made by `Recognizer.stream`. Feed it with `accept`, and call `finish` at the end. Not for several threads.

    Audio is cut into utterances at pauses. Each gets a final result, recognized just as a file of it would be, and
    with times counted from the start of the stream. `partial` is the best guess at the one in progress. Results do
    not depend on how the audio was chunked, and memory does not grow with the stream.
    """

    def __init__(
        self, recognize: Callable[[np.ndarray, int], Result], first_pass: Decoder, sample_rate: int, pause: float
    ) -> None:
        as_audio(np.zeros(0), sample_rate)
        if not 0.1 <= pause <= 10:
            raise HsmmasrError(f"the pause that ends an utterance must be from 0.1 to 10 seconds, not {pause}")
        self._recognize, self._decoder, self._rate = recognize, first_pass, sample_rate
        self._endpointer, self._search = Endpointer(sample_rate, pause), Search(first_pass.graph)
        self._reader = FeatureReader(first_pass.model, None)
        self._waiting = np.zeros(0, np.float32)
        self._encoded: np.ndarray | None = None
        self._finished = self._steps = self._frames = 0
        self.partial: Result | None = None

    def accept(self, samples: np.ndarray) -> list[Result]:
        """Take in more audio.

        Args:
            samples: Of shape (time,) or (time, channels).

        Returns:
            The results of the utterances that ended within them.

        Raises:
            HsmmasrError: The samples have another shape, or are not finite.
        """
        waiting, size = np.concatenate([self._waiting, as_audio(samples, self._rate).samples]), self._endpointer.block
        whole, results = len(waiting) - len(waiting) % size, []
        self._waiting = waiting[whole:].copy()
        for first in range(0, whole, size):
            results += self._final(self._endpointer.push(waiting[first : first + size].copy()))
            self._follow()
        return results

    def finish(self) -> list[Result]:
        """End the stream.

        Returns:
            The result of the utterance in progress, if there is one.
        """
        waiting, self._waiting = self._waiting, self._waiting[:0]
        results = self._final(self._endpointer.push(waiting)) if len(waiting) else []
        return results + self._final(self._endpointer.flush())

    def _final(self, utterance: Stretch | None) -> list[Result]:
        if utterance is None:
            return []
        self.partial, self._steps, self._frames = None, 0, 0
        if len(utterance.samples) < self._endpointer.block:
            return []
        result = self._placed(self._recognize(utterance.samples, self._rate), utterance.start)
        self._finished += bool(result.words or result.rejected)
        return [result] if result.words or result.rejected else []

    def _follow(self) -> None:
        """Carry the search on through the new frames, which are normalised by what is known so far."""
        self._steps += self._endpointer.speaking
        if not self._endpointer.speaking:
            self.partial, self._steps, self._frames = None, 0, 0
        every = _STEPS_PER_ENCODED_PARTIAL if self._decoder.model.front_end.encoder else _STEPS_PER_PARTIAL
        if not self._steps or self._steps % every:
            return
        model, pending = self._decoder.model, self._endpointer.pending
        earlier = self._encoded if self._frames else None
        observed = self._reader.read_samples(utterance_of(pending.samples), Audio(pending.samples, self._rate), earlier)
        self._encoded = observed.analysis.encoded
        if not self._frames:
            self._search.start(self._decoder.weighted, self._decoder.settings)
        settled = len(observed.features) - _UNSETTLED_FRAMES
        if settled > self._frames:
            self._search.advance(self._decoder.scorer.block(observed.features, self._frames, settled))
            self._frames, path = settled, self._search.best_path(prefer_final=False)
            self.partial = self._placed(
                make_result("", model, self._decoder.graph, path, observed.clock(model)), pending.start
            )

    def _placed(self, result: Result, start: float) -> Result:
        words, phones = (
            tuple(dataclasses.replace(each, start=each.start + start, end=each.end + start) for each in tier)
            for tier in (result.words, result.phones)
        )
        return dataclasses.replace(result, id=f"stream-{self._finished + 1}", words=words, phones=phones)
