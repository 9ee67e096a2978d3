"""Live recognition, of audio that is still arriving.

The endpointer takes the audio in blocks of a tenth of a second, and finds where utterances end.
The blocks of the utterance in progress pass through feature extraction and the beam search a few
at a time, so that little work is left when it ends.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .errors import HsmmasrError
from .features.endpoints import Endpointer
from .formats.audio.in_memory import LiveAudioBuffer
from .formats.audio.samples import Samples, checked_rate
from .inference.live_reading import LiveReader
from .inference.live_search import LiveSearch
from .inference.pipeline import Pipeline
from .inference.reading import UtteranceFeatures
from .search.result import make_result
from .types.audio import Audio
from .types.result import Result
from .types.segment import Segment

# Cepstral means need some speech, so the search of an utterance starts only after so many blocks.
_BLOCKS_BEFORE_SEARCH = 12
# The search then advances, and the partial result is renewed, whenever so many blocks are new.
_BLOCKS_PER_UPDATE = 3
# An encoder processes its context again with each update, so it gets fewer updates.
_BLOCKS_PER_ENCODER_UPDATE = 12
# An utterance of fewer blocks gives no result.
_MIN_UTTERANCE_BLOCKS = 2
# The range of the pause that ends an utterance. The shortest is one block.
_MIN_PAUSE_SECONDS = 0.1
_MAX_PAUSE_SECONDS = 10


class Stream:
    """Recognizes audio as it arrives. It is made by `Recognizer.stream`.

    Feed it with `accept`, and call `finish` at the end. A stream is not for several threads.

    The audio is cut into utterances at pauses. Each gets a final result, with times counted from
    the start of the stream. Frames are searched as they come. They are normalized and adapted by
    the speech so far, and searched at the speaking rate of the previous utterance. An utterance
    that turns out to have another rate is searched again when it ends.

    Results do not depend on how the audio was chunked, and memory does not grow.

    Attributes:
        partial: The best guess at the utterance in progress, or None.

    Examples:
        ```python
        stream = hsmmasr.Recognizer().stream(16000)
        for chunk in microphone_chunks:
            for result in stream.accept(chunk):
                print("final:", result.text)
            if stream.partial:
                print("so far:", stream.partial.text)
        last_results = stream.finish()
        ```
    """

    def __init__(
        self,
        pipeline: Pipeline,
        sample_rate: int,
        pause: float,
        postprocess: Callable[[Result], Result],
    ) -> None:
        """Start a stream. Every result, partial or final, passes through `postprocess`."""
        sample_rate = checked_rate(sample_rate)
        if not _MIN_PAUSE_SECONDS <= pause <= _MAX_PAUSE_SECONDS:
            raise HsmmasrError(
                "the pause that ends an utterance must be "
                f"from {_MIN_PAUSE_SECONDS} to {_MAX_PAUSE_SECONDS} seconds, not {pause}"
            )

        self._pipeline = pipeline
        self._postprocess = postprocess
        self._sample_rate = sample_rate
        self._endpointer = Endpointer(sample_rate, pause)
        self._reader = LiveReader(pipeline.model, sample_rate)
        phone_loop = pipeline.phone_loop if pipeline.graph.rejects else None
        self._search = LiveSearch(pipeline.decoder, phone_loop)
        self._audio = LiveAudioBuffer(sample_rate, self._endpointer.block)

        self._result_count = 0
        # How many times as long as the model expects the previous utterance took.
        self._stretch = 1.0

        # The state of the utterance in progress.
        self._start_seconds = 0.0
        self._blocks_searched = 0
        self.partial: Result | None = None

    def accept(self, samples: Samples) -> list[Result]:
        """Take in more audio.

        Args:
            samples: An array or a list of shape (time,) or (time, channels), or the bytes of 16-bit
                mono samples.

        Returns:
            The results of the utterances that ended within these samples.

        Raises:
            HsmmasrError: The samples have another form, or are not finite.
        """
        results = []
        for block in self._audio.push(samples):
            results += self._push_block(block)
            self._update_partial()
        return results

    def finish(self) -> list[Result]:
        """End the stream.

        Returns:
            The result of the utterance in progress, if there is one.
        """
        results = []
        for block in self._audio.flush():
            results += self._push_block(block)

        self._start_seconds = self._endpointer.start
        return results + self._finalize(self._endpointer.flush())

    @property
    def _utterance_id(self) -> str:
        return f"stream-{self._result_count + 1}"

    def _push_block(self, block: np.ndarray) -> list[Result]:
        """Give the endpointer a block, and return the result of an utterance that it ends."""
        # Read the start first: once an utterance has ended, the endpointer gives the next one's.
        self._start_seconds = self._endpointer.start
        return self._finalize(self._endpointer.push(block))

    def _finalize(self, blocks: list[np.ndarray]) -> list[Result]:
        """Return the result, if any, of an ended utterance. `blocks` is empty if none has ended."""
        if blocks and len(blocks) < self._blocks_searched:
            # The search has run on into the next speaker's words. It cannot go back, so it starts
            # the utterance again.
            self._blocks_searched = 0

        result = None
        sample_count = sum(len(block) for block in blocks)
        if sample_count >= _MIN_UTTERANCE_BLOCKS * self._endpointer.block:
            features = self._search_new_blocks(blocks, last=True)
            audio = Audio(np.concatenate(blocks), self._sample_rate)
            analysis = self._pipeline.reader.with_non_speech(features.analysis, audio)
            features = replace(features, analysis=analysis)
            if features.has_speech:
                result = self._final_result(features)

        if not self._endpointer.speaking:
            self.partial = None
            self._blocks_searched = 0

        if result is None or not (result.words or result.rejected):
            return []
        result = self._on_stream_clock(result)
        self._result_count += 1
        return [result]

    def _final_result(self, features: UtteranceFeatures) -> Result:
        """Finish an utterance's search, and learn the speaker's transform and rate from it."""
        pipeline = self._pipeline
        features = replace(features, utterance=replace(features.utterance, id=self._utterance_id))
        decoded = pipeline.decode(self._search.scores(features), self._search)

        scored_lattice = decoded.scored_lattice
        best_path = scored_lattice.lattice.path(scored_lattice.best_path, scored_lattice.weights)
        self._reader.learn(decoded.recording, pipeline.graph, best_path, last=True)
        if decoded.has_words and not decoded.is_recovered:
            self._stretch = scored_lattice.model.stretch * decoded.recording.analysis.tempo

        return pipeline.answer(decoded)

    def _update_partial(self) -> None:
        """Advance the search of the utterance in progress, if enough of its audio is new."""
        model = self._pipeline.model
        graph = self._pipeline.graph
        blocks = self._endpointer.utterance_blocks

        interval = _BLOCKS_PER_ENCODER_UPDATE if model.front_end.encoder else _BLOCKS_PER_UPDATE
        blocks_needed = max(self._blocks_searched + interval, _BLOCKS_BEFORE_SEARCH)
        if not self._endpointer.speaking or len(blocks) < blocks_needed:
            return

        features = self._search_new_blocks(blocks, last=False)
        path = self._search.partial_path()
        self._reader.learn(features, graph, path, last=False)

        result = make_result("", self._search.decoder.model, graph, path, features.clock(model))
        self.partial = self._on_stream_clock(result)

    def _search_new_blocks(self, blocks: list[np.ndarray], *, last: bool) -> UtteranceFeatures:
        """Search those of an utterance's blocks that are new, and return its features so far."""
        if self._blocks_searched == 0:
            self._reader.begin()
            self._search.begin(self._stretch)

        # The empty array covers the case that no block is new.
        new_samples = np.concatenate([np.zeros(0, np.float32), *blocks[self._blocks_searched :]])
        features = self._reader.extend(new_samples, last=last)
        self._blocks_searched = len(blocks)
        self._search.follow(self._reader.features, last=last)
        return features

    def _on_stream_clock(self, result: Result) -> Result:
        """Return a result as the user gets it: named, and timed from the start of the stream."""
        result = replace(
            result,
            id=self._utterance_id,
            words=_shift_segments(result.words, self._start_seconds),
            phones=_shift_segments(result.phones, self._start_seconds),
        )
        return self._postprocess(result)


def _shift_segments(segments: tuple[Segment, ...], seconds: float) -> tuple[Segment, ...]:
    return tuple(
        replace(segment, start=segment.start + seconds, end=segment.end + seconds)
        for segment in segments
    )
