"""The step that grows new decision trees."""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...acoustic.streams import FeatureStream
from ..data.preparation import TrainingData
from ..data.shards import FeatureTransform, Shard
from ..estep.collectors import Collector, untied_statistics
from ..estep.corpus_pass import UtteranceSelector, nothing_aligned_error
from ..mstep.annealing import with_scheduled_posterior
from ..run import AcousticSystem, TrainingRun
from ..tying.tying import StateTying
from .em import with_restructured_model


def grow_trees(
    run: TrainingRun,
    system: AcousticSystem,
    *,
    all_structures: bool,
    new_features: FeatureTransform | None = None,
    new_streams: Sequence[FeatureStream] = (),
) -> AcousticSystem:
    """Tie the states anew, from the statistics of every context under the system's alignments.

    Args:
        run: The training run.
        system: The system that aligns the corpus.
        all_structures: Whether to grow all the trees that `tree.structures` names. One is enough
            where a later step will replace it.
        new_features: The features that the new model is for, if they are not the system's.
        new_streams: The streams over those features, if their columns are laid out otherwise.
    """
    collect = partial(untied_statistics, transform=new_features, streams=new_streams)
    tying = _gather_for_tying(run, system, collect)

    structures = run.settings.tree.structures.split() if all_structures else []
    template = replace(system.model, streams=tuple(new_streams) or system.model.streams)
    model = tying.tie(template, structures)
    if structures:
        model = with_scheduled_posterior(model, 1.0, run.settings)
    return with_restructured_model(run, system, model)


def _gather_for_tying(run: TrainingRun, system: AcousticSystem, collect: Collector) -> StateTying:
    """Collect each fold's statistics. They are large, and only the result's copy outlives this."""
    fold_count = run.settings.tree.folds if run.settings.cross_validates else 1
    transform = run.feature_transform(system)
    folds = [
        run.estep(system.model, [collect], transform, select=select)
        for select in _fold_selectors(run.data, fold_count)
    ]

    fold_sums = [fold.sums for fold in folds if fold.frames]
    if not fold_sums:
        raise nothing_aligned_error(*folds)
    return StateTying(
        run.data.contexts, fold_sums, run.lexicon.phones, run.settings, run.repetition
    )


def _fold_selectors(data: TrainingData, fold_count: int) -> list[UtteranceSelector]:
    """Return a selector for each fold of cross-validation.

    Where there are enough speakers, each goes whole into one fold. That keeps the trees from
    splitting on what only some speakers do.
    """
    speakers = set()
    for shard in data.training_shards(include_held_out=False):
        speakers |= {utterance.speaker or utterance.id for utterance in shard.utterances}

    speaker_folds = {}
    if len(speakers) >= fold_count:
        speaker_folds = {name: index % fold_count for index, name in enumerate(sorted(speakers))}

    return [
        partial(_select_fold, fold=fold, fold_count=fold_count, speaker_folds=speaker_folds)
        for fold in range(fold_count)
    ]


def _select_fold(
    shard: Shard, fold: int, fold_count: int, speaker_folds: Mapping[str, int]
) -> np.ndarray:
    """Select a fold's utterances. One whose speaker has no fold is placed by a hash of its id."""
    folds = []
    for utterance in shard.utterances:
        hashed_fold = zlib.crc32(utterance.id.encode(errors="backslashreplace")) % fold_count
        folds.append(speaker_folds.get(utterance.speaker or utterance.id, hashed_fold))
    return np.flatnonzero(np.equal(folds, fold))
