"""Deterministic annealing over state sequences and over model structures (Shiota, chapters 4 and 6).

Each structure is a stream over the same features with its own trees, and its posterior Q(m) is that stream's weight.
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
    """`progress` is i / I. `beta` tempers the state sequences."""

    progress: float
    beta: float


def schedule(settings: AnnealingSettings) -> list[Temperature]:
    """One entry for each EM step, with β(i) = (i / I)^n for i = 1 .. I."""
    shares = (step / settings.temperatures for step in range(1, settings.temperatures + 1))
    temperatures = [
        Temperature(share, share**settings.exponent if settings.states else 1.0) for share in shares
    ]
    return [temperature for temperature in temperatures for _ in range(settings.steps)]


def structures_of(model: AcousticModel) -> list[int]:
    """The streams over the spectrum. The first has the tree of the ordinary criterion."""
    return [index for index, stream in enumerate(model.streams) if stream.start == 0]


def with_posterior(
    model: AcousticModel, posterior: np.ndarray, settings: DurationSettings
) -> AcousticModel:
    """Durations have two structures, their tree and monophones, however many the spectrum has. The monophones have
    their own weight while the posterior is uniform, and lose it as that moves to the first stream.
    """
    weights = dict(zip(structures_of(model), map(float, posterior), strict=True))
    streams = tuple(
        dataclasses.replace(each, weight=weights.get(k, each.weight))
        for k, each in enumerate(model.streams)
    )
    spread = (1 - weights[0]) * len(weights) / max(len(weights) - 1, 1)
    durations = dataclasses.replace(
        model.durations, monophone_weight=min(settings.monophone_weight * spread, 1.0)
    )
    return dataclasses.replace(model, streams=streams, durations=durations)


def scheduled_posterior(
    structures: int, progress: float, settings: AnnealingSettings
) -> np.ndarray:
    """From uniform towards the first structure, as in Eqs. 4.18 and 4.19, but only as far as `structure_stop`."""
    moved = settings.structure_stop * progress**settings.structure_exponent
    return (1 - moved) / structures + moved * (np.arange(structures) == 0)


def estimated_posterior(
    evidence: np.ndarray, progress: float, settings: AnnealingSettings
) -> np.ndarray:
    """Eq. 6.7: Q(m) ∝ exp(β_m · evidence), where evidence is the expected log likelihood less the complexity."""
    weights = np.exp(
        settings.structure_stop
        * progress**settings.structure_exponent
        * (evidence - evidence.max())
    )
    return weights / weights.sum()


def expected_log_likelihood(stream: FeatureStream, statistics: np.ndarray) -> float:
    """Σ γ · log w·N(x) over the frames behind a stream's statistics, without its weight."""
    mixtures = stream.mixtures
    count, total, squares, _ = split_statistics(statistics)
    scatter = squares - 2 * mixtures.means * total + count[:, None] * mixtures.means**2
    constants = mixtures.log_weights - 0.5 * np.log(2 * np.pi * mixtures.variances).sum(axis=1)
    return float(count @ constants - 0.5 * (scatter / mixtures.variances).sum())


def best_structure(model: AcousticModel) -> AcousticModel:
    """The model with only its most probable structure."""
    indices = structures_of(model)
    best = max(indices, key=lambda index: model.streams[index].weight)
    others = [stream for index, stream in enumerate(model.streams) if index not in indices]
    streams = dataclasses.replace(model.streams[best], weight=1.0), *others
    return dataclasses.replace(
        model, streams=streams, durations=dataclasses.replace(model.durations, monophone_weight=0.0)
    )


def with_scheduled_posterior(
    model: AcousticModel, progress: float, settings: Settings
) -> AcousticModel:
    return with_posterior(
        model,
        scheduled_posterior(len(structures_of(model)), progress, settings.annealing),
        settings.duration,
    )
