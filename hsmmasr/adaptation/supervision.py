"""Fitting a trained model to a speaker, from paths through some of that speaker's recordings."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.components import component_statistics
from ..acoustic.statistics import OCCUPANCY, POSTERIOR_FLOOR, split_statistics
from ..features.transforms import apply_affine
from ..lexicon.phones import FIRST_SPEECH
from ..search.result import States
from . import fmllr

_TRANSFORM_ROUNDS = 2


@dataclass(frozen=True)
class Supervision:
    """Unadapted features, and the states taken to have made them. `senones` has a row for each label's column."""

    features: np.ndarray
    states: States
    senones: np.ndarray

    def occupancies(self, *, pauses: bool = False) -> np.ndarray:
        """Records whose `node` is a row of `senones`. Fillers are left out."""
        labels = np.repeat(self.states.labels, self.states.ends - self.states.starts)
        frames = np.flatnonzero(
            (labels["phone"] >= FIRST_SPEECH) | (pauses & (labels["phone"] == 0))
        )
        records = np.ones(len(frames), OCCUPANCY)
        records["frame"], records["node"] = frames, labels["senone"][frames]
        return records


def speaker_transform(
    model: AcousticModel,
    supervisions: Sequence[Supervision],
    prior: np.ndarray,
    start: np.ndarray | None = None,
) -> np.ndarray:
    """fMLLR. Components' shares depend on the transform, so the two are estimated in turn."""
    transform = np.eye(len(prior), len(prior) + 1) if start is None else start
    for _ in range(_TRANSFORM_ROUNDS):
        statistics = np.zeros_like(prior)
        for each in supervisions:
            targets = fmllr.frame_targets(
                model, apply_affine(transform, each.features), each.occupancies(), each.senones
            )
            statistics += fmllr.transform_statistics(each.features, targets)
        transform = fmllr.estimate_transform(fmllr.with_prior(statistics, prior))
    return transform


def with_map_means(
    model: AcousticModel, supervisions: Sequence[Supervision], prior_frames: float
) -> AcousticModel:
    """Each mean moves towards the frames that it was given, as (prior_frames·μ + Σγx) / (prior_frames + Σγ)."""
    streams = []
    for index, stream in enumerate(model.streams):
        statistics = np.zeros((len(stream.mixtures.means), 2 * stream.dimension + 2))
        for each in supervisions:
            inputs = each.features, each.occupancies(pauses=True), each.senones, POSTERIOR_FLOOR
            component_statistics(model, index, *inputs).add_to(statistics)
        count, total, _, _ = split_statistics(statistics)
        means = (prior_frames * stream.mixtures.means + total) / (prior_frames + count[:, None])
        streams.append(
            dataclasses.replace(stream, mixtures=dataclasses.replace(stream.mixtures, means=means))
        )
    return dataclasses.replace(model, streams=tuple(streams))
