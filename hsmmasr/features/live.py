"""The analysis of an utterance that is still arriving."""

from __future__ import annotations

import dataclasses

import numpy as np

from ..types.audio import Audio
from .analysis import Analysis
from .encoders.encoder import ENCODER_RATE, FRAME_SAMPLES
from .framing import frame_count
from .front_end import FrontEnd

# The pitch tracker and an encoder judge a frame by its surroundings, so they process this much of
# the old audio again before the new.
_CONTEXT_SECONDS = 2.0
# An encoder gets less context for the last piece, which is partly pause and delays the result.
_LAST_CONTEXT_SECONDS = 0.8
# What the two make of this much of the newest audio is replaced once more has come.
_UNSETTLED_PITCH_SECONDS = 0.1
_UNSETTLED_ENCODER_SECONDS = 0.5

_ENCODER_FRAME_RATE = ENCODER_RATE / FRAME_SAMPLES


class LiveAnalysis:
    """Analyses an utterance piece by piece, and computes each frame's cepstra only once.

    Attributes:
        settled: The number of frames that are final. The pitch and the encoder's columns of later
            frames may still change.
    """

    def __init__(self, front_end: FrontEnd, rate: int) -> None:
        self.settled = 0
        self._front_end = front_end
        self._analyzer = front_end.analyzer

        self._input_rate = rate
        self._input_samples = 0
        self._resampler = None
        if rate != self._analyzer.rate:
            import soxr

            self._resampler = soxr.ResampleStream(rate, self._analyzer.rate, 1)

        # The utterance so far, at the analyzer's sample rate, and what has been computed of it.
        self._samples = np.zeros(0, np.float32)
        self._cepstra = np.zeros((0, front_end.settings.coefficients), np.float32)
        self._f0 = np.zeros(0, np.float32)
        self._encoded: np.ndarray | None = None

    def extend(self, samples: np.ndarray, *, last: bool) -> Analysis:
        """Take more samples, and return the analysis of all the audio so far.

        That audio must fill at least one frame. `last` says that the utterance ends here.
        """
        self._input_samples += len(samples)
        if self._resampler:
            samples = self._resampler.resample_chunk(samples, last=last)
        self._samples = np.concatenate([self._samples, samples])

        self._update_cepstra(last=last)
        seconds = self._input_samples / self._input_rate
        analysis = self._analyzer.analyze_cepstra(self._cepstra, seconds)

        if self._analyzer.tracks_pitch:
            self._update_f0()
            analysis = analysis.with_f0(self._f0)
        if self._front_end.encoder:
            self._update_encoded(_LAST_CONTEXT_SECONDS if last else _CONTEXT_SECONDS)
            analysis = dataclasses.replace(analysis, encoded=self._encoded)

        unsettled = 0 if last else self._unsettled_frames()
        self.settled = max(len(self._cepstra) - unsettled, 0)
        return analysis

    def _unsettled_frames(self) -> int:
        """Return how many of the newest frames further audio can change."""
        if self._front_end.encoder:
            return round(_UNSETTLED_ENCODER_SECONDS * self._analyzer.frame_rate)
        if self._analyzer.tracks_pitch:
            return round(_UNSETTLED_PITCH_SECONDS * self._analyzer.frame_rate)
        return 0

    def _update_cepstra(self, *, last: bool) -> None:
        """Append the cepstra of the frames that the new samples complete."""
        analyzer = self._analyzer
        end = len(self._samples)
        if not last:
            # Only the utterance's last frame may be padded, so stop at the end of a whole one.
            end -= (end - analyzer.window) % analyzer.shift

        old_frames = len(self._cepstra)
        if frame_count(end, analyzer.window, analyzer.shift) > old_frames:
            new_cepstra = analyzer.compute_cepstra(self._samples[:end], old_frames)
            self._cepstra = np.vstack([self._cepstra, new_cepstra])

    def _update_f0(self) -> None:
        """Track the pitch of all frames that are not settled."""
        analyzer = self._analyzer
        first = max(self.settled - round(_CONTEXT_SECONDS * analyzer.frame_rate), 0)
        audio = Audio(self._samples[first * analyzer.shift :], analyzer.rate)
        f0 = analyzer.compute_f0(audio, analyzer.centers(len(self._cepstra) - first))
        self._f0 = np.append(self._f0[: self.settled], f0[self.settled - first :])

    def _update_encoded(self, context_seconds: float) -> None:
        """Encode all the audio that is not settled. The frames here are the encoder's."""
        rate = self._analyzer.rate
        settled = int(self.settled / self._analyzer.frame_rate * _ENCODER_FRAME_RATE)
        first = max(settled - round(context_seconds * _ENCODER_FRAME_RATE), 0)
        first_sample = round(first / _ENCODER_FRAME_RATE * rate)
        encoded = self._front_end.encoded(Audio(self._samples[first_sample:], rate))
        assert encoded is not None

        if self._encoded is None:
            self._encoded = encoded
        else:
            self._encoded = np.vstack([self._encoded[:settled], encoded[settled - first :]])
