"""A model's front end: from an analysis to features, by what it learned of the training data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..config.settings import FeatureSettings
from ..types.audio import Audio
from .analysis import Analysis, Analyzer, analyzer_for
from .encoders.encoder import Encoder
from .encoders.readout import Readout, prepend_encoder_columns
from .normalization import SpeechSum, detect_speech, local_means
from .pitch_streams import PITCH_COLUMNS, PitchRange, pitch_columns
from .transforms import Projection, apply_affine, with_deltas

# A longer recording may hold several voices, so its mean is taken locally.
LOCAL_MEAN_ABOVE_SECONDS = 45


@dataclass(frozen=True)
class FrontEnd:
    """Turns the analysis of a recording into the feature vectors that one model scores.

    Where a method takes a `speaker`, that is the sum of the statistics of all the speaker's
    recordings. The settings say whether it is used in place of the recording's own statistics.

    Attributes:
        settings: The settings of the features.
        speech_mean: The mean of the training data's raw cepstra, of shape (coefficients,).
        quiet: A typical frame of its silence after normalization, of shape (coefficients,).
        floor: A frame whose normalized energy is below this is replaced by `quiet`, since digital
            silence resembles nothing that the model was trained on.
        pitch_range: The typical pitch range of the training speakers.
        projection: The LDA and MLLT that replace the deltas, if the model has them.
        transform: The fMLLR transform of the one speaker that the model has been adapted to, of
            shape (dimension, dimension + 1).
        encoder: The pretrained encoder, if the model has one.
        readout: The map from that encoder's layers to features.
    """

    settings: FeatureSettings
    speech_mean: np.ndarray
    quiet: np.ndarray
    floor: float
    pitch_range: PitchRange = PitchRange()  # noqa: RUF009
    projection: Projection | None = None
    transform: np.ndarray | None = None
    encoder: Encoder | None = None
    readout: Readout | None = None

    @property
    def analyzer(self) -> Analyzer:
        """The analyzer whose results this front end takes."""
        return analyzer_for(self.settings)

    @property
    def spectral_dimension(self) -> int:
        """The number of columns that the cepstra, their deltas and their delta-deltas take."""
        return 3 * self.settings.coefficients

    @property
    def dimension(self) -> int:
        """The number of columns in a feature vector."""
        columns = self.spectral_dimension
        if self.readout:
            columns += self.readout.columns
        if self.settings.pitch:
            columns += PITCH_COLUMNS
        return columns

    def features(
        self, analysis: Analysis, speaker: SpeechSum | None = None, first: int = 0
    ) -> np.ndarray:
        """Return the feature vectors of a recording, as float32 of shape (frames, dimension).

        The encoder's columns come first, if there is one. The cepstra follow, with deltas or
        projected, and then any pitch streams.

        Args:
            analysis: The recording's analysis.
            speaker: The statistics of all the recordings of its speaker.
            first: The frame at which the analysis's cepstra and pitch start. Its encoder's columns
                always start at the beginning.
        """
        features = with_deltas(self.normalized(analysis, speaker), self.settings.delta_window)
        if self.projection:
            features = self.projection(features)

        if self.settings.pitch:
            pitch = pitch_columns(analysis.f0, self._adapted_pitch_range(analysis, speaker))
            features = np.hstack([features, pitch])

        if self.encoder:
            assert analysis.encoded is not None
            times = self.analyzer.centers(first + len(features), analysis.tempo)[first:]
            features = prepend_encoder_columns(self.encoder, analysis.encoded, features, times)

        if self.transform is not None:
            features = apply_affine(self.transform, features)
        return features

    def normalized(self, analysis: Analysis, speaker: SpeechSum | None = None) -> np.ndarray:
        """Return the cepstra less the mean of their speech, of shape (frames, coefficients)."""
        if not analysis.speech.count:
            return np.tile(self.quiet, (len(analysis.cepstra), 1))

        statistics = analysis.speech
        if speaker and self.settings.normalization == "speaker":
            statistics = speaker
        frame_rate = self.analyzer.frame_rate
        prior_frames = self.settings.prior_seconds * frame_rate
        cepstra = analysis.cepstra - statistics.mean(self.speech_mean, prior_frames)

        if len(cepstra) > LOCAL_MEAN_ABOVE_SECONDS * frame_rate:
            cepstra -= local_means(cepstra, self.find_speech_frames(analysis), frame_rate)

        cepstra[cepstra[:, 0] < self.floor] = self.quiet
        return cepstra

    def find_speech_frames(self, analysis: Analysis) -> np.ndarray:
        """Return a mask of the frames that the means are taken over, of shape (frames,)."""
        if analysis.speech_mask is not None:
            return analysis.speech_mask
        analyzer = self.analyzer
        return detect_speech(analysis.cepstra, analyzer.decibels_per_unit, analyzer.frame_rate)

    def encoded(self, audio: Audio) -> np.ndarray | None:
        """Return the encoder's columns at its own frame rate, or None if there is no encoder."""
        if not (self.encoder and self.readout):
            return None
        return self.readout.encode(self.encoder, audio.resampled(self.analyzer.rate))

    def _adapted_pitch_range(self, analysis: Analysis, speaker: SpeechSum | None) -> PitchRange:
        statistics = analysis.speech
        if speaker and self.settings.pitch_normalization == "speaker":
            statistics = speaker
        return self.pitch_range.adapted(statistics.pitch, self.analyzer.frame_rate)
