"""The stages of training, in order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..config.settings import SearchSettings
from ..lexicon.lexicon import Lexicon
from ..lm.open_vocabulary import LanguageModel
from ..model.model import Model
from . import stages
from .decoding_models import decoding_models
from .neural.epochs import NetworkState, finished_network
from .run import PassRecord, Run, System


@dataclass(frozen=True)
class Tuning:
    """What held-out speech says of a model: the search settings for words and phones, the calibration, and facts."""

    search: SearchSettings
    phone_search: dict[str, float] | None
    calibration: dict[str, float] | None
    facts: dict[str, Any]


# Takes a model, and its encoder's columns for the utterances that have been encoded already.
Tuner = Callable[[Model, dict[str, np.ndarray]], Tuning]


def run_recipe(
    run: Run, monophones: System, language: LanguageModel, tune: Tuner | None
) -> tuple[Model, System]:
    """Go on from the monophones. Return the finished model, and the system that it was made from."""
    settings, tuning = run.settings, None

    system = on_cepstra = stages.train_triphones(run, monophones)
    if run.encoder:
        system = stages.train_on_encoder(run, system)
    elif settings.transform.splice:
        system = stages.train_lda_mllt(run, system)
    if settings.transform.speakers:
        system = stages.train_speaker_adaptive(run, system)
    if settings.mixture.components != 1:
        system = stages.grow_mixtures(run, system)
    lexicon = (
        stages.learn_pronunciations(run, system)
        if settings.lexicon.learn_probabilities
        else run.lexicon
    )
    network = stages.train_network(run, system, None, held_out=False)

    # Held-out utterances serve for tuning first, and then join in. The models of phones stay as they were tuned.
    if tune and any(shard.held_out for shard in run.data.shards):
        early = cache(partial(_assemble, run, system, lexicon, language, network, held_out=False))
        phones = stages.learn_phone_models(run, system, early)
        tuning = run.checkpoints.once(
            "Tuning", lambda: tune(phones.added_to(early()), run.encoded(system))
        )
        early.cache_clear()

    system = stages.run_final_passes(run, system)
    network = stages.train_network(run, system, network, held_out=True)
    model = _assemble(run, system, lexicon, language, network, held_out=True)
    if not tuning:
        phones = stages.learn_phone_models(run, system, lambda: model)
    model = phones.added_to(model)
    if settings.model.alignment_components and settings.model.context == "triphone":
        if (
            system.readout
        ):  # an encoder's frames are coarse and see far to either side, so its boundaries drift
            for_alignment = replace(
                stages.train_alignment_model(run, on_cepstra, on_cepstra.model),
                start=system.readout.columns,
            )
        else:
            for_alignment = stages.train_alignment_model(
                run, system, model.unadapted or system.model
            )
        model = replace(model, monophones=for_alignment)

    if tune and not tuning:
        tuning = run.checkpoints.once("Tuning", lambda: tune(model, {}))
    if tuning:
        model = replace(
            model, settings=replace(settings, search=tuning.search), calibration=tuning.calibration
        )
        model = replace(
            model, phone_search=tuning.phone_search, training=model.training | tuning.facts
        )
    return model, system


def _assemble(
    run: Run,
    system: System,
    lexicon: Lexicon,
    language: LanguageModel,
    network: NetworkState | None,
    *,
    held_out: bool,
) -> Model:
    decoding = decoding_models(run, system, held_out=held_out)
    encoder = (
        run.encoder.encoder.truncated(max(system.readout.layers))
        if run.encoder and system.readout
        else None
    )
    epochs = (
        [PassRecord("neural", round(each, 7)) for each in network.objectives] if network else []
    )
    return Model(
        run.settings,
        replace(
            run.data.front_end,
            projection=system.projection,
            encoder=encoder,
            readout=system.readout,
        ),
        lexicon,
        replace(decoding.acoustic),  # what the copy caches for decoding does not stay in the system
        language.words,
        run.data.phone_pairs(),
        training={"passes": [asdict(each) for each in (*system.passes, *epochs)]},
        unadapted=decoding.unadapted,
        spelling=language.spelling,
        neural=finished_network(network) if network else None,
    )
