"""The steps that estimate transforms of the features: LDA with MLLT, and fMLLR for each speaker."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ...adaptation.fmllr import (
    estimate_transform,
    frame_targets,
    identity_statistics,
    transform_statistics,
    with_prior,
)
from ..data.preparation import TrainingData
from ..data.shards import FeatureTransform, SpeakerKey
from ..estep.collectors import AlignedShard, ShardStatistics, SparseRows
from ..mstep.projection import lda_projection, lda_statistics, mllt_projection, mllt_statistics
from ..run import AcousticSystem, TrainingRun
from .trees import grow_trees


def estimate_lda_mllt(run: TrainingRun, system: AcousticSystem) -> AcousticSystem:
    """Estimate LDA, MLLT, and trees for the new features, all from the system's alignments."""
    settings = run.settings.transform
    coefficients = run.settings.features.coefficients
    transform = run.feature_transform(system)

    collect = partial(lda_statistics, coefficients=coefficients, context=settings.splice)
    lda = lda_projection(run.estep(system.model, [collect], transform).sums, coefficients)

    collect = partial(mllt_statistics, projection=lda)
    projection = mllt_projection(
        lda, run.estep(system.model, [collect], transform).sums["scatters"]
    )

    system = grow_trees(
        run,
        system,
        all_structures=not settings.speakers,
        new_features=FeatureTransform(projection=projection),
    )
    return replace(system, projection=projection)


def adapt_to_speakers(
    run: TrainingRun, system: AcousticSystem, *, include_held_out: bool = False
) -> AcousticSystem:
    """Estimate each speaker's fMLLR transform. A speaker who takes no part gets the identity.

    A speaker's statistics are large. So the transform of one who lies within a single shard is
    solved where that shard is aligned, and only the other speakers' statistics are sent back.
    """
    speaker_numbers = run.data.speaker_numbers()
    split_speakers = _speakers_in_several_shards(run.data, speaker_numbers)
    prior = run.settings.transform.prior_frames * identity_statistics(system.model)

    collect = partial(
        _collect_speaker_statistics,
        unadapted=run.feature_transform(system, adapted=False),
        speaker_numbers=speaker_numbers,
        split_speakers=split_speakers,
        prior=prior,
    )
    statistics = run.estep(
        system.model, [collect], run.feature_transform(system), include_held_out=include_held_out
    )

    dimension = len(prior)
    transforms = statistics.sums["transforms"] + np.eye(dimension, dimension + 1)
    for speaker, row in split_speakers.items():
        speaker_statistics = statistics.sums["speakers"][row]
        transforms[speaker] = estimate_transform(with_prior(speaker_statistics, prior))
    return replace(system, speaker_transforms=transforms)


def _speakers_in_several_shards(
    data: TrainingData, speaker_numbers: Mapping[SpeakerKey, int]
) -> dict[int, int]:
    """Return a row of statistics for each speaker, by number, who is in more than one shard."""
    shard_counts: Counter[int] = Counter()
    for shard in data.shards:
        shard_counts.update({speaker_numbers[speaker] for speaker in shard.speakers})

    speakers = sorted(speaker for speaker, count in shard_counts.items() if count > 1)
    return {speaker: row for row, speaker in enumerate(speakers)}


def _collect_speaker_statistics(
    aligned: AlignedShard,
    unadapted: FeatureTransform,
    speaker_numbers: Mapping[SpeakerKey, int],
    split_speakers: Mapping[int, int],
    prior: np.ndarray,
) -> ShardStatistics:
    """Collect `speakers`, the split speakers' fMLLR statistics, and the others' `transforms`.

    The identity is subtracted from each transform, so that rows that nobody writes stand for it.
    """
    shard = aligned.shard
    targets = frame_targets(
        aligned.model, aligned.features, aligned.speech_occupancies(), aligned.senones
    )
    features = unadapted(shard)
    utterance_speakers = [speaker_numbers[speaker] for speaker in shard.speakers]
    frame_speakers = np.repeat(utterance_speakers, shard.frames)
    identity = np.eye(len(prior), len(prior) + 1)

    partial_statistics = {}
    transforms = {}
    for speaker in np.unique(frame_speakers).tolist():
        frames = frame_speakers == speaker
        statistics = transform_statistics(features[frames], targets[frames])
        if speaker in split_speakers:
            partial_statistics[split_speakers[speaker]] = statistics
        else:
            transforms[speaker] = estimate_transform(with_prior(statistics, prior)) - identity

    return {
        "speakers": _as_sparse_rows(partial_statistics, prior.shape, len(split_speakers)),
        "transforms": _as_sparse_rows(transforms, identity.shape, len(speaker_numbers)),
    }


def _as_sparse_rows(
    rows: Mapping[int, np.ndarray], row_shape: tuple[int, ...], row_count: int
) -> SparseRows:
    """Stack arrays by their row numbers. There may be none, so their shape has to be given."""
    indices = np.array(list(rows), np.int64)
    values = np.reshape(list(rows.values()), (len(rows), *row_shape))
    return SparseRows(indices, values, row_count)
