"""The front end of a model: its analysis, and what it learned about the training data's level and channel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..errors import HsmmasrError, file_error
from ..formats.audio import Audio, read_audio
from ..formats.utterance import Utterance
from ..progress import log
from ..settings import FeatureSettings
from .deltas import with_deltas
from .mfcc import Mfcc
from .normalization import SpeechSum, speech_frames

_FULL_SCALE = 32768


@dataclass(frozen=True)
class Analysis:
    """A recording's static coefficients, (frames, coefficients), before normalisation."""

    cepstra: np.ndarray
    speech: SpeechSum
    seconds: float


class Analyzer:
    def __init__(self, settings: FeatureSettings) -> None:
        self.rate = settings.sample_rate
        self.window = int(settings.window_ms * self.rate / 1000 + 0.5)
        self.shift = int(settings.shift_ms * self.rate / 1000 + 0.5)
        if self.rate < 4000 or self.shift > self.window:
            raise HsmmasrError("features need a sample_rate of at least 4000 and a shift_ms of at most window_ms")
        self._cepstra: Callable[[np.ndarray], np.ndarray]
        if settings.kind == "mfcc":
            if settings.coefficients > settings.filters:
                raise HsmmasrError("features.coefficients cannot exceed features.filters")
            self._cepstra = Mfcc(self.rate, self.window, self.shift, settings.coefficients, settings.filters)
            self.decibels_per_unit = Mfcc.decibels_per_unit
        else:
            from .mcep import MelCepstrum

            self._cepstra = MelCepstrum(self.rate, self.window, self.shift, settings.coefficients)
            self.decibels_per_unit = MelCepstrum.decibels_per_unit

    @property
    def frame_rate(self) -> float:
        return self.rate / self.shift

    def __call__(self, audio: Audio) -> Analysis:
        if audio.seconds * self.rate < self.window:
            needed = 1000 * self.window / self.rate
            raise HsmmasrError(f"too short: {1000 * audio.seconds:.0f} ms of audio, and one frame takes {needed:.0f}")
        cepstra = self._cepstra(_centered(audio).resampled(self.rate).samples)
        speech = cepstra[speech_frames(cepstra[:, 0] * self.decibels_per_unit, self.frame_rate)]
        return Analysis(cepstra, SpeechSum(len(speech), speech.sum(axis=0, dtype=np.float64)), audio.seconds)

    def boundary_time(self, frame: int, frames: int, seconds: float) -> float:
        """When `frame` begins: midway between its centre and that of the frame before."""
        if frame >= frames:
            return seconds
        return min(seconds, (frame * self.shift + (self.window - self.shift) / 2) / self.rate) if frame else 0.0


@cache
def analyzer_for(settings: FeatureSettings) -> Analyzer:
    return Analyzer(settings)


def analyze(analyzer: Analyzer, utterance: Utterance) -> Analysis:
    audio = read_audio(utterance.path, utterance.start, utterance.end)
    if audio.rate < analyzer.rate:
        log.warning(
            "%s: sampled at %d Hz, so its band is narrower than the model's at %d Hz",
            utterance.path,
            audio.rate,
            analyzer.rate,
        )
    try:
        return analyzer(audio)
    except HsmmasrError as error:
        raise file_error(utterance.path, str(error)) from None


def _centered(audio: Audio) -> Audio:
    """Without DC offset and on the scale of 16-bit samples. Digital silence at the ends stays zero."""
    sounding = audio.samples != 0
    first, last = sounding.argmax(), len(sounding) - sounding[::-1].argmax()
    scaled = audio.samples * np.float32(_FULL_SCALE)
    scaled[first:last] -= scaled[first:last].mean()
    return Audio(scaled, audio.rate)


@dataclass(frozen=True)
class FrontEnd:
    """`speech_mean` is the training data's raw mean. `quiet` is a normalised frame of its silence, which stands in
    for frames whose normalised energy is below `floor`: digital silence resembles nothing that the model has heard.
    """

    settings: FeatureSettings
    speech_mean: np.ndarray
    quiet: np.ndarray
    floor: float

    @property
    def analyzer(self) -> Analyzer:
        return analyzer_for(self.settings)

    @property
    def dimension(self) -> int:
        return 3 * self.settings.coefficients

    def normalized(self, analysis: Analysis, speaker: SpeechSum | None = None) -> np.ndarray:
        if not analysis.speech.count:
            return np.tile(self.quiet, (len(analysis.cepstra), 1))
        level_only = self.settings.normalization == "level"
        prior_frames = 1e12 if level_only else self.settings.prior_seconds * self.analyzer.frame_rate
        cepstra = analysis.cepstra - (speaker or analysis.speech).mean(self.speech_mean, prior_frames)
        cepstra[cepstra[:, 0] < self.floor] = self.quiet
        return cepstra

    def features(self, analysis: Analysis, speaker: SpeechSum | None = None) -> np.ndarray:
        """(frames, dimension) float32."""
        return with_deltas(self.normalized(analysis, speaker), self.settings.delta_window)
