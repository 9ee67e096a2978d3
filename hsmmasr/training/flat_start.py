"""The first model: every phone alike, and silence like the quietest frames."""

from __future__ import annotations

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.durations import Durations, estimate_parameters
from ..acoustic.streams import FeatureStream, Mixtures
from ..acoustic.tree import Forest
from ..config.settings import Settings
from ..lexicon.phones import FIRST_SPEECH
from .data.preparation import TrainingData

_QUIET_SHARE = 0.15
_PAUSE_SECONDS = 0.3
_PAUSE_PROBABILITY = 0.1
# The standard deviation of log d at the start: wide, since nothing is known yet.
_LOG_SPREAD = 0.6


def flat_model(data: TrainingData, settings: Settings, family: str) -> AcousticModel:
    states, columns = settings.model.states, data.sample()
    sample = columns[:, : data.front_end.spectral_dimension]
    tree = Forest.unsplit(data.phone_count, states)
    quiet = sample[sample[:, 0] <= np.quantile(sample[:, 0], _QUIET_SHARE)].astype(np.float64)
    spread = np.array([each.var(dtype=np.float64) for each in sample.T]) + 1e-6
    means, variances = (
        np.tile(sample.mean(axis=0, dtype=np.float64), (tree.leaf_count, 1)),
        np.tile(spread, (tree.leaf_count, 1)),
    )
    means[:states], variances[:states] = (
        quiet.mean(axis=0),
        np.maximum(quiet.var(axis=0), 0.1 * spread),
    )

    speech = np.arange(tree.leaf_count) >= FIRST_SPEECH * states
    pause = _PAUSE_SECONDS * data.front_end.analyzer.frame_rate
    mean = np.maximum(np.where(speech, data.frames_per_phone, pause) / states, 1.5)
    log_mean = np.log(mean) - _LOG_SPREAD**2 / 2
    moments = np.stack(
        [mean**0, mean, mean**2 * np.exp(_LOG_SPREAD**2), log_mean, log_mean**2 + _LOG_SPREAD**2],
        axis=1,
    )
    loops = ~speech | (family == "geometric")
    floor = settings.duration.variance_floor
    parameters = np.where(
        loops[:, None],
        estimate_parameters("geometric", moments, floor),
        estimate_parameters(family, moments, floor),
    )
    pitch = (
        _flat_pitch(tree, columns, start, settings)
        for start in range(sample.shape[1], columns.shape[1], 2)
    )
    streams = FeatureStream(tree, Mixtures.single(means, variances)), *pitch
    return AcousticModel(streams, Durations(family, tree, parameters, loops), _PAUSE_PROBABILITY)


def _flat_pitch(tree: Forest, columns: np.ndarray, start: int, settings: Settings) -> FeatureStream:
    values = np.append(columns[columns[:, start + 1] == 0, start], [-1, 1])
    mean, variance = (np.full((tree.leaf_count, 1), each) for each in (values.mean(), values.var()))
    return FeatureStream(
        tree,
        Mixtures.single(mean, variance, np.log(0.5)),
        start,
        start + 1,
        settings.features.pitch_weight,
    )


def flat_encoder_streams(
    data: TrainingData, settings: Settings, source: str, encoded: int
) -> tuple[FeatureStream, ...]:
    """For the shards' array `source`, which has so many `encoded` columns, then cepstra, then any pitch."""
    tree, columns = Forest.unsplit(data.phone_count, settings.model.states), data.sample(source)
    cepstra_end = encoded + data.front_end.spectral_dimension

    def flat(start: int, end: int, weight: float) -> FeatureStream:
        sample = columns[:, start:end].astype(np.float64)
        mean, variance = (
            np.tile(each, (tree.leaf_count, 1))
            for each in (sample.mean(axis=0), sample.var(axis=0) + 1e-6)
        )
        return FeatureStream(tree, Mixtures.single(mean, variance), start, weight=weight)

    pitch = (
        _flat_pitch(tree, columns, start, settings)
        for start in range(cepstra_end, columns.shape[1], 2)
    )
    spectrum = flat(0, min(settings.encoder.dimension, encoded), 1.0)
    return spectrum, flat(encoded, cepstra_end, settings.encoder.cepstra_weight), *pitch
