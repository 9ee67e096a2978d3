"""Monophones for alignment.

Triphones recognize better, but nothing holds their boundaries in place: a model for `a` after `m` may as well
begin with some of the `m`. A monophone must fit every context, so its boundaries stay where the sound changes.
"""

from __future__ import annotations

import dataclasses

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.statistics import sum_rows
from ..acoustic.tree import Forest
from .data.feature_transform import FeatureTransform
from .estep.collectors import tied_statistics
from .estep.expectation import Choice, Expectation
from .mstep.splitting import with_split_mixtures
from .mstep.update import update_durations, update_mixtures, update_model
from .steps.em import banding_pass
from .tying.tying import inherited_durations, inherited_stream

_GROWTH = 0, 0.34, 0.67, 1, 0, 0
_BAND_PASSES = 3


def alignment_monophones(
    expectation: Expectation, model: AcousticModel, transform: FeatureTransform, choose: Choice
) -> AcousticModel:
    """Start from the triphones' alignments, then let the monophones align for themselves while their mixtures grow."""
    settings, spectrum = expectation.settings, model.streams[0]
    tree = Forest.unsplit(*spectrum.tree.roots.shape)
    sums = expectation(model, [tied_statistics], transform, held_out=True, choose=choose).sums
    stream = dataclasses.replace(inherited_stream(spectrum, tree), weight=1.0)
    outputs = sum_rows(
        sums["stream0"], spectrum.tree.roots_of_leaves[spectrum.mixtures.owners], tree.leaf_count
    )
    moments = sum_rows(sums["durations"], model.durations.tree.roots_of_leaves, tree.leaf_count)
    monophones = AcousticModel(
        (dataclasses.replace(stream, mixtures=update_mixtures(stream, outputs, settings.mixture)),),
        update_durations(inherited_durations(model.durations, tree), moments, settings.duration),
        model.pause_probability,
    )
    del sums  # as large as the triphones
    sizes = dataclasses.replace(settings.mixture, components=settings.model.alignment_components)
    for number, share in enumerate(_GROWTH):
        if number % _BAND_PASSES:
            sums = expectation(
                monophones, [tied_statistics], transform, held_out=True, choose=choose
            ).sums
        else:
            statistics, band = banding_pass(
                expectation, monophones, transform, held_out=True, choose=choose
            )
            sums, transform = statistics.sums, dataclasses.replace(transform, band=band)
        monophones = update_model(monophones, sums, settings)
        monophones = with_split_mixtures(monophones, sums, sizes, share) if share else monophones
    return monophones
