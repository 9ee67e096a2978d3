"""Training the monophones that alignment uses.

Triphones recognize better, but nothing holds their boundaries in place: a model for `a` after `m`
may as well begin with some of the `m`. A monophone must fit every context, so its boundaries stay
where the sound changes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.statistics import sum_rows
from ..acoustic.tree import Forest
from ..config.settings import Settings
from .data.shards import FeatureTransform
from .estep.collectors import tied_statistics
from .estep.corpus_pass import EStep, UtteranceSelector
from .mstep.splitting import with_split_mixtures
from .mstep.update import update_durations, update_mixtures, update_model
from .steps.em import run_pass_and_save_band
from .tying.tying import inherited_durations, inherited_stream

# One entry for each pass of EM: the share of the way to their final size that the mixtures are then
# split to, or 0 for no splitting.
_GROWTH_SCHEDULE = (0, 0.34, 0.67, 1, 0, 0)
# One pass in so many searches the whole trellis, and finds the band for those that follow.
_BAND_INTERVAL = 3


def train_alignment_monophones(
    estep: EStep, model: AcousticModel, transform: FeatureTransform, select: UtteranceSelector
) -> AcousticModel:
    """Train monophones with mixtures, on the selected utterances of all the shards.

    They start from the alignments of `model`, and then align for themselves while their mixtures
    grow. They have one stream, over the columns of that model's first.
    """
    settings = estep.settings
    mixture_settings = replace(settings.mixture, components=settings.model.alignment_components)

    statistics = estep(model, [tied_statistics], transform, include_held_out=True, select=select)
    monophones = _pool_into_monophones(model, statistics.sums, settings)
    del statistics  # They are as large as the triphones.

    for number, growth in enumerate(_GROWTH_SCHEDULE):
        if number % _BAND_INTERVAL == 0:
            statistics, band = run_pass_and_save_band(
                estep, monophones, transform, include_held_out=True, select=select
            )
            transform = replace(transform, band=band)
        else:
            statistics = estep(
                monophones, [tied_statistics], transform, include_held_out=True, select=select
            )

        monophones = update_model(monophones, statistics.sums, settings)
        if growth:
            monophones = with_split_mixtures(monophones, statistics.sums, mixture_settings, growth)
    return monophones


def _pool_into_monophones(
    model: AcousticModel, sums: dict[str, np.ndarray], settings: Settings
) -> AcousticModel:
    """Estimate single Gaussians and durations from a model's statistics, pooled over contexts."""
    spectrum = model.streams[0]
    tree = Forest.unsplit(*spectrum.tree.roots.shape)

    root_of_component = spectrum.tree.roots_of_leaves[spectrum.mixtures.owners]
    output_sums = sum_rows(sums["stream0"], root_of_component, tree.leaf_count)
    stream = replace(inherited_stream(spectrum, tree), weight=1.0)
    stream = replace(stream, mixtures=update_mixtures(stream, output_sums, settings.mixture))

    moments = sum_rows(sums["durations"], model.durations.tree.roots_of_leaves, tree.leaf_count)
    durations = inherited_durations(model.durations, tree)
    durations = update_durations(durations, moments, settings.duration)
    return AcousticModel((stream,), durations, model.pause_probability)
