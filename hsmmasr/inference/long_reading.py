"""The features of a recording that is too long to hold, for one search through all of it.

The audio is analysed a window at a time. The cepstra stay in memory, since their means need them
all, and take up to 30 MB an hour. Fine spectra and an encoder's outputs wait in temporary files.
The feature vectors are computed when the search comes to them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..features.analysis import Analysis, Analyzer
from ..features.encoders.encoder import ENCODER_RATE, FRAME_SAMPLES
from ..features.fine_spectra import FineSpectra, fine_shift
from ..features.front_end import LOCAL_MEAN_ABOVE_SECONDS, FrontEnd
from ..features.normalization import local_mean_block
from ..features.windows import LONG_SECONDS, may_be_long
from ..formats.audio.files import segment_duration
from ..formats.rows_on_disk import RowsOnDisk
from ..types.utterance import Utterance
from .reading import FeatureReader, Speaker, UtteranceFeatures

# A window of audio has about so many seconds of its own.
_WINDOW_SECONDS = 50
# It is read with about so many more on either side, as context for pitch and for an encoder.
_MARGIN_SECONDS = 2
# A feature vector depends on the cepstra up to this far away, mostly through their local means.
_REACH_SECONDS = 10


class _AudioWindow(NamedTuple):
    """A stretch of a recording. Its times count from the start of `excerpt`.

    Attributes:
        excerpt: The stretch with its margins.
        own_start: Where the stretch itself starts.
        own_end: Where it ends, or None if it is the last.
    """

    excerpt: Utterance
    own_start: float
    own_end: float | None

    def own_rows(self, frame_rate: float) -> slice:
        """Return the rows without the margins, in an array with so many rows a second."""
        end = None if self.own_end is None else round(self.own_end * frame_rate)
        return slice(round(self.own_start * frame_rate), end)


class WindowedReader(FeatureReader):
    """Reads a long recording in windows. Its means are its own, whoever speaks in it."""

    def read(
        self,
        utterance: Utterance,
        speaker: Speaker,
        analysis: Analysis | None = None,
        encoded: np.ndarray | None = None,
    ) -> UtteranceFeatures:
        """Read an utterance as `FeatureReader` does, unless it is long."""
        if analysis is None and may_be_long(utterance):
            seconds = segment_duration(utterance.path, utterance.start, utterance.end)
            if seconds > LONG_SECONDS:
                return self._read_in_windows(utterance, seconds)
        return super().read(utterance, speaker, analysis, encoded)

    def analysis_of(self, utterance: Utterance) -> Analysis | None:
        """Return a short utterance's analysis. A long one is left to `read`."""
        return None if may_be_long(utterance) else super().analysis_of(utterance)

    def _read_in_windows(self, utterance: Utterance, seconds: float) -> UtteranceFeatures:
        front_end = self._model.front_end
        analyzer = front_end.analyzer
        cepstra = []
        f0 = []
        encoded = RowsOnDisk()
        fine_levels = RowsOnDisk()
        fine = None

        for window in _audio_windows(analyzer, utterance, seconds):
            part = super().read(window.excerpt, Speaker())
            own_frames = window.own_rows(analyzer.frame_rate)
            cepstra.append(part.analysis.cepstra[own_frames])
            f0.append(part.analysis.f0[own_frames])
            if part.analysis.encoded is not None:
                encoded.append(part.analysis.encoded[window.own_rows(ENCODER_RATE / FRAME_SAMPLES)])
            if part.fine is not None:
                fine_levels.append(part.fine.levels[window.own_rows(part.fine.rate)])
                fine = FineSpectra(fine_levels, part.fine.rate)

        analysis = analyzer.analyze_cepstra(np.vstack(cepstra), seconds).with_f0(np.concatenate(f0))
        if front_end.encoder:
            analysis = replace(analysis, encoded=encoded)

        features = DeferredFeatures(front_end, analysis)
        # Only alignment reads in this way, and it takes nothing but slices of the features.
        unadapted = cast(np.ndarray, features)
        return UtteranceFeatures(utterance, analysis, unadapted, Speaker(), fine)


def _audio_windows(
    analyzer: Analyzer, utterance: Utterance, seconds: float
) -> Iterator[_AudioWindow]:
    """Yield windows whose frames fall where those of the whole recording would."""
    # An encoder's frame is as long as two of the usual ones.
    grid_seconds = math.lcm(2 * analyzer.shift, fine_shift(analyzer.rate)) / analyzer.rate
    length = grid_seconds * math.ceil(_WINDOW_SECONDS / grid_seconds)
    margin = grid_seconds * math.ceil(_MARGIN_SECONDS / grid_seconds)

    # The last window takes the remainder too.
    count = max(int((seconds - margin) / length), 1)
    for number in range(count):
        lead = margin if number > 0 else 0.0
        start = utterance.start + number * length - lead
        if number < count - 1:
            excerpt = replace(utterance, start=start, end=start + lead + length + margin)
            yield _AudioWindow(excerpt, lead, lead + length)
        else:
            yield _AudioWindow(
                replace(utterance, start=start, end=utterance.start + seconds), lead, None
            )


class DeferredFeatures:
    """Stands for `front_end.features(analysis)`, and computes the rows that are asked for.

    Slices should come in order of time, since only the latest chunk of rows is kept.
    """

    def __init__(self, front_end: FrontEnd, analysis: Analysis) -> None:
        self._front_end = front_end
        self._analysis = replace(analysis, speech_mask=front_end.find_speech_frames(analysis))
        self._chunk_start = 0
        self._chunk = np.zeros((0, front_end.dimension), np.float32)

    def __len__(self) -> int:
        return len(self._analysis.cepstra)

    def __getitem__(self, rows: slice) -> np.ndarray:
        first, end, _ = rows.indices(len(self))
        if first < self._chunk_start or end > self._chunk_start + len(self._chunk):
            self._compute_chunk(first, end)
        return self._chunk[first - self._chunk_start : end - self._chunk_start]

    def _compute_chunk(self, first: int, end: int) -> None:
        """Compute at least the rows from `first` up to `end`."""
        analysis = self._analysis
        frame_rate = self._front_end.analyzer.frame_rate

        # A chunk is long enough to be given local means, as the whole recording would be.
        length = math.ceil(LOCAL_MEAN_ABOVE_SECONDS * frame_rate) + 1
        end = min(max(end, first + length), len(self))
        first = max(min(first, end - length), 0)

        # Its context starts where one of the blocks of those means does.
        reach = round(_REACH_SECONDS * frame_rate)
        block_frames = local_mean_block(frame_rate)
        context_start = max(first - reach, 0) // block_frames * block_frames
        context = slice(context_start, end + reach)

        assert analysis.speech_mask is not None
        excerpt = replace(
            analysis,
            cepstra=analysis.cepstra[context],
            f0=analysis.f0[context],
            speech_mask=analysis.speech_mask[context],
        )
        features = self._front_end.features(excerpt, first=context_start)
        self._chunk = features[first - context_start : end - context_start]
        self._chunk_start = first
