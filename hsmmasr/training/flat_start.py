"""The first model, in which every phone is alike and silence is like the quietest frames."""

from __future__ import annotations

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.durations import Durations
from ..acoustic.streams import FeatureStream, Mixtures
from ..acoustic.tree import Forest
from ..config.settings import Settings
from ..distributions.duration_family import lognormal_moments
from ..distributions.durations import FAMILIES
from ..lexicon.phones import FIRST_SPEECH
from .data.preparation import TrainingData

# Silence starts as the Gaussian of this share of the frames, those with the least energy.
_QUIET_SHARE = 0.15
# Its variances are at least this share of those of all frames.
_MIN_QUIET_VARIANCE_SHARE = 0.1
# This is added to a variance, so that a constant column does not make it zero.
_VARIANCE_EPSILON = 1e-6

# The first guess of the probability of a pause between two words.
_PAUSE_PROBABILITY = 0.1
# The first guess of a pause's length.
_PAUSE_SECONDS = 0.3
# No state starts with a mean duration of fewer frames than this.
_MIN_MEAN_FRAMES = 1.5
# The standard deviation of log d at the start. It is wide, since nothing is known yet.
_LOG_DURATION_DEVIATION = 0.6


def flat_model(data: TrainingData, settings: Settings, family: str) -> AcousticModel:
    """Return monophones that all have the corpus's mean and variance, and durations of a family."""
    states = settings.model.states
    tree = Forest.unsplit(data.phone_count, states)
    sample = data.sample_frames()
    spectral_dimension = data.front_end.spectral_dimension

    streams = (
        _flat_spectrum_stream(tree, sample[:, :spectral_dimension], states),
        *_flat_pitch_streams(tree, sample, spectral_dimension, settings),
    )
    durations = _flat_durations(tree, data, settings, family)
    return AcousticModel(streams, durations, _PAUSE_PROBABILITY)


def flat_encoder_streams(
    data: TrainingData, settings: Settings, source: str, encoder_columns: int
) -> tuple[FeatureStream, ...]:
    """Return flat streams for an encoder's features, for the cepstra, and for any pitch.

    The shards' array `source` holds those three side by side, with `encoder_columns` of the first.
    """
    tree = Forest.unsplit(data.phone_count, settings.model.states)
    sample = data.sample_frames(source)
    encoder_end = min(settings.encoder.dimension, encoder_columns)
    cepstra_end = encoder_columns + data.front_end.spectral_dimension
    return (
        _flat_stream(tree, sample, 0, encoder_end, weight=1.0),
        _flat_stream(tree, sample, encoder_columns, cepstra_end, settings.encoder.cepstra_weight),
        *_flat_pitch_streams(tree, sample, cepstra_end, settings),
    )


def _flat_stream(
    tree: Forest, sample: np.ndarray, start: int, end: int, weight: float
) -> FeatureStream:
    """Return a stream in which every leaf has the Gaussian of these columns of the sample."""
    frames = sample[:, start:end].astype(np.float64)
    means = np.tile(frames.mean(axis=0), (tree.leaf_count, 1))
    variances = np.tile(frames.var(axis=0) + _VARIANCE_EPSILON, (tree.leaf_count, 1))
    return FeatureStream(
        tree=tree, mixtures=Mixtures.single(means, variances), start=start, weight=weight
    )


def _flat_spectrum_stream(tree: Forest, cepstra: np.ndarray, states: int) -> FeatureStream:
    """Return the stream of the cepstra, in which only silence differs from the other phones."""
    mean = cepstra.mean(axis=0, dtype=np.float64)
    # Column by column, the variance needs no float64 copy of the whole sample.
    variance = np.array([column.var(dtype=np.float64) for column in cepstra.T]) + _VARIANCE_EPSILON
    means = np.tile(mean, (tree.leaf_count, 1))
    variances = np.tile(variance, (tree.leaf_count, 1))

    # Silence is the first phone, so it has the first leaves.
    energies = cepstra[:, 0]
    quiet = cepstra[energies <= np.quantile(energies, _QUIET_SHARE)].astype(np.float64)
    means[:states] = quiet.mean(axis=0)
    variances[:states] = np.maximum(quiet.var(axis=0), _MIN_QUIET_VARIANCE_SHARE * variance)
    return FeatureStream(tree, Mixtures.single(means, variances))


def _flat_pitch_streams(
    tree: Forest, sample: np.ndarray, first_column: int, settings: Settings
) -> list[FeatureStream]:
    """Return a multi-space stream for each pair of a value and its gate, from a column on."""
    streams = []
    for start in range(first_column, sample.shape[1], 2):
        gate = start + 1
        voiced = sample[:, gate] == 0
        # Two made-up values give a variance even where no frame is voiced.
        values = np.append(sample[voiced, start], [-1, 1])
        means = np.full((tree.leaf_count, 1), values.mean())
        variances = np.full((tree.leaf_count, 1), values.var())

        stream = FeatureStream(
            tree=tree,
            mixtures=Mixtures.single(means, variances, log_absent=np.log(0.5)),
            start=start,
            gate=gate,
            weight=settings.features.pitch_weight,
        )
        streams.append(stream)
    return streams


def _flat_durations(tree: Forest, data: TrainingData, settings: Settings, family: str) -> Durations:
    """Return wide distributions around the mean length of a state. Pauses' are geometric."""
    states = settings.model.states
    is_speech = np.arange(tree.leaf_count) >= FIRST_SPEECH * states
    pause_frames = _PAUSE_SECONDS * data.front_end.analyzer.frame_rate
    phone_frames = np.where(is_speech, data.frames_per_phone, pause_frames)
    mean = np.maximum(phone_frames / states, _MIN_MEAN_FRAMES)

    moments = lognormal_moments(mean, _LOG_DURATION_DEVIATION**2)

    loops = ~is_speech | (family == "geometric")
    floor = settings.duration.variance_floor
    parameters = np.where(
        loops[:, None],
        FAMILIES["geometric"].estimate(moments, floor),
        FAMILIES[family].estimate(moments, floor),
    )
    return Durations(family=family, tree=tree, parameters=parameters, loops=loops)
