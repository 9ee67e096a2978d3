"""Steps that estimate transforms of the features."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from ...adaptation import fmllr
from ..data.feature_transform import FeatureTransform
from ..estep.speaker_statistics import speaker_statistics
from ..mstep.projection import lda_projection, lda_statistics, mllt_projection, mllt_statistics
from ..run import Run, System
from .trees import cluster


def project(run: Run, system: System) -> System:
    """LDA, MLLT, and trees for the new features, all three from the posteriors of the present model."""
    model, settings, coefficients = (
        system.model,
        run.settings.transform,
        run.settings.features.coefficients,
    )
    collect = partial(lda_statistics, coefficients=coefficients, context=settings.splice)
    plain = run.transform(system)
    lda = lda_projection(run.expectation(model, [collect], plain).sums, coefficients)
    projection = mllt_projection(
        lda,
        run.expectation(model, [partial(mllt_statistics, projection=lda)], plain).sums["scatters"],
    )
    system = cluster(run, system, last=not settings.speakers, target=FeatureTransform(projection))
    return replace(system, projection=projection)


def adapt_to_speakers(run: Run, system: System, *, held_out: bool = False) -> System:
    """fMLLR for each speaker."""
    numbers = run.data.speakers()
    shards = Counter(numbers[key] for shard in run.data.shards for key in set(shard.speakers))
    spread = {
        number: row
        for row, number in enumerate(sorted(each for each in shards if shards[each] > 1))
    }
    prior = run.settings.transform.prior_frames * fmllr.identity_statistics(system.model)
    unadapted = run.transform(system, adapted=False)
    collect = partial(
        speaker_statistics, unadapted=unadapted, numbers=numbers, spread=spread, prior=prior
    )
    sums = run.expectation(system.model, [collect], run.transform(system), held_out=held_out).sums
    transforms = sums["transforms"] + np.eye(len(prior), len(prior) + 1)
    for number, row in spread.items():
        transforms[number] = fmllr.estimate_transform(
            fmllr.with_prior(sums["speakers"][row], prior)
        )
    return replace(system, speaker_transforms=transforms)
