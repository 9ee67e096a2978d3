"""The front end of a model: from an analysis to features, by what it learned of the training data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..config.settings import FeatureSettings
from ..types.audio import Audio
from . import pitch_streams
from .deltas import with_deltas
from .encoders.encoder import Encoder
from .encoders.readout import Readout, joined
from .normalization import SpeechSum, local_means, speech_frames
from .pipeline import Analysis, Analyzer, analyzer_for
from .pitch_streams import PitchRange, pitch_columns
from .transforms import Projection, apply_affine

# A longer recording may hold several voices, so its mean is taken locally.
_LONG_SECONDS = 45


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
    encoder: Encoder | None = None
    readout: Readout | None = None

    @property
    def analyzer(self) -> Analyzer:
        return analyzer_for(self.settings)

    @property
    def spectral_dimension(self) -> int:
        return 3 * self.settings.coefficients

    @property
    def dimension(self) -> int:
        encoded = self.readout.columns if self.readout else 0
        return encoded + self.spectral_dimension + pitch_streams.COLUMNS * self.settings.pitch

    def encoded(self, audio: Audio) -> np.ndarray | None:
        """The columns of the encoder, if there is one."""
        if not (self.encoder and self.readout):
            return None
        return self.readout.encode(self.encoder, audio.resampled(self.analyzer.rate))

    def loud_frames(self, analysis: Analysis) -> np.ndarray:
        """Those that the means are taken over."""
        if analysis.loud is not None:
            return analysis.loud
        return speech_frames(
            analysis.cepstra, self.analyzer.decibels_per_unit, self.analyzer.frame_rate
        )

    def normalized(self, analysis: Analysis, speaker: SpeechSum | None = None) -> np.ndarray:
        if not analysis.speech.count:
            return np.tile(self.quiet, (len(analysis.cepstra), 1))
        sums = speaker if speaker and self.settings.normalization == "speaker" else analysis.speech
        prior_frames = self.settings.prior_seconds * self.analyzer.frame_rate
        cepstra = analysis.cepstra - sums.mean(self.speech_mean, prior_frames)
        if len(cepstra) > _LONG_SECONDS * self.analyzer.frame_rate:
            cepstra -= local_means(cepstra, self.loud_frames(analysis), self.analyzer.frame_rate)
        cepstra[cepstra[:, 0] < self.floor] = self.quiet
        return cepstra

    def range_of(self, analysis: Analysis, speaker: SpeechSum | None = None) -> PitchRange:
        sums = (
            speaker
            if speaker and self.settings.pitch_normalization == "speaker"
            else analysis.speech
        )
        return self.pitch_range.adapted(sums.pitch, self.analyzer.frame_rate)

    def features(
        self, analysis: Analysis, speaker: SpeechSum | None = None, first: int = 0
    ) -> np.ndarray:
        """(frames, columns) float32: any encoder's columns, cepstra with deltas or projected, and any pitch.

        The analysis may have its cepstra and pitch only from the frame `first` on.
        """
        columns = with_deltas(self.normalized(analysis, speaker), self.settings.delta_window)
        if self.projection:
            columns = self.projection(columns)
        if self.settings.pitch:
            columns = np.hstack(
                [columns, pitch_columns(analysis.f0, self.range_of(analysis, speaker))]
            )
        if self.encoder:
            assert analysis.encoded is not None
            times = self.analyzer.centers(first + len(columns), analysis.tempo)[first:]
            columns = joined(self.encoder, analysis.encoded, columns, times)
        return columns if self.transform is None else apply_affine(self.transform, columns)
