"""Deterministic annealing over state sequences and over model structures.

Annealing starts EM at a high temperature, where posteriors are nearly flat, and cools it step by
step so that it depends less on where it started. A *structure* m is one way of tying the states.
Each structure is a stream over the same features with trees of its own, and its posterior Q(m) is
that stream's weight. Equation numbers are those of Shiota, "Statistical models based on multiple
model structures for speech recognition", chapters 4 and 6.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.statistics import split_statistics
from ...acoustic.streams import FeatureStream
from ...config.settings import AnnealingSettings, DurationSettings, Settings


@dataclass(frozen=True)
class Temperature:
    """Temperature i of the I in an annealing schedule.

    Attributes:
        progress: The share i / I of the schedule.
        beta: The inverse temperature β of the state sequences, which multiplies their scores.
    """

    progress: float
    beta: float


def annealing_schedule(settings: AnnealingSettings) -> list[Temperature]:
    """Return the temperature of each EM step, with β(i) = (i / I)^n for i = 1, ..., I."""
    schedule = []
    for i in range(1, settings.temperatures + 1):
        progress = i / settings.temperatures
        beta = progress**settings.exponent if settings.states else 1.0
        schedule += [Temperature(progress, beta)] * settings.steps
    return schedule


def structure_streams(model: AcousticModel) -> list[int]:
    """Return the indices of the streams over the spectrum, which are the model's structures.

    The first has the trees of the ordinary criterion.
    """
    return [index for index, stream in enumerate(model.streams) if stream.start == 0]


def with_structure_posterior(
    model: AcousticModel, posterior: np.ndarray, settings: DurationSettings
) -> AcousticModel:
    """Return the model with its structures weighted by `posterior`, of shape (structures,).

    Durations have two structures, their trees and monophones, however many the spectrum has. The
    monophones have `settings.monophone_weight` while the posterior is uniform, and lose it as the
    posterior moves to the first structure.
    """
    streams = list(model.streams)
    for index, weight in zip(structure_streams(model), posterior, strict=True):
        streams[index] = dataclasses.replace(streams[index], weight=float(weight))

    # This is 1 for a uniform posterior, and 0 once the first structure has all of it.
    structures = len(posterior)
    uniformity = (1 - float(posterior[0])) * structures / max(structures - 1, 1)
    monophone_weight = min(settings.monophone_weight * uniformity, 1.0)

    durations = dataclasses.replace(model.durations, monophone_weight=monophone_weight)
    return dataclasses.replace(model, streams=tuple(streams), durations=durations)


def with_scheduled_posterior(
    model: AcousticModel, progress: float, settings: Settings
) -> AcousticModel:
    """Return the model with the structure posterior that the schedule sets at `progress`.

    It moves from uniform towards the first structure, as in Eqs. 4.18 and 4.19, but only as far as
    `annealing.structure_stop`.
    """
    structures = len(structure_streams(model))
    beta = _structure_beta(progress, settings.annealing)
    posterior = np.full(structures, (1 - beta) / structures)
    posterior[0] += beta
    return with_structure_posterior(model, posterior, settings.duration)


def estimate_structure_posterior(
    evidence: np.ndarray, progress: float, settings: AnnealingSettings
) -> np.ndarray:
    """Return Q(m) ∝ exp(β_m · evidence[m]), as in Eq. 6.7.

    A structure's evidence is its expected log likelihood less its complexity.
    """
    weights = np.exp(_structure_beta(progress, settings) * (evidence - evidence.max()))
    return weights / weights.sum()


def _structure_beta(progress: float, settings: AnnealingSettings) -> float:
    """Return the inverse temperature β_m of the structures, which has a schedule of its own."""
    return settings.structure_stop * progress**settings.structure_exponent


def expected_log_likelihood(stream: FeatureStream, statistics: np.ndarray) -> float:
    """Return Σ γ · log w·N(x) over the frames in a stream's statistics, without its weight."""
    mixtures = stream.mixtures
    counts, totals, squares, _ = split_statistics(statistics)
    scatter = squares - 2 * mixtures.means * totals + counts[:, None] * mixtures.means**2
    constants = mixtures.log_weights - 0.5 * np.log(2 * np.pi * mixtures.variances).sum(axis=1)
    return float(counts @ constants - 0.5 * (scatter / mixtures.variances).sum())


def with_best_structure(model: AcousticModel) -> AcousticModel:
    """Return the model with only its most probable structure."""
    structures = structure_streams(model)
    best = max(structures, key=lambda index: model.streams[index].weight)
    spectrum = dataclasses.replace(model.streams[best], weight=1.0)
    others = [stream for index, stream in enumerate(model.streams) if index not in structures]

    durations = dataclasses.replace(model.durations, monophone_weight=0.0)
    return dataclasses.replace(model, streams=(spectrum, *others), durations=durations)
