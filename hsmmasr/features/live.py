"""The analysis of an utterance that is still arriving."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..types.audio import Audio
from .encoders.encoder import FRAME_SAMPLES, RATE
from .framing import frame_count
from .front_end import FrontEnd
from .pipeline import Analysis

# The pitch tracker and an encoder judge a frame by its surroundings, so they hear this much again before new audio.
_CONTEXT_SECONDS = 2.0
# An encoder hears less before the last piece, which is partly pause and which the result waits for.
_LAST_CONTEXT_SECONDS = 0.8
# What they make of the newest audio is replaced once more has come.
_PITCH_SECONDS, _ENCODER_SECONDS = 0.1, 0.5


class LiveAnalysis:
    """Each frame's cepstra are computed once. All but the `settled` frames may still change."""

    def __init__(self, front_end: FrontEnd, rate: int) -> None:
        self._front_end, self._analyzer, self._rate = front_end, front_end.analyzer, rate
        self._resampler = None
        if rate != self._analyzer.rate:
            import soxr

            self._resampler = soxr.ResampleStream(rate, self._analyzer.rate, 1)
        self._samples, self._f0 = np.zeros((2, 0), np.float32)
        self._cepstra = np.zeros((0, front_end.settings.coefficients), np.float32)
        self._encoded: np.ndarray | None = None
        self._given = self.settled = 0

    def extend(self, samples: np.ndarray, *, last: bool) -> Analysis:
        """Of all the audio so far, which must fill a frame."""
        analyzer, done, self._given = self._analyzer, len(self._cepstra), self._given + len(samples)
        samples = self._resampler.resample_chunk(samples, last=last) if self._resampler else samples
        self._samples = np.concatenate([self._samples, samples])
        whole = len(self._samples) - (
            0 if last else (len(self._samples) - analyzer.window) % analyzer.shift
        )
        if frame_count(whole, analyzer.window, analyzer.shift) > done:
            self._cepstra = np.vstack(
                [self._cepstra, analyzer.cepstra_of(self._samples[:whole], done)]
            )
        analysis = analyzer.of_cepstra(self._cepstra, self._given / self._rate)
        if analyzer.tracks:
            analysis = analysis.with_f0(self._tracked())
        if self._front_end.encoder:
            analysis = replace(
                analysis,
                encoded=self._newly_encoded(_LAST_CONTEXT_SECONDS if last else _CONTEXT_SECONDS),
            )
        unsettled = (
            _ENCODER_SECONDS if self._front_end.encoder else _PITCH_SECONDS * analyzer.tracks
        )
        self.settled = max(
            len(self._cepstra) - (0 if last else round(unsettled * analyzer.frame_rate)), 0
        )
        return analysis

    def _tracked(self) -> np.ndarray:
        analyzer = self._analyzer
        first = max(self.settled - round(_CONTEXT_SECONDS * analyzer.frame_rate), 0)
        audio = Audio(self._samples[first * analyzer.shift :], analyzer.rate)
        fresh = analyzer.f0(audio, analyzer.centers(len(self._cepstra) - first))
        self._f0 = np.append(self._f0[: self.settled], fresh[self.settled - first :])
        return self._f0

    def _newly_encoded(self, context: float) -> np.ndarray:
        rate, per_second = self._analyzer.rate, RATE / FRAME_SAMPLES
        kept = int(self.settled / self._analyzer.frame_rate * per_second)
        first = max(kept - round(context * per_second), 0)
        fresh = self._front_end.encoded(
            Audio(self._samples[round(first / per_second * rate) :], rate)
        )
        assert fresh is not None
        self._encoded = (
            fresh
            if self._encoded is None
            else np.vstack([self._encoded[:kept], fresh[kept - first :]])
        )
        return self._encoded
