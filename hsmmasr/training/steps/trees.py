"""The step that grows new trees."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...acoustic.streams import FeatureStream
from ..data.feature_transform import FeatureTransform
from ..data.preparation import TrainingData
from ..data.shards import Shard
from ..estep.collectors import untied_statistics
from ..estep.expectation import Choice, nothing_to_train_on
from ..mstep.annealing import with_scheduled_posterior
from ..run import Run, System
from ..tying.tying import StateTying
from .em import restructured


def cluster(
    run: Run,
    system: System,
    *,
    last: bool,
    target: FeatureTransform | None = None,
    streams: Sequence[FeatureStream] = (),
) -> System:
    """With `target`, the new model is for those features, in `streams` if they are laid out otherwise.

    The last trees include all structures.
    """
    folds = run.settings.tree.folds if run.settings.cross_validates else 1
    collect, transform = (
        partial(untied_statistics, transform=target, streams=streams),
        run.transform(system),
    )
    parts = [
        run.expectation(system.model, [collect], transform, choose=each)
        for each in _folds(run.data, folds)
    ]
    sums = [part.sums for part in parts if part.frames]
    if not sums:
        raise nothing_to_train_on(*parts)
    structures = run.settings.tree.structures.split() if last else []
    tying = StateTying(run.data.contexts, sums, run.lexicon.phones, run.settings, run.repetition)
    del parts, sums  # `tying` has its own copy
    model = tying.tie(
        replace(system.model, streams=tuple(streams) or system.model.streams), structures
    )
    return restructured(
        run, system, with_scheduled_posterior(model, 1.0, run.settings) if structures else model
    )


def _folds(data: TrainingData, count: int) -> list[Choice]:
    """Folds of whole speakers keep trees from splitting on what only some speakers do."""
    names = sorted(
        {
            each.speaker or each.id
            for shard in data.shards
            if not shard.held_out
            for each in shard.utterances
        }
    )
    fold_of = (
        {name: index % count for index, name in enumerate(names)} if len(names) >= count else {}
    )

    def members(shard: Shard, fold: int) -> np.ndarray:
        own = [
            fold_of.get(each.speaker or each.id, zlib.crc32(each.id.encode()) % count)
            for each in shard.utterances
        ]
        return np.flatnonzero(np.equal(own, fold))

    return [partial(members, fold=fold) for fold in range(count)]
