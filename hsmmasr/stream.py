"""Recognition of audio that is still arriving."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from .errors import HsmmasrError
from .features.endpoints import Endpointer
from .formats.audio.in_memory import LiveAudioBuffer
from .formats.audio.samples import Samples, checked_rate
from .inference.live_reading import LiveReader
from .inference.live_search import LiveSearch
from .inference.pipeline import Pipeline
from .inference.reading import Observed
from .search.result import make_result
from .types.result import Result

# In the endpointer's blocks. Means need some speech, so the search starts late; an encoder repeats its context.
_FIRST_STEP, _STEP, _ENCODED_STEP = 12, 3, 12


class Stream:
    """Made by `Recognizer.stream`. Feed it with `accept`, and call `finish` at the end. Not for several threads.

    Audio is cut into utterances at pauses. Each gets a final result, with times counted from the start of the stream,
    and `partial` is the best guess at the one in progress. Frames are searched as they come, normalised and adapted by
    what has been heard so far, and at the speaking rate of the utterance before. One that turns out to have another
    rate is searched again when it ends. Results do not depend on how the audio was chunked, and memory does not grow.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        sample_rate: int,
        pause: float,
        as_written: Callable[[Result], Result],
    ) -> None:
        sample_rate = checked_rate(sample_rate)
        if not 0.1 <= pause <= 10:
            raise HsmmasrError(
                f"the pause that ends an utterance must be from 0.1 to 10 seconds, not {pause}"
            )
        self._pipeline = pipeline
        self._as_written = as_written
        self._endpointer = Endpointer(sample_rate, pause)
        self._reader = LiveReader(pipeline.model, sample_rate)
        self._search = LiveSearch(
            pipeline.decoder, pipeline.phone_loop if pipeline.graph.rejects else None
        )
        self._stretch = 1.0
        self._audio = LiveAudioBuffer(sample_rate, self._endpointer.block)
        self._finished = self._blocks_read = 0
        self._start = 0.0
        self.partial: Result | None = None

    def accept(self, samples: Samples) -> list[Result]:
        """Take in more audio.

        Args:
            samples: An array or a list of shape (time,) or (time, channels), or the bytes of 16-bit mono samples.

        Returns:
            The results of the utterances that ended within them.

        Raises:
            HsmmasrError: The samples have another form, or are not finite.
        """
        results = []
        for block in self._audio.push(samples):
            results += self._final(partial(self._endpointer.push, block))
            self._follow()
        return results

    def finish(self) -> list[Result]:
        """End the stream.

        Returns:
            The result of the utterance in progress, if there is one.
        """
        results = []
        for block in self._audio.flush():
            results += self._final(partial(self._endpointer.push, block))
        return results + self._final(self._endpointer.flush)

    def _final(self, cut: Callable[[], list[np.ndarray]]) -> list[Result]:
        """The result of the utterance that `cut` gives, if it gives one."""
        self._start, blocks = self._endpointer.start, cut()
        if blocks and len(blocks) < self._blocks_read:
            # The search has run on into the next speaker's words, and cannot go back.
            self._blocks_read = 0

        results = []
        if sum(map(len, blocks)) >= 2 * self._endpointer.block:
            observed = self._read(blocks, last=True)
            results = [self._result(observed)] if observed.has_speech else []
        if not self._endpointer.speaking:
            self.partial, self._blocks_read = None, 0
        results = [self._placed(each) for each in results if each.words or each.rejected]
        self._finished += len(results)
        return results

    def _result(self, observed: Observed) -> Result:
        pipeline = self._pipeline
        utterance = dataclasses.replace(observed.utterance, id=self._name)
        observed = dataclasses.replace(observed, utterance=utterance)
        decoded = pipeline.decode(self._search.scores(observed), self._search)

        judged = decoded.judged
        best_path = judged.lattice.path(judged.route, judged.weights)
        self._reader.learn(decoded.observed, pipeline.graph, best_path, last=True)
        if decoded.has_words and not decoded.is_recovered:
            self._stretch = judged.model.stretch * decoded.observed.analysis.tempo
        return pipeline.answer(decoded)

    @property
    def _name(self) -> str:
        return f"stream-{self._finished + 1}"

    def _follow(self) -> None:
        model = self._pipeline.model
        graph = self._pipeline.graph
        blocks = self._endpointer.heard
        due = self._blocks_read + (_ENCODED_STEP if model.front_end.encoder else _STEP)
        if not self._endpointer.speaking or len(blocks) < max(due, _FIRST_STEP):
            return

        observed = self._read(blocks, last=False)
        path = self._search.partial_path()
        self._reader.learn(observed, graph, path, last=False)
        self.partial = self._placed(
            make_result("", self._search.decoder.model, graph, path, observed.clock(model))
        )

    def _read(self, blocks: list[np.ndarray], *, last: bool) -> Observed:
        """Take those of the utterance's blocks that are new through the search."""
        if not self._blocks_read:
            self._reader.begin()
            self._search.begin(self._stretch)
        fresh = np.concatenate([np.zeros(0, np.float32), *blocks[self._blocks_read :]])
        observed = self._reader.extend(fresh, last=last)
        self._blocks_read = len(blocks)
        self._search.follow(self._reader.features, last=last)
        return observed

    def _placed(self, result: Result) -> Result:
        start = self._start
        words, phones = (
            tuple(
                dataclasses.replace(each, start=each.start + start, end=each.end + start)
                for each in tier
            )
            for tier in (result.words, result.phones)
        )
        return self._as_written(
            dataclasses.replace(result, id=self._name, words=words, phones=phones)
        )
