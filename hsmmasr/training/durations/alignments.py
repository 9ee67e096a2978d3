"""The training speech aligned with the scores of recognition. A network puts boundaries elsewhere than Gaussians do."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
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
from ..data.feature_transform import FeatureTransform
from ..data.shards import Shard
from ..estep.collectors import Aligned
from ..estep.frame_labels import frame_labels
from ..run import Run, System

_MAX_HOURS = 4


def aligned_states(run: Run, system: System, model: Model | None) -> list[StateSegments]:
    """For each utterance that fits its transcript and is not held out, of at most a few hours.

    With a `model`, its network scores the frames too.
    """
    shards = [each for each in run.data.shards if each.original and not each.held_out]
    stride = max(1, round(run.data.seconds / 3600 / _MAX_HOURS))
    if model is None:  # A pass of training is far quicker than a search.
        expectation = replace(run.expectation, data=replace(run.data, shards=shards))
        units = frame_labels(
            expectation,
            system.model,
            run.transform(system),
            held_out=False,
            label=_units,
            stride=stride,
        )
        utterances = (
            each for shard, own in zip(shards, units, strict=True) for each in shard.split(own)
        )
        return [
            _states(each, run.data.contexts, system.model.states)
            for each in utterances
            if each.min() >= 0
        ]
    light = replace(model, front_end=replace(model.front_end, encoder=None))  # for a cluster's sake
    align = partial(
        _align_shard, model=light, transform=run.transform(system), words=run.words, stride=stride
    )
    parts = track(
        ordered_map(align, shards, run.expectation.jobs), "Aligning for durations", len(shards)
    )
    return [states for part in parts for states in part]


def _units(aligned: Aligned) -> np.ndarray:
    return aligned.corpus_units[aligned.trellis.units]


def _states(units: np.ndarray, contexts: np.ndarray, states: int) -> StateSegments:
    """A record for each phone, from each frame's unit. A phone begins where the state falls back: the likeliest node
    may pass over a short state, or to the same phone in another context.
    """
    starts = np.append(
        0, 1 + np.flatnonzero((np.diff(units) != 0) & (np.diff(units % states) < (states == 1)))
    )
    labels, own = np.zeros(len(starts), LABEL), contexts[units[starts] // states]
    labels["phone"], labels["position"] = own[:, CENTER], own[:, POSITION]
    return StateSegments(labels, starts, np.append(starts[1:], len(units)))


def _align_shard(
    shard: Shard,
    model: Model,
    transform: FeatureTransform,
    words: Mapping[str, Variants],
    stride: int,
) -> list[StateSegments]:
    found = []
    for utterance, features in list(
        zip(shard.utterances, shard.split(transform(shard)), strict=True)
    )[::stride]:
        with contextlib.suppress(HsmmasrError):
            forced = force_align(
                model,
                features,
                transcript_graph([words[each] for each in utterance.words or ()]),
                strict=True,
                coarse=True,
            )
            found.append(states_of(forced.graph, forced.path))
    return found
