"""From a recording to its cepstra and pitch, before any normalization."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from ..config.settings import FeatureSettings
from ..errors import HsmmasrError, file_error
from ..formats.audio.f0 import SUFFIX, read_f0
from ..formats.audio.files import is_sequential, read_audio
from ..formats.rows_on_disk import Rows
from ..runtime.progress import log, silenced
from ..types.audio import Audio
from ..types.utterance import Utterance, describe_location
from .framing import frame_count
from .mfcc import Mfcc
from .normalization import SpeechSum, detect_speech
from .pitch_streams import pitch_moments
from .speech_detector import MIN_NON_SPEECH_SECONDS, detect_sounds, non_speech_spans

# Samples are scaled to the range of 16-bit integers before their cepstra are taken.
_FULL_SCALE = 32768
# A recording is analysed in pieces of this many frames. More would make larger temporary arrays.
_PIECE_FRAMES = 4000
# The lowest sample rate that features can be computed at.
_MIN_RATE = 4000
_TELEPHONE_RATE = 8000


@dataclass(frozen=True)
class Analysis:
    """The cepstra and the pitch of a recording, before normalization.

    Attributes:
        cepstra: Of shape (frames, coefficients).
        f0: Of shape (frames,), in hertz. It is 0 where a frame has no pitch.
        speech: The statistics of the frames that are speech.
        seconds: The length of the recording.
        encoded: The features from a model's encoder, at the encoder's own frame rate.
        speech_mask: Which frames are speech, of shape (frames,). It is set only where more is known
            of that than the frames' levels.
        non_speech: Which frames lie in long stretches without speech, of shape (frames,). It is
            None if the detector of speech has found none, or has not been run.
        tempo: How many of the recording's frames each of these frames stands for.
    """

    cepstra: np.ndarray
    f0: np.ndarray
    speech: SpeechSum
    seconds: float
    encoded: Rows | None = None
    speech_mask: np.ndarray | None = None
    non_speech: np.ndarray | None = None
    tempo: float = 1.0

    def at_tempo(self, tempo: float) -> Analysis:
        """Return the analysis of this speech at `tempo` times its speed, by interpolation."""
        last = len(self.cepstra) - 1
        positions = np.arange(int(last / tempo) + 1) * tempo
        before = np.minimum(positions.astype(np.int64), last)
        after = np.minimum(before + 1, last)
        fractions = (positions - before).astype(np.float32)[:, None]
        cepstra = (1 - fractions) * self.cepstra[before] + fractions * self.cepstra[after]

        # Pitch has no value between a voiced frame and an unvoiced one, so it is not interpolated.
        nearest = np.where(fractions[:, 0] < 0.5, before, after)
        speech_mask = None if self.speech_mask is None else self.speech_mask[nearest]
        non_speech = None if self.non_speech is None else self.non_speech[nearest]
        return dataclasses.replace(
            self,
            cepstra=cepstra,
            f0=self.f0[nearest],
            speech_mask=speech_mask,
            non_speech=non_speech,
            tempo=self.tempo * tempo,
        )

    def with_speech(self, speech_mask: np.ndarray) -> Analysis:
        """Return a copy whose cepstral means are taken over the frames that a mask marks."""
        speech = SpeechSum(
            count=int(speech_mask.sum()),
            total=self.cepstra[speech_mask].sum(axis=0, dtype=np.float64),
            pitch=self.speech.pitch,
        )
        return dataclasses.replace(self, speech=speech, speech_mask=speech_mask)

    def with_f0(self, f0: np.ndarray) -> Analysis:
        """Return a copy with this pitch contour, and with its statistics."""
        speech = dataclasses.replace(self.speech, pitch=pitch_moments(f0))
        return dataclasses.replace(self, f0=f0, speech=speech)


class CepstrumExtractor(Protocol):
    """One kind of cepstra, as `features.kind` chooses it.

    Column 0 must be a logarithmic level, which `decibels_per_unit` turns into decibels.
    """

    decibels_per_unit: float

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """Return the cepstra of float32 samples, of shape (frames, coefficients)."""


class Analyzer:
    """Computes the `Analysis` of recordings, and knows the times of their frames.

    Attributes:
        settings: The settings that it follows.
        rate: The sample rate that audio is analysed at.
        window: The length of a frame, in samples.
        shift: The distance between frames, in samples.
        decibels_per_unit: The factor that turns column 0 of the cepstra into decibels.
    """

    def __init__(self, settings: FeatureSettings) -> None:
        self.settings = settings
        self.rate = settings.sample_rate
        self.window = int(settings.window_ms * self.rate / 1000 + 0.5)
        self.shift = int(settings.shift_ms * self.rate / 1000 + 0.5)
        if self.rate < _MIN_RATE or self.shift > self.window:
            raise HsmmasrError(
                f"features need a sample_rate of at least {_MIN_RATE} "
                "and a shift_ms of at most window_ms"
            )

        self._extractor = self._make_extractor()
        self.decibels_per_unit = self._extractor.decibels_per_unit

    def _make_extractor(self) -> CepstrumExtractor:
        settings = self.settings
        if settings.kind == "mfcc":
            if settings.coefficients > settings.filters:
                raise HsmmasrError("features.coefficients cannot exceed features.filters")
            return Mfcc(self.rate, self.window, self.shift, settings.coefficients, settings.filters)

        from .mcep import MelCepstrum

        return MelCepstrum(self.rate, self.window, self.shift, settings.coefficients)

    @property
    def frame_rate(self) -> float:
        """The number of frames in a second."""
        return self.rate / self.shift

    @property
    def tracks_pitch(self) -> bool:
        """Whether the features have pitch that comes from the tracker, and not from files."""
        return self.settings.pitch and self.settings.pitch_source == "tracker"

    def __call__(self, audio: Audio) -> Analysis:
        """Return the analysis of audio at any sample rate, which must fill at least one frame."""
        if audio.seconds * self.rate < self.window:
            audio_ms = 1000 * audio.seconds
            frame_ms = 1000 * self.window / self.rate
            raise HsmmasrError(
                f"too short: {audio_ms:.0f} ms of audio, and one frame takes {frame_ms:.0f}"
            )

        resampled = audio.resampled(self.rate)
        cepstra = self.compute_cepstra(resampled.samples)
        analysis = self.analyze_cepstra(cepstra, audio.seconds)
        if self.tracks_pitch:
            analysis = analysis.with_f0(self.compute_f0(resampled, self.centers(len(cepstra))))
        return analysis

    def compute_cepstra(self, samples: np.ndarray, first_frame: int = 0) -> np.ndarray:
        """Return the cepstra of samples at this rate, from `first_frame` on.

        The DC offset is removed first. Digital silence at the ends takes no part in that, and so
        stays zero.
        """
        nonzero = samples != 0
        sound_start = int(nonzero.argmax())
        sound_end = len(samples) - int(nonzero[::-1].argmax())
        dc_offset = samples[sound_start:sound_end].mean(dtype=np.float64).astype(np.float32)

        frames = frame_count(len(samples), self.window, self.shift)
        pieces = []
        for frame in range(first_frame, frames, _PIECE_FRAMES):
            # A piece starts a frame early, since pre-emphasis needs the sample before its first.
            start = max(frame - 1, 0) * self.shift
            end = (frame + _PIECE_FRAMES - 1) * self.shift + self.window
            piece = samples[start:end].copy()
            piece[max(sound_start - start, 0) : max(sound_end - start, 0)] -= dc_offset
            piece *= _FULL_SCALE

            cepstra = self._extractor(piece)
            if frame > 0:
                cepstra = cepstra[1:]  # That frame was only context for pre-emphasis.
            pieces.append(cepstra)
        return np.vstack(pieces)

    def compute_f0(self, audio: Audio, times: np.ndarray) -> np.ndarray:
        """Return F0 in hertz at evenly spaced times, with 0 where the audio is unvoiced."""
        from .pitch import track_pitch

        return track_pitch(audio, times, self.settings.pitch_min_hz, self.settings.pitch_max_hz)

    def analyze_cepstra(self, cepstra: np.ndarray, seconds: float) -> Analysis:
        """Return the analysis of a recording that has these cepstra, without pitch as yet."""
        speech_cepstra = cepstra[detect_speech(cepstra, self.decibels_per_unit, self.frame_rate)]
        speech = SpeechSum(
            count=len(speech_cepstra),
            total=speech_cepstra.sum(axis=0, dtype=np.float64),
            pitch=np.zeros(3),
        )
        unvoiced = np.zeros(len(cepstra), np.float32)
        return Analysis(cepstra=cepstra, f0=unvoiced, speech=speech, seconds=seconds)

    def with_non_speech(self, analysis: Analysis, audio: Audio) -> Analysis:
        """Mark the stretches of music, noise and silence, and take them out of the statistics."""
        if not analysis.speech.count or audio.seconds < MIN_NON_SPEECH_SECONDS:
            return analysis
        spans = non_speech_spans(detect_sounds(audio))
        if not spans:
            return analysis

        non_speech = np.zeros(len(analysis.cepstra), bool)
        for first, end in np.searchsorted(self.centers(len(non_speech)), spans):
            non_speech[first:end] = True

        # Loud music would otherwise set the level that speech has to come near.
        speech_mask = np.zeros_like(non_speech)
        speech_mask[~non_speech] = detect_speech(
            analysis.cepstra[~non_speech], self.decibels_per_unit, self.frame_rate
        )
        analysis = analysis.with_speech(speech_mask).with_f0(analysis.f0 * ~non_speech)
        return dataclasses.replace(analysis, non_speech=non_speech)

    def centers(self, frames: int, tempo: float = 1.0) -> np.ndarray:
        """Return the time in seconds at each frame's centre, in an analysis with this `tempo`."""
        return (np.arange(frames) * tempo * self.shift + self.window / 2) / self.rate

    def boundary_time(self, frame: int, frames: int, seconds: float, tempo: float = 1.0) -> float:
        """Return the time in seconds at which a frame begins.

        That is midway between its centre and the previous frame's, on a grid of half frames. The
        first frame begins with the recording, and the last one ends with it.

        Args:
            frame: The frame's number, which may be `frames` for the end of the last frame.
            frames: The number of frames in the analysis.
            seconds: The length of the recording.
            tempo: The tempo of the analysis.
        """
        if frame >= frames:
            return seconds
        if frame == 0:
            return 0.0
        half_frames = (2 * frame - 1) * tempo + self.window // self.shift
        return min(seconds, half_frames * self.shift / (2 * self.rate))


@cache
def analyzer_for(settings: FeatureSettings) -> Analyzer:
    """Return the analyzer for these settings, whose tables are then built only once."""
    return Analyzer(settings)


def read_utterance_audio(
    utterance: Utterance, rate: int, speed: float = 1.0, *, telephone: bool = False
) -> Audio:
    """Read an utterance's audio, and warn if its band is narrower than the model's.

    Args:
        utterance: The recording, or the part of one, to read.
        rate: The model's sample rate.
        speed: How many times faster to play it, as a different speaker might say it.
        telephone: Whether the model was also trained on the telephone band, which then needs no
            warning.
    """
    audio = read_audio(utterance.path, utterance.start, utterance.end, rate, utterance.channel)

    lowest_trained_rate = min(rate, _TELEPHONE_RATE) if telephone else rate
    if audio.rate < lowest_trained_rate:
        message = "%s: sampled at %d Hz, so its band is narrower than the model's at %d Hz"
        log.warning(message, utterance.path, audio.rate, rate)

    if speed == 1:
        return audio
    return Audio(audio.samples, round(audio.rate * speed))


def share_decoded_files(utterances: Iterable[Utterance]) -> bool:
    """Return whether any of the utterances is a segment of a file that has to be decoded whole.

    Threads do that once for all its segments, but each worker process would do it again.
    """
    paths = {utterance.path for utterance in utterances if utterance.start or utterance.end}
    with silenced():  # Any warning comes when the file is read.
        return any(map(is_sequential, paths))


def analyze(
    analyzer: Analyzer, utterance: Utterance, speed: float = 1.0, audio: Audio | None = None
) -> Analysis:
    """Return the analysis of an utterance at a `speed`, with pitch from its file if need be.

    A caller that has the result of `read_utterance_audio` already can pass it as `audio`.
    """
    if audio is None:
        audio = read_utterance_audio(utterance, analyzer.rate, speed)
    try:
        analysis = analyzer(audio)
    except HsmmasrError as error:
        raise file_error(describe_location(utterance), str(error)) from None

    if not analyzer.settings.sidecars:
        return analysis

    # The file describes the whole recording at its original speed.
    is_excerpt = utterance.start != 0 or utterance.end is not None
    offset = utterance.start if is_excerpt else None
    original_times = analyzer.centers(len(analysis.cepstra)) * speed
    f0 = read_f0(utterance.path.with_suffix(SUFFIX), original_times, audio.seconds * speed, offset)
    return analysis.with_f0(speed * f0)


def check_length(utterance: Utterance, analysis: Analysis, needed: int) -> None:
    """Raise an error if the audio lacks the speech, or the `needed` frames, for its transcript."""
    frames = len(analysis.cepstra)
    if frames < needed:
        cause = f"its transcript needs {needed} frames and the audio has {frames}"
        raise file_error(describe_location(utterance), cause)
    if utterance.words and not analysis.speech.count:
        raise file_error(describe_location(utterance), "has a transcript but holds no speech")
