"""From a recording to its cepstra and pitch, before any normalisation."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..config.settings import FeatureSettings
from ..errors import HsmmasrError, file_error
from ..formats.audio import f0 as f0_file
from ..formats.audio.files import read_audio
from ..runtime.progress import log
from ..types.audio import Audio
from ..types.utterance import Utterance, describe_location
from .framing import frame_count
from .mfcc import Mfcc
from .normalization import SpeechSum, speech_frames
from .pitch_streams import pitch_moments

_FULL_SCALE = 32768
_PIECE_FRAMES = 4000
_TELEPHONE_RATE = 8000


@dataclass(frozen=True)
class Analysis:
    """A recording before normalisation. cepstra: (frames, coefficients); f0: (frames,) hertz, 0 where there is none.

    `encoded` has the columns of a model's encoder, at that one's frame rate. `loud` says which frames are speech,
    where more is known of that than their level. `tempo` is the number of the recording's frames to each of these.
    """

    cepstra: np.ndarray
    f0: np.ndarray
    speech: SpeechSum
    seconds: float
    encoded: np.ndarray | None = None
    loud: np.ndarray | None = None
    tempo: float = 1.0

    def at_tempo(self, tempo: float) -> Analysis:
        """Return the analysis of the same speech at `tempo` times its speed, by interpolating between frames."""
        last = len(self.cepstra) - 1
        places = np.arange(int(last / tempo) + 1) * tempo
        before = np.minimum(places.astype(np.int64), last)
        after = np.minimum(before + 1, last)
        shares = (places - before).astype(np.float32)[:, None]
        cepstra = (1 - shares) * self.cepstra[before] + shares * self.cepstra[after]

        # Pitch has no value between a voiced frame and an unvoiced one.
        nearest = np.where(shares[:, 0] < 0.5, before, after)
        loud = None if self.loud is None else self.loud[nearest]
        return dataclasses.replace(
            self, cepstra=cepstra, f0=self.f0[nearest], loud=loud, tempo=self.tempo * tempo
        )

    def with_speech(self, loud: np.ndarray) -> Analysis:
        sums = SpeechSum(
            int(loud.sum()), self.cepstra[loud].sum(axis=0, dtype=np.float64), self.speech.pitch
        )
        return dataclasses.replace(self, speech=sums, loud=loud)

    def with_f0(self, f0: np.ndarray) -> Analysis:
        return dataclasses.replace(
            self, f0=f0, speech=dataclasses.replace(self.speech, pitch=pitch_moments(f0))
        )


class Analyzer:
    def __init__(self, settings: FeatureSettings) -> None:
        self.settings, self.rate = settings, settings.sample_rate
        self.window = int(settings.window_ms * self.rate / 1000 + 0.5)
        self.shift = int(settings.shift_ms * self.rate / 1000 + 0.5)
        if self.rate < 4000 or self.shift > self.window:
            raise HsmmasrError(
                "features need a sample_rate of at least 4000 and a shift_ms of at most window_ms"
            )
        self.cepstra: Callable[[np.ndarray], np.ndarray]
        if settings.kind == "mfcc":
            if settings.coefficients > settings.filters:
                raise HsmmasrError("features.coefficients cannot exceed features.filters")
            self.cepstra = Mfcc(
                self.rate, self.window, self.shift, settings.coefficients, settings.filters
            )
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
            raise HsmmasrError(
                f"too short: {1000 * audio.seconds:.0f} ms of audio, and one frame takes {needed:.0f}"
            )
        signal = audio.resampled(self.rate)
        analysis = self.of_cepstra(self.cepstra_of(signal.samples), audio.seconds)
        return (
            analysis.with_f0(self.f0(signal, self.centers(len(analysis.cepstra))))
            if self.tracks
            else analysis
        )

    @property
    def tracks(self) -> bool:
        return self.settings.pitch and self.settings.pitch_source == "tracker"

    def f0(self, audio: Audio, times: np.ndarray) -> np.ndarray:
        from .pitch import track_pitch

        return track_pitch(audio, times, self.settings.pitch_min_hz, self.settings.pitch_max_hz)

    def of_cepstra(self, cepstra: np.ndarray, seconds: float) -> Analysis:
        """Without pitch."""
        speech = cepstra[speech_frames(cepstra, self.decibels_per_unit, self.frame_rate)]
        sums = SpeechSum(len(speech), speech.sum(axis=0, dtype=np.float64), np.zeros(3))
        return Analysis(cepstra, np.zeros(len(cepstra), np.float32), sums, seconds)

    def cepstra_of(self, samples: np.ndarray, first_frame: int = 0) -> np.ndarray:
        """Without DC offset and on the scale of 16-bit samples. Digital silence at the ends stays zero."""
        sounding = samples != 0
        first, last = int(sounding.argmax()), len(samples) - int(sounding[::-1].argmax())
        offset, pieces = samples[first:last].mean(dtype=np.float64).astype(np.float32), []
        for frame in range(
            first_frame, frame_count(len(samples), self.window, self.shift), _PIECE_FRAMES
        ):
            # A piece starts a frame early, since its first sample has none before it for pre-emphasis.
            start = max(frame - 1, 0) * self.shift
            piece = samples[start : (frame + _PIECE_FRAMES - 1) * self.shift + self.window].copy()
            piece[max(first - start, 0) : max(last - start, 0)] -= offset
            piece *= _FULL_SCALE
            pieces.append(self.cepstra(piece)[frame > 0 :])
        return np.vstack(pieces)

    def centers(self, frames: int, tempo: float = 1.0) -> np.ndarray:
        return (np.arange(frames) * tempo * self.shift + self.window / 2) / self.rate

    def boundary_time(self, frame: int, frames: int, seconds: float, tempo: float = 1.0) -> float:
        """When `frame` begins: midway between its centre and that of the frame before, on a grid of half frames.

        `tempo` is that of the frames' `Analysis`.
        """
        if frame >= frames:
            return seconds
        half_frames = (2 * frame - 1) * tempo + self.window // self.shift
        return min(seconds, half_frames * self.shift / (2 * self.rate)) if frame else 0.0


@cache
def analyzer_for(settings: FeatureSettings) -> Analyzer:
    return Analyzer(settings)


def played(
    utterance: Utterance, rate: int, speed: float = 1.0, *, telephone: bool = False
) -> Audio:
    """At another `speed` the recording is played that much faster, as a different speaker might say it.

    `telephone` says that the model has heard that band.
    """
    audio = read_audio(utterance.path, utterance.start, utterance.end, rate, utterance.channel)
    if audio.rate < (min(rate, _TELEPHONE_RATE) if telephone else rate):
        message = "%s: sampled at %d Hz, so its band is narrower than the model's at %d Hz"
        log.warning(message, utterance.path, audio.rate, rate)
    return audio if speed == 1 else Audio(audio.samples, round(audio.rate * speed))


def analyze(
    analyzer: Analyzer, utterance: Utterance, speed: float = 1.0, audio: Audio | None = None
) -> Analysis:
    """`audio` is what `played` gives, where the caller has it already."""
    audio = audio or played(utterance, analyzer.rate, speed)
    try:
        analysis = analyzer(audio)
    except HsmmasrError as error:
        raise file_error(describe_location(utterance), str(error)) from None
    if not analyzer.settings.sidecars:
        return analysis
    offset = utterance.start if utterance.start or utterance.end is not None else None
    times = analyzer.centers(len(analysis.cepstra)) * speed
    return analysis.with_f0(
        speed
        * f0_file.read_f0(
            utterance.path.with_suffix(f0_file.SUFFIX), times, audio.seconds * speed, offset
        )
    )


def check_length(utterance: Utterance, analysis: Analysis, needed: int) -> None:
    frames = len(analysis.cepstra)
    if frames < needed:
        raise file_error(
            describe_location(utterance),
            f"its transcript needs {needed} frames and the audio has {frames}",
        )
    if utterance.words and not analysis.speech.count:
        raise file_error(describe_location(utterance), "has a transcript but holds no speech")
