"""The statistics of speaker-adaptive training."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...adaptation.fmllr import estimate_transform, frame_targets, transform_statistics, with_prior
from ..data.feature_transform import FeatureTransform
from ..data.shards import SpeakerKey
from .collectors import Aligned, Rows, Sums


def speaker_statistics(
    aligned: Aligned,
    unadapted: FeatureTransform,
    numbers: Mapping[SpeakerKey, int],
    spread: Mapping[int, int],
    prior: np.ndarray,
) -> Sums:
    """A collector. Statistics are large, so only the speakers who are `spread` over several shards send theirs back,
    as `speakers`. The others get their `transforms` here, less the identity.
    """
    shard, size = aligned.shard, len(prior)
    targets = frame_targets(
        aligned.model, aligned.features, aligned.speech_occupancies(), aligned.senones
    )
    features, speakers = (
        unadapted(shard),
        np.repeat([numbers[key] for key in shard.speakers], shard.frames),
    )
    sent, solved = {}, {}
    for speaker in np.unique(speakers).tolist():
        statistics = transform_statistics(
            features[speakers == speaker], targets[speakers == speaker]
        )
        if speaker in spread:
            sent[spread[speaker]] = statistics
        else:
            solved[speaker] = estimate_transform(with_prior(statistics, prior)) - np.eye(
                size, size + 1
            )
    return {
        name: Rows(
            np.array(list(rows), np.int64),
            np.reshape(list(rows.values()), (len(rows), *shape)),
            count,
        )
        for name, rows, shape, count in (
            ("speakers", sent, prior.shape, len(spread)),
            ("transforms", solved, (size, size + 1), len(numbers)),
        )
    }
