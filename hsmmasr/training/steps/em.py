"""Steps of EM, plain or annealed, by maximum likelihood or variational Bayes."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from functools import partial

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...runtime.progress import log
from ..data.feature_transform import FeatureTransform
from ..estep.bands import save_band
from ..estep.collectors import Collector, tied_statistics
from ..estep.expectation import Choice, Expectation, Statistics, every_nth, nothing_to_train_on
from ..flat_start import flat_model
from ..mstep.annealing import (
    Temperature,
    estimate_structure_posterior,
    expected_log_likelihood,
    structure_streams,
    with_best_structure,
    with_scheduled_posterior,
    with_structure_posterior,
)
from ..mstep.splitting import with_split_mixtures
from ..mstep.update import share_letter_statistics, update_model
from ..mstep.variational import bayes_update, make_priors
from ..run import PassRecord, Run, System
from ..segmental_kmeans import initialize_from_labels
from ..tying.tying import inherited_durations, inherited_stream

# Every so many passes search the whole trellis, and find the band for those between. The first few are too vague.
_BAND_PASSES, _FIRST_BAND = 5, 3


def reestimate(
    run: Run, system: System, *, stage: str, held_out: bool = False, stride: int = 1, grow: float = 0.0,
    recenter: bool = False,
) -> System:  # fmt: skip
    """One EM step. `grow` then splits mixtures that share of the way to their final size.

    A component's prior comes from before its split, and is too wide: `recenter` makes it afresh for the next step.
    """
    choose = partial(every_nth, stride=stride) if stride > 1 else None
    transform, band = run.transform(system), system.band
    if len(system.passes) % _BAND_PASSES == _FIRST_BAND:
        statistics, band = banding_pass(
            run.expectation, system.model, transform, held_out=held_out, choose=choose
        )
    else:
        statistics = run.expectation(
            system.model, [tied_statistics], transform, held_out=held_out, choose=choose
        )
    system = replace(_updated(run, system, stage, statistics), band=band)
    if not grow:
        return (
            replace(system, priors=make_priors(system.model))
            if recenter and system.priors
            else system
        )
    return restructured(
        run, system, with_split_mixtures(system.model, statistics.sums, run.settings.mixture, grow)
    )


def banding_pass(
    expectation: Expectation,
    model: AcousticModel,
    transform: FeatureTransform,
    *,
    held_out: bool,
    choose: Choice | None,
) -> tuple[Statistics, str]:
    """With the name of its band. Without a beam, passes are to be exact and there is none."""
    # Runs with other settings share the shards, and one that resumes must find its own.
    identity = (
        repr((expectation.settings, held_out)).encode() + model.streams[0].mixtures.means.tobytes()
    )
    name = (
        f"band-{hashlib.sha256(identity).hexdigest()[:12]}"
        if expectation.settings.training.beam < np.inf
        else ""
    )
    save = partial(save_band, name=name, frame_rate=expectation.data.front_end.analyzer.frame_rate)
    collectors: list[Collector] = [tied_statistics, save] if name else [tied_statistics]
    return expectation(
        model, collectors, replace(transform, band=""), held_out=held_out, choose=choose
    ), name


def start_from_labels(run: Run, system: System) -> System:
    return restructured(
        run,
        system,
        initialize_from_labels(system.model, run.data, run.lexicon.phones, run.settings),
    )


def restart(run: Run, system: System) -> System:
    """Keep the trees and forget the parameters, so that annealing starts flat."""
    model = system.model
    flat = flat_model(run.data, run.settings, model.durations.family)
    by_start = {stream.start: stream for stream in flat.streams}
    streams = tuple(
        inherited_stream(by_start[stream.start], stream.tree) for stream in model.streams
    )
    durations = inherited_durations(flat.durations, model.durations.tree)
    model = with_scheduled_posterior(
        AcousticModel(streams, durations, flat.pause_probability), 0.0, run.settings
    )
    # Priors stay as the trees left them: centred on a flat model they would say nothing.
    return replace(system, model=model, complexities=None, band="")


def anneal(run: Run, system: System, *, temperature: Temperature) -> System:
    estimated = run.settings.annealing.structure_posterior == "estimated"
    if not estimated:
        system = replace(
            system, model=with_scheduled_posterior(system.model, temperature.progress, run.settings)
        )
    statistics = run.expectation(
        system.model, [tied_statistics], run.transform(system), beta=temperature.beta
    )
    system = _updated(run, system, "annealing", statistics, temperature.beta)
    if not estimated:
        return system
    model, costs = system.model, system.complexities or [0.0] * len(system.model.streams)
    evidence = [
        expected_log_likelihood(model.streams[k], statistics.sums[f"stream{k}"]) - costs[k]
        for k in structure_streams(model)
    ]
    posterior = estimate_structure_posterior(
        np.array(evidence), temperature.progress, run.settings.annealing
    )
    return replace(system, model=with_structure_posterior(model, posterior, run.settings.duration))


def keep_best_structure(run: Run, system: System) -> System:
    return restructured(run, system, with_best_structure(system.model))


def restructured(run: Run, system: System, model: AcousticModel) -> System:
    """With a model whose parameters no longer match the priors."""
    priors = make_priors(model) if run.settings.training.criterion == "bayes" else {}
    return replace(system, model=model, priors=priors, complexities=None)


def _updated(
    run: Run, system: System, stage: str, statistics: Statistics, beta: float = 1.0
) -> System:
    if not statistics.frames:
        raise nothing_to_train_on(statistics)
    sums, passes = statistics.sums, (*system.passes, _record(run, system, stage, statistics, beta))
    if run.settings.training.criterion == "bayes":
        priors = system.priors or make_priors(system.model)
        update = bayes_update(system.model, sums, priors, run.settings, beta)
        system = replace(
            system, model=update.model, priors=priors, complexities=update.complexities
        )
    else:
        system = replace(
            system,
            model=update_model(
                system.model,
                share_letter_statistics(system.model, sums, run.families),
                run.settings,
            ),
        )
    spectrum = system.model.streams[0]
    phones = spectrum.tree.phones_of_leaves[spectrum.mixtures.owners]
    frames = np.bincount(phones, sums["stream0"][:, 0], len(run.lexicon.phones))
    return replace(
        system,
        passes=passes,
        failed=statistics.failed,
        too_long=statistics.too_long,
        phone_frames=frames,
    )


def _record(
    run: Run, system: System, stage: str, statistics: Statistics, beta: float
) -> PassRecord:
    """The objective is the log likelihood or, under Bayes, the negative free energy."""
    model, costs, bayes = (
        system.model,
        system.complexities,
        run.settings.training.criterion == "bayes",
    )
    weights = [*(stream.weight for stream in model.streams), 1 - model.durations.monophone_weight]
    total = statistics.log_likelihood / beta - (float(np.dot(weights, costs)) if costs else 0)
    objective = None if bayes and not costs else round(total / statistics.frames, 7)
    name = "negative free energy" if bayes else "log likelihood"
    log.debug(
        "pass %d, %s: %s %s a frame", len(system.passes) + 1, stage, name, objective or "unknown"
    )
    return PassRecord(
        stage,
        objective,
        beta,
        [round(model.streams[k].weight, 6) for k in structure_streams(model)],
    )
