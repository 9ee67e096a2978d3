"""Steps of EM, plain or annealed, by maximum likelihood or by variational Bayes."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...runtime.progress import log
from ..data.shards import FeatureTransform
from ..estep.bands import save_band
from ..estep.collectors import Collector, tied_statistics
from ..estep.corpus_pass import (
    EStep,
    PassStatistics,
    UtteranceSelector,
    every_nth_utterance,
    nothing_aligned_error,
)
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
from ..run import OBJECTIVE_DECIMALS, AcousticSystem, PassRecord, TrainingRun
from ..segmental_kmeans import initialize_from_labels, label_ids, labels_in_folder
from ..tying.tying import inherited_durations, inherited_stream

# One pass in so many searches the whole trellis, and finds the band for those that follow.
_BAND_INTERVAL = 5
# This many passes come before the first band, since their posteriors are too vague for one.
_PASSES_BEFORE_FIRST_BAND = 3


def reestimate(
    run: TrainingRun,
    system: AcousticSystem,
    *,
    stage: str,
    include_held_out: bool = False,
    stride: int = 1,
    growth: float = 0.0,
    recenter_priors: bool = False,
) -> AcousticSystem:
    """Run one iteration of EM.

    Args:
        run: The training run.
        system: The system to improve.
        stage: The name under which the pass is recorded.
        include_held_out: Whether the held-out shards take part.
        stride: If above 1, the spacing of the utterances that take part.
        growth: If above 0, the mixtures are then split this share of the way to their final size.
        recenter_priors: Whether to centre any Bayesian priors on the new model. A component's prior
            otherwise stays as it was before its split, which is too wide.
    """
    transform = run.feature_transform(system)
    select = partial(every_nth_utterance, stride=stride) if stride > 1 else None
    if len(system.passes) % _BAND_INTERVAL == _PASSES_BEFORE_FIRST_BAND:
        statistics, band = run_pass_and_save_band(
            run.estep, system.model, transform, include_held_out=include_held_out, select=select
        )
        system = replace(system, band=band)
    else:
        statistics = run.estep(
            system.model,
            [tied_statistics],
            transform,
            include_held_out=include_held_out,
            select=select,
        )

    system = _maximize(run, system, stage, statistics)
    if growth:
        model = with_split_mixtures(system.model, statistics.sums, run.settings.mixture, growth)
        return with_restructured_model(run, system, model)
    if recenter_priors and system.priors:
        return replace(system, priors=make_priors(system.model))
    return system


def run_pass_and_save_band(
    estep: EStep,
    model: AcousticModel,
    transform: FeatureTransform,
    *,
    include_held_out: bool,
    select: UtteranceSelector | None,
) -> tuple[PassStatistics, str]:
    """Run an E-step over the whole trellis, and save the band around its posteriors in the shards.

    Returns:
        The tied statistics, and the band's name. That is "" where the settings have no beam, since
        all passes are then meant to be exact.
    """
    collectors: list[Collector] = [tied_statistics]
    name = ""
    if estep.settings.training.beam < np.inf:
        # Runs with other settings share the shards, and one that resumes must find its own band.
        digest = hashlib.sha256(repr((estep.settings, include_held_out)).encode())
        digest.update(model.streams[0].mixtures.means.tobytes())
        name = f"band-{digest.hexdigest()[:12]}"
        frame_rate = estep.data.front_end.analyzer.frame_rate
        collectors.append(partial(save_band, name=name, frame_rate=frame_rate))

    unbanded = replace(transform, band="")
    statistics = estep(
        model, collectors, unbanded, include_held_out=include_held_out, select=select
    )
    return statistics, name


def start_from_labels(run: TrainingRun, system: AcousticSystem) -> AcousticSystem:
    """Replace a flat model by one that is estimated from the run's or the user's time labels."""
    phones = run.lexicon.phones
    settings = run.settings
    if run.first_labels:
        labels = run.first_labels()
    else:
        folder = Path(settings.training.labels)
        labels = labels_in_folder(folder, run.data, label_ids(phones, settings))

    model = initialize_from_labels(system.model, run.data, phones, labels, settings)
    return with_restructured_model(run, system, model)


def restart_flat(run: TrainingRun, system: AcousticSystem) -> AcousticSystem:
    """Keep the trees and forget the parameters, so that annealing has a flat start."""
    trained = system.model
    flat = flat_model(run.data, run.settings, trained.durations.family)

    flat_stream_at = {stream.start: stream for stream in flat.streams}
    streams = tuple(
        inherited_stream(flat_stream_at[stream.start], stream.tree) for stream in trained.streams
    )
    durations = inherited_durations(flat.durations, trained.durations.tree)
    model = AcousticModel(streams, durations, flat.pause_probability)
    model = with_scheduled_posterior(model, 0.0, run.settings)

    # The priors stay as the trees left them. Centred on a flat model, they would say nothing.
    return replace(system, model=model, complexities=None, band="")


def anneal(run: TrainingRun, system: AcousticSystem, *, temperature: Temperature) -> AcousticSystem:
    """Run one iteration of deterministic annealing EM, and move the posterior of the trees.

    That posterior either follows a schedule, or is estimated from the iteration's statistics.
    """
    estimates_posterior = run.settings.annealing.structure_posterior == "estimated"
    if not estimates_posterior:
        model = with_scheduled_posterior(system.model, temperature.progress, run.settings)
        system = replace(system, model=model)

    statistics = run.estep(
        system.model,
        [tied_statistics],
        run.feature_transform(system),
        inverse_temperature=temperature.beta,
    )
    system = _maximize(run, system, "annealing", statistics, temperature.beta)
    if not estimates_posterior:
        return system

    evidence = _structure_evidence(system, statistics)
    posterior = estimate_structure_posterior(evidence, temperature.progress, run.settings.annealing)
    return replace(
        system, model=with_structure_posterior(system.model, posterior, run.settings.duration)
    )


def keep_best_structure(run: TrainingRun, system: AcousticSystem) -> AcousticSystem:
    """Drop all the trees over the spectrum but the one with the highest posterior."""
    return with_restructured_model(run, system, with_best_structure(system.model))


def with_restructured_model(
    run: TrainingRun, system: AcousticSystem, model: AcousticModel
) -> AcousticSystem:
    """Return the system with a model whose parameters no longer match the old one's priors."""
    priors = make_priors(model) if run.settings.training.criterion == "bayes" else {}
    return replace(system, model=model, priors=priors, complexities=None)


def _structure_evidence(system: AcousticSystem, statistics: PassStatistics) -> np.ndarray:
    """Return each spectral tree's expected log likelihood, less its complexity under Bayes."""
    streams = system.model.streams
    complexities = system.complexities or [0.0] * len(streams)
    evidence = []
    for index in structure_streams(system.model):
        log_likelihood = expected_log_likelihood(streams[index], statistics.sums[f"stream{index}"])
        evidence.append(log_likelihood - complexities[index])
    return np.array(evidence)


def _maximize(
    run: TrainingRun,
    system: AcousticSystem,
    stage: str,
    statistics: PassStatistics,
    inverse_temperature: float = 1.0,
) -> AcousticSystem:
    """Run the M-step on a pass's statistics, and record the pass."""
    if not statistics.frames:
        raise nothing_aligned_error(statistics)
    record = _record_pass(run, system, stage, statistics, inverse_temperature)

    sums = statistics.sums
    if run.settings.training.criterion == "bayes":
        priors = system.priors or make_priors(system.model)
        update = bayes_update(system.model, sums, priors, run.settings, inverse_temperature)
        model = update.model
        system = replace(system, priors=priors, complexities=update.complexities)
    else:
        shared_sums = share_letter_statistics(system.model, sums, run.related_letters)
        model = update_model(system.model, shared_sums, run.settings)

    spectrum = model.streams[0]
    phone_of_component = spectrum.tree.phones_of_leaves[spectrum.mixtures.owners]
    component_frames = sums["stream0"][:, 0]
    return replace(
        system,
        model=model,
        passes=(*system.passes, record),
        failed=statistics.failed,
        too_long=statistics.too_long,
        phone_frames=np.bincount(phone_of_component, component_frames, len(run.lexicon.phones)),
    )


def _record_pass(
    run: TrainingRun,
    system: AcousticSystem,
    stage: str,
    statistics: PassStatistics,
    inverse_temperature: float,
) -> PassRecord:
    """Log a pass's objective: the log likelihood or, under Bayes, the negative free energy."""
    model = system.model
    is_bayes = run.settings.training.criterion == "bayes"

    total = statistics.log_likelihood / inverse_temperature
    if system.complexities:
        weights = [stream.weight for stream in model.streams]
        weights.append(1 - model.durations.monophone_weight)
        total -= float(np.dot(weights, system.complexities))

    # The free energy is unknown without the complexities, as after any change of structure.
    objective = None
    if system.complexities or not is_bayes:
        objective = round(total / statistics.frames, OBJECTIVE_DECIMALS)

    log.debug(
        "pass %d, %s: %s %s a frame",
        len(system.passes) + 1,
        stage,
        "negative free energy" if is_bayes else "log likelihood",
        objective or "unknown",
    )
    return PassRecord(
        stage=stage,
        objective=objective,
        beta=inverse_temperature,
        posterior=[round(model.streams[index].weight, 6) for index in structure_streams(model)],
    )
