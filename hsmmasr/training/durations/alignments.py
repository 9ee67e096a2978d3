"""The best paths through the training speech, which the models of whole phones learn from.

Both functions align at most a few hours of the original recordings that are not held out, and leave
out the utterances that do not fit their transcripts.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import HsmmasrError
from ...graph.labels import LABEL
from ...graph.transcript import transcript_graph
from ...lexicon.phones import CENTER, POSITION
from ...lexicon.pronunciations import Variants
from ...model.model import Model
from ...runtime.parallel import ordered_map
from ...runtime.progress import track
from ...search.forced import force_align
from ...search.path import StateSegments, states_of
from ..data.shards import FeatureTransform, Shard
from ..estep.collectors import AlignedShard
from ..estep.frame_labels import frame_labels
from ..run import AcousticSystem, TrainingRun

# A larger corpus is sampled down to about this many hours.
_MAX_HOURS = 4


def align_with_gaussians(run: TrainingRun, system: AcousticSystem) -> list[StateSegments]:
    """Align the speech by a pass of training, which is far quicker than a search.

    Each utterance's result has one record for each phone, not for each state.
    """
    shards = _shards_to_align(run)
    shard_units = frame_labels(
        replace(run.estep, data=replace(run.data, shards=shards)),
        system.model,
        run.feature_transform(system),
        include_held_out=False,
        label_nodes=corpus_units,
        stride=_utterance_stride(run),
    )

    alignments = []
    for shard, units in zip(shards, shard_units, strict=True):
        for utterance_units in shard.split(units):
            if utterance_units.min() >= 0:
                phones = segment_phones(utterance_units, run.data.contexts, system.model.states)
                alignments.append(phones)
    return alignments


def align_with_network(
    run: TrainingRun, system: AcousticSystem, model: Model
) -> list[StateSegments]:
    """Align the speech by a search, with the scores of recognition.

    Those include the network's, which puts boundaries elsewhere than the Gaussians do.
    """
    # The shards hold the encoder's features, so its weights need not be sent to a cluster.
    model = replace(model, front_end=replace(model.front_end, encoder=None))
    align = partial(
        _align_shard,
        model=model,
        transform=run.feature_transform(system),
        pronunciations=run.pronunciations,
        stride=_utterance_stride(run),
    )

    shards = _shards_to_align(run)
    results = ordered_map(align, shards, run.estep.jobs)
    alignments = []
    for shard_alignments in track(results, "Aligning for durations", len(shards)):
        alignments += shard_alignments
    return alignments


def _shards_to_align(run: TrainingRun) -> list[Shard]:
    return [shard for shard in run.data.shards if shard.is_original and not shard.held_out]


def _utterance_stride(run: TrainingRun) -> int:
    return max(1, round(run.data.seconds / 3600 / _MAX_HOURS))


def corpus_units(aligned: AlignedShard) -> np.ndarray:
    """Label each node with its unit among the whole corpus's, context · states + state."""
    return aligned.corpus_units[aligned.trellis.units]


def segment_phones(units: np.ndarray, contexts: np.ndarray, states: int) -> StateSegments:
    """Return a record for each phone of an utterance, from each frame's likeliest unit."""
    frame_contexts, frame_states = np.divmod(units, states)

    # A phone begins where the state's number falls. Nothing stricter would do: the likeliest unit
    # may pass over a short state, or move to the same phone in another context.
    changes = np.diff(frame_states) < 0
    if states == 1:
        changes = np.diff(frame_contexts) != 0
    starts = np.append(0, 1 + np.flatnonzero(changes))
    ends = np.append(starts[1:], len(units))

    phone_contexts = contexts[frame_contexts[starts]]
    labels = np.zeros(len(starts), LABEL)
    labels["phone"] = phone_contexts[:, CENTER]
    labels["position"] = phone_contexts[:, POSITION]
    return StateSegments(labels, starts, ends)


def _align_shard(
    shard: Shard,
    model: Model,
    transform: FeatureTransform,
    pronunciations: Mapping[str, Variants],
    stride: int,
) -> list[StateSegments]:
    features = shard.split(transform(shard))
    alignments = []
    for utterance, frames in zip(shard.utterances[::stride], features[::stride], strict=True):
        with suppress(HsmmasrError):
            graph = transcript_graph([pronunciations[word] for word in utterance.words or ()])
            forced = force_align(model, frames, graph, strict=True, coarse=True)
            alignments.append(states_of(forced.graph, forced.path))
    return alignments
