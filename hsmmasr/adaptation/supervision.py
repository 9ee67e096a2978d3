"""Fitting a trained model to a speaker, from paths through some of that speaker's recordings.

The paths may come from aligning transcripts or from a first pass of recognition. They give either
an fMLLR transform of the features, or maximum a posteriori (MAP) estimates of the Gaussians' means.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.components import component_statistics
from ..acoustic.statistics import OCCUPANCY, POSTERIOR_FLOOR, split_statistics
from ..features.transforms import apply_affine
from ..graph.graph import Graph
from ..lexicon.phones import FIRST_SPEECH, SILENCE
from ..search.path import GraphPath, StateSegments, states_of
from .fmllr import estimate_transform, frame_targets, transform_statistics, with_prior

# The Gaussians' posteriors depend on the transform, so the two are estimated in turn, this often.
_TRANSFORM_ROUNDS = 2


@dataclass(frozen=True)
class Supervision:
    """An utterance's features, and the states that are taken to have produced them.

    Attributes:
        features: (frames, dimension) The features. For fMLLR, they are the unadapted ones.
        states: The states of a path through them.
        senones: (rows, streams) The model's tied states. A label's `senone` is a row of this.
    """

    features: np.ndarray
    states: StateSegments
    senones: np.ndarray

    @classmethod
    def from_path(cls, features: np.ndarray, graph: Graph, path: GraphPath) -> Supervision:
        """Return the supervision that a path through `graph` gives."""
        return cls(features=features, states=states_of(graph, path), senones=graph.labels.senones)

    def occupancies(self, *, pauses: bool = False) -> np.ndarray:
        """Return an OCCUPANCY record for each frame of speech and, if asked for, of `pauses`.

        Each has the weight 1, and a row of `senones` as its node. Fillers are always left out.
        """
        labels = np.repeat(self.states.labels, self.states.lengths)
        is_used = labels["phone"] >= FIRST_SPEECH
        if pauses:
            is_used |= labels["phone"] == SILENCE
        frames = np.flatnonzero(is_used)

        occupancies = np.empty(len(frames), OCCUPANCY)
        occupancies["frame"] = frames
        occupancies["node"] = labels["senone"][frames]
        occupancies["weight"] = 1
        return occupancies


def speaker_transform(
    model: AcousticModel,
    supervisions: Sequence[Supervision],
    prior: np.ndarray,
    start: np.ndarray | None = None,
) -> np.ndarray:
    """Return the speaker's fMLLR transform, of shape (dimension, dimension + 1).

    `prior` is some multiple of `fmllr.identity_statistics`. The estimate begins from the transform
    `start`, or else from the identity.
    """
    dimension = len(prior)
    transform = np.eye(dimension, dimension + 1) if start is None else start

    for _ in range(_TRANSFORM_ROUNDS):
        statistics = np.zeros_like(prior)
        for supervision in supervisions:
            adapted = apply_affine(transform, supervision.features)
            targets = frame_targets(model, adapted, supervision.occupancies(), supervision.senones)
            statistics += transform_statistics(supervision.features, targets)
        transform = estimate_transform(with_prior(statistics, prior))
    return transform


def counts_and_sums(
    model: AcousticModel, stream_index: int, supervisions: Sequence[Supervision]
) -> tuple[np.ndarray, np.ndarray]:
    """Return Σ γ and Σ γ·x for each Gaussian of a stream, where γ is its posterior at a frame x."""
    stream = model.streams[stream_index]
    statistics = np.zeros((len(stream.mixtures.means), 2 * stream.dimension + 2))
    for supervision in supervisions:
        occupancies = supervision.occupancies(pauses=True)
        shares = component_statistics(
            model,
            stream_index,
            supervision.features,
            occupancies,
            supervision.senones,
            POSTERIOR_FLOOR,
        )
        shares.add_to(statistics)

    counts, sums, _, _ = split_statistics(statistics)
    return counts, sums


def with_map_means(
    model: AcousticModel, supervisions: Sequence[Supervision], prior_frames: float
) -> AcousticModel:
    """Return the model with each Gaussian's mean moved towards the speaker's frames.

    A mean μ becomes (τ·μ + Σ γ·x) / (τ + Σ γ), where τ is `prior_frames`, and γ is the Gaussian's
    posterior at the frame x.
    """
    streams = []
    for index, stream in enumerate(model.streams):
        mixtures = stream.mixtures
        counts, sums = counts_and_sums(model, index, supervisions)
        means = (prior_frames * mixtures.means + sums) / (prior_frames + counts[:, None])
        streams.append(replace(stream, mixtures=replace(mixtures, means=means)))
    return replace(model, streams=tuple(streams))
