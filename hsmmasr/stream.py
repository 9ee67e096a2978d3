"""Recognition of audio that is still arriving."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from .adaptation.live import LiveReader
from .adaptation.speakers import Observed
from .errors import HsmmasrError
from .features.endpoints import Endpointer
from .formats.audio.files import as_audio
from .formats.results.result import Result
from .search.decoder import Decoder
from .search.lattice.confidence import Judged
from .search.lattice.results import result_of
from .search.live import LiveSearch
from .search.rejection import verdicts
from .search.result import make_result

# In the endpointer's blocks. Means need some speech, so the search starts late; an encoder repeats its context.
_FIRST_STEP, _STEP, _ENCODED_STEP = 12, 3, 12


class Stream:
    """Made by `Recognizer.stream`. Feed it with `accept`, and call `finish` at the end. Not for several threads.

    Audio is cut into utterances at pauses. Each gets a final result, with times counted from the start of the stream,
    and `partial` is the best guess at the one in progress. Frames are searched as they come, normalised and adapted by
    what has been heard so far. Results do not depend on how the audio was chunked, and memory does not grow.
    """

    def __init__(self, decoder: Decoder, loop: Decoder | None, sample_rate: int, pause: float) -> None:
        as_audio(np.zeros(0), sample_rate)
        if not 0.1 <= pause <= 10:
            raise HsmmasrError(f"the pause that ends an utterance must be from 0.1 to 10 seconds, not {pause}")
        self._decoder, self._rate, self._endpointer = decoder, sample_rate, Endpointer(sample_rate, pause)
        self._reader, self._words = LiveReader(decoder.model, sample_rate), LiveSearch(decoder)
        self._phones = LiveSearch(loop) if loop else None
        self._waiting = np.zeros(0, np.float32)
        self._finished = self._blocks_read = 0
        self._start = 0.0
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
            results += self._final(partial(self._endpointer.push, waiting[first : first + size].copy()))
            self._follow()
        return results

    def finish(self) -> list[Result]:
        """End the stream.

        Returns:
            The result of the utterance in progress, if there is one.
        """
        waiting, self._waiting = self._waiting, self._waiting[:0]
        results = self._final(partial(self._endpointer.push, waiting)) if len(waiting) else []
        return results + self._final(self._endpointer.flush)

    def _final(self, cut: Callable[[], list[np.ndarray]]) -> list[Result]:
        """The result of the utterance that `cut` gives, if it gives one."""
        self._start, blocks = self._endpointer.start, cut()
        results = []
        if sum(map(len, blocks)) >= 2 * self._endpointer.block:
            observed = self._read(blocks, last=True)
            results = [self._result(observed)] if observed.analysis.speech.count else []
        if not self._endpointer.speaking:
            self.partial, self._blocks_read = None, 0
        results = [self._placed(each) for each in results if each.words or each.rejected]
        self._finished += len(results)
        return results

    def _result(self, observed: Observed) -> Result:
        model, graph = self._decoder.model, self._decoder.graph
        judged = Judged(self._words.lattice(self._reader.features), model, self._decoder.settings)
        self._reader.learn(graph, judged.lattice.path(judged.route, judged.weights), last=True)
        if not self._phones:
            return result_of("", judged, observed.clock(model))
        rival = self._phones.search
        return verdicts(
            f"stream-{self._finished + 1}", judged, observed.clock(model), [], rival.graph, rival.best_path()
        )[0]

    def _follow(self) -> None:
        model, graph, blocks = self._decoder.model, self._decoder.graph, self._endpointer.sure
        due = self._blocks_read + (_ENCODED_STEP if model.front_end.encoder else _STEP)
        if self._endpointer.speaking and len(blocks) >= max(due, _FIRST_STEP):
            clock, path = self._read(blocks, last=False).clock(model), self._words.search.best_path(prefer_final=False)
            self._reader.learn(graph, path, last=False)
            self.partial = self._placed(make_result("", model, graph, path, clock))

    def _read(self, blocks: list[np.ndarray], *, last: bool) -> Observed:
        """Take those of the utterance's blocks that are new through the search."""
        if not self._blocks_read:
            self._reader.begin()
            self._words.begin(self._reader.speaker.stretch, lattice=True)
            if self._phones:
                self._phones.begin(lattice=False)
        observed = self._reader.extend(np.concatenate([self._waiting[:0], *blocks[self._blocks_read :]]), last=last)
        self._blocks_read = len(blocks)
        for search in filter(None, (self._words, self._phones)):
            search.follow(self._reader.features, last=last)
        return observed

    def _placed(self, result: Result) -> Result:
        start = self._start
        words, phones = (
            tuple(dataclasses.replace(each, start=each.start + start, end=each.end + start) for each in tier)
            for tier in (result.words, result.phones)
        )
        return dataclasses.replace(result, id=f"stream-{self._finished + 1}", words=words, phones=phones)
