"""The training speech aligned with the scores of recognition. A network puts boundaries elsewhere than Gaussians do."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from ...errors import HsmmasrError
from ...graph.transcript import transcript_graph
from ...lexicon.variants import Variants
from ...model.model import Model
from ...runtime.parallel import ordered_map
from ...runtime.progress import track
from ...search.forced import force
from ...search.result import States, states_of
from ..data.feature_transform import FeatureTransform
from ..data.shards import Shard
from ..run import Run, System

_MAX_HOURS = 4


def aligned_states(run: Run, system: System, model: Model) -> list[States]:
    """For each utterance that fits its transcript and is not held out, of at most a few hours."""
    shards = [each for each in run.data.shards if each.original and not each.held_out]
    stride = max(1, round(run.data.seconds / 3600 / _MAX_HOURS))
    light = replace(model, front_end=replace(model.front_end, encoder=None))  # for a cluster's sake
    align = partial(_align_shard, model=light, transform=run.transform(system), words=run.words, stride=stride)
    parts = track(ordered_map(align, shards, run.expectation.jobs), "Aligning for durations", len(shards))
    return [states for part in parts for states in part]


def _align_shard(
    shard: Shard, model: Model, transform: FeatureTransform, words: Mapping[str, Variants], stride: int
) -> list[States]:
    found = []
    for utterance, features in list(zip(shard.utterances, shard.split(transform(shard)), strict=True))[::stride]:
        with contextlib.suppress(HsmmasrError):
            forced = force(
                model, features, transcript_graph([words[each] for each in utterance.words or ()]), strict=True
            )
            found.append(states_of(forced.graph, forced.path))
    return found
