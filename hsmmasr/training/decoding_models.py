"""The models that recognition uses, made from the one in training."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.durations import Durations
from ..lexicon.phones import FIRST_SPEECH
from .estep.collectors import tied_statistics, untied_statistics
from .mstep.update import update_model
from .mstep.variational import bayes_update
from .run import Run, System
from .tying.tying import StateTying


@dataclass(frozen=True)
class DecodingModels:
    """After speaker-adaptive training, `unadapted` serves the first pass."""

    acoustic: AcousticModel
    unadapted: AcousticModel | None


def decoding_models(run: Run, system: System, *, held_out: bool) -> DecodingModels:
    settings, transform, model = run.settings, run.transform(system), system.model
    if settings.training.criterion == "bayes" and settings.bayes.decoding == "predictive":
        sums = run.expectation(model, [tied_statistics], transform, held_out=held_out).sums
        model = bayes_update(model, sums, system.priors, settings, predictive=True).model
    if model.durations.family != settings.duration.family:
        model = replace(model, durations=_durations_from_hmm(run, system, held_out))
    if not transform.transforms:
        return DecodingModels(model, None)
    collect = partial(tied_statistics, transform=run.transform(system, adapted=False))
    sums = run.expectation(system.model, [collect], transform, held_out=held_out).sums
    return DecodingModels(
        model, replace(model, streams=update_model(system.model, sums, settings).streams)
    )


def _durations_from_hmm(run: Run, system: System, held_out: bool) -> Durations:
    """The shortcut that Oura et al. argue against: fit durations to an HMM's segment posteriors, once.

    Self-loops are written out as tables for this pass, so that it sees whole segments.
    """
    model, settings = system.model, run.settings
    pauses = model.durations.tree.phones_of_leaves < FIRST_SPEECH
    table = replace(model.durations, loops=pauses).wide_table(settings.duration.training_bound)
    sums = run.expectation(
        model, [untied_statistics], run.transform(system), held_out=held_out, table=table
    ).sums
    tying = StateTying(run.data.contexts, [sums], run.lexicon.phones, settings)
    return tying.with_duration_family(model, settings.duration.family).durations
