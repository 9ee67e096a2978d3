"""The front end of a model: its analysis, and what it learned about the training data's level and channel."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..config.settings import FeatureSettings
from ..errors import HsmmasrError, file_error
from ..formats.audio import f0 as f0_file
from ..formats.audio.files import Audio, read_audio
from ..formats.corpora.utterance import Utterance
from ..runtime.progress import log
from . import pitch_streams
from .deltas import with_deltas
from .framing import frame_count
from .mfcc import Mfcc
from .normalization import SpeechSum, local_means, speech_frames
from .pitch_streams import PitchRange, pitch_columns, pitch_moments
from .transforms import Projection, apply_affine

_FULL_SCALE = 32768
_PIECE_FRAMES = 4000
# A longer recording may hold several voices, so its mean is taken locally.
_LONG_SECONDS = 45


@dataclass(frozen=True)
class Analysis:
    """A recording before normalisation. cepstra: (frames, coefficients); f0: (frames,) hertz, 0 where there is none."""

    cepstra: np.ndarray
    f0: np.ndarray
    speech: SpeechSum
    seconds: float

    def with_f0(self, f0: np.ndarray) -> Analysis:
        return dataclasses.replace(self, f0=f0, speech=dataclasses.replace(self.speech, pitch=pitch_moments(f0)))


class Analyzer:
    def __init__(self, settings: FeatureSettings) -> None:
        self.settings, self.rate = settings, settings.sample_rate
        self.window = int(settings.window_ms * self.rate / 1000 + 0.5)
        self.shift = int(settings.shift_ms * self.rate / 1000 + 0.5)
        if self.rate < 4000 or self.shift > self.window:
            raise HsmmasrError("features need a sample_rate of at least 4000 and a shift_ms of at most window_ms")
        self.cepstra: Callable[[np.ndarray], np.ndarray]
        if settings.kind == "mfcc":
            if settings.coefficients > settings.filters:
                raise HsmmasrError("features.coefficients cannot exceed features.filters")
            self.cepstra = Mfcc(self.rate, self.window, self.shift, settings.coefficients, settings.filters)
            self.decibels_per_unit = Mfcc.decibels_per_unit
        else:
            from .mcep import MelCepstrum

            self.cepstra = MelCepstrum(self.rate, self.window, self.shift, settings.coefficients)
            self.decibels_per_unit = MelCepstrum.decibels_per_unit

    @property
    def frame_rate(self) -> float:
        return self.rate / self.shift

    def __call__(self, audio: Audio) -> Analysis:
        if audio.seconds * self.rate < self.window:
            needed = 1000 * self.window / self.rate
            raise HsmmasrError(f"too short: {1000 * audio.seconds:.0f} ms of audio, and one frame takes {needed:.0f}")
        signal = audio.resampled(self.rate)
        cepstra = self._in_pieces(signal.samples)
        speech = cepstra[speech_frames(cepstra[:, 0] * self.decibels_per_unit, self.frame_rate)]
        sums = SpeechSum(len(speech), speech.sum(axis=0, dtype=np.float64), np.zeros(3))
        analysis = Analysis(cepstra, np.zeros(len(cepstra), np.float32), sums, audio.seconds)
        if not self.settings.pitch or self.settings.pitch_source == "files":
            return analysis
        from .pitch import track_pitch

        limits = self.settings.pitch_min_hz, self.settings.pitch_max_hz
        return analysis.with_f0(track_pitch(signal, self.centers(len(cepstra)), *limits))

    def _in_pieces(self, samples: np.ndarray) -> np.ndarray:
        """Without DC offset and on the scale of 16-bit samples. Digital silence at the ends stays zero."""
        sounding = samples != 0
        first, last = int(sounding.argmax()), len(samples) - int(sounding[::-1].argmax())
        offset, pieces = samples[first:last].mean(dtype=np.float64).astype(np.float32), []
        for frame in range(0, frame_count(len(samples), self.window, self.shift), _PIECE_FRAMES):
            # A piece starts a frame early, since its first sample has none before it for pre-emphasis.
            start = max(frame - 1, 0) * self.shift
            piece = samples[start : (frame + _PIECE_FRAMES - 1) * self.shift + self.window].copy()
            piece[max(first - start, 0) : max(last - start, 0)] -= offset
            piece *= _FULL_SCALE
            pieces.append(self.cepstra(piece)[frame > 0 :])
        return np.vstack(pieces)

    def centers(self, frames: int) -> np.ndarray:
        return (np.arange(frames) * self.shift + self.window / 2) / self.rate

    def boundary_time(self, frame: int, frames: int, seconds: float) -> float:
        """When `frame` begins: midway between its centre and that of the frame before, on a grid of half frames."""
        if frame >= frames:
            return seconds
        half_frames = 2 * frame + (self.window - self.shift) // self.shift
        return min(seconds, half_frames * self.shift / (2 * self.rate)) if frame else 0.0


@cache
def analyzer_for(settings: FeatureSettings) -> Analyzer:
    return Analyzer(settings)


def analyze(analyzer: Analyzer, utterance: Utterance, speed: float = 1.0) -> Analysis:
    """At another `speed` the recording is played that much faster, as a different speaker might say it."""
    audio = read_audio(utterance.path, utterance.start, utterance.end, analyzer.rate)
    if audio.rate < analyzer.rate:
        message = "%s: sampled at %d Hz, so its band is narrower than the model's at %d Hz"
        log.warning(message, utterance.path, audio.rate, analyzer.rate)
    try:
        analysis = analyzer(audio if speed == 1 else Audio(audio.samples, round(audio.rate * speed)))
    except HsmmasrError as error:
        raise file_error(utterance.path, str(error)) from None
    if not analyzer.settings.sidecars:
        return analysis
    offset = utterance.start if utterance.start or utterance.end is not None else None
    times = analyzer.centers(len(analysis.cepstra)) * speed
    return analysis.with_f0(
        speed * f0_file.read_f0(utterance.path.with_suffix(f0_file.SUFFIX), times, audio.seconds, offset)
    )


@dataclass(frozen=True)
class FrontEnd:
    """`speech_mean` is the training data's raw mean. `quiet` is a normalised frame of its silence, which stands in
    for frames whose normalised energy is below `floor`: digital silence resembles nothing that the model has heard.

    A `speaker` argument holds the sums over all of a speaker's recordings; the settings say what uses them.
    """

    settings: FeatureSettings
    speech_mean: np.ndarray
    quiet: np.ndarray
    floor: float
    pitch_range: PitchRange = PitchRange()  # noqa: RUF009
    projection: Projection | None = None
    transform: np.ndarray | None = None  # of the one speaker that the model has been adapted to

    @property
    def analyzer(self) -> Analyzer:
        return analyzer_for(self.settings)

    @property
    def spectral_dimension(self) -> int:
        return 3 * self.settings.coefficients

    @property
    def dimension(self) -> int:
        return self.spectral_dimension + pitch_streams.COLUMNS * self.settings.pitch

    def normalized(self, analysis: Analysis, speaker: SpeechSum | None = None) -> np.ndarray:
        if not analysis.speech.count:
            return np.tile(self.quiet, (len(analysis.cepstra), 1))
        sums = speaker if speaker and self.settings.normalization == "speaker" else analysis.speech
        prior_frames = self.settings.prior_seconds * self.analyzer.frame_rate
        cepstra = analysis.cepstra - sums.mean(self.speech_mean, prior_frames)
        if len(cepstra) > _LONG_SECONDS * self.analyzer.frame_rate:
            speech = speech_frames(analysis.cepstra[:, 0] * self.analyzer.decibels_per_unit, self.analyzer.frame_rate)
            cepstra -= local_means(cepstra, speech, self.analyzer.frame_rate)
        cepstra[cepstra[:, 0] < self.floor] = self.quiet
        return cepstra

    def range_of(self, analysis: Analysis, speaker: SpeechSum | None = None) -> PitchRange:
        sums = speaker if speaker and self.settings.pitch_normalization == "speaker" else analysis.speech
        return self.pitch_range.adapted(sums.pitch, self.analyzer.frame_rate)

    def features(self, analysis: Analysis, speaker: SpeechSum | None = None) -> np.ndarray:
        """(frames, columns) float32: cepstra and their deltas, or their projection; then any pitch streams."""
        spectral = with_deltas(self.normalized(analysis, speaker), self.settings.delta_window)
        if self.projection:
            spectral = self.projection(spectral)
        if self.transform is not None:
            spectral = apply_affine(self.transform, spectral)
        if not self.settings.pitch:
            return spectral
        return np.hstack([spectral, pitch_columns(analysis.f0, self.range_of(analysis, speaker))])


def check_length(utterance: Utterance, analysis: Analysis, needed: int) -> None:
    frames = len(analysis.cepstra)
    if frames < needed:
        raise file_error(utterance.path, f"its transcript needs {needed} frames and the audio has {frames}")
    if utterance.words and not analysis.speech.count:
        raise file_error(utterance.path, "has a transcript but holds no speech")
