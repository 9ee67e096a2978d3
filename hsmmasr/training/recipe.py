"""The stages of training after the monophones, in order.

To add a stage, write a function in `stages` that runs its steps under a checkpoint, and call it
here. A stage for the Gaussians takes an `AcousticSystem` and returns the next. A later one takes
the `ModelDraft` and returns it with its changed parts.
"""

from __future__ import annotations

from dataclasses import replace

from ..lm.open_vocabulary import LanguageModel
from ..model.model import Model
from . import stages
from .assembly import ModelDraft, PhoneModels
from .run import AcousticSystem, TrainingRun
from .tuning import Tuner


def run_recipe(
    run: TrainingRun, monophones: AcousticSystem, language: LanguageModel, tuner: Tuner | None
) -> tuple[Model, AcousticSystem]:
    """Train a whole model, starting from monophones.

    Args:
        run: The data, the settings and the checkpoints.
        monophones: The result of `stages.train_monophones`.
        language: The language model to store in the model.
        tuner: Tunes the search weights, or None to leave them as they are. If the data has held-out
            shards, it must tune on those.

    Returns:
        The finished model, and the system of Gaussians that it was made from.
    """
    settings = run.settings

    # Stage 1: Grow decision trees, and train the tied triphones.
    triphones = stages.train_triphones(run, monophones)
    system = triphones

    # Stage 2: Move to better features than cepstra and their deltas.
    if run.encoder_cache:
        system = stages.train_on_encoder(run, system)
    elif settings.transform.splice:
        system = stages.train_lda_mllt(run, system)

    # Stage 3: Train the encoder itself on those alignments, and move to its new features.
    if settings.finetuning.epochs:
        held_out = tuner.tuning_set.utterances if tuner else ()
        run = stages.finetune_encoder(run, system, held_out)
        system = stages.train_on_finetuned_encoder(run, system)

    # Stage 4: Give each speaker an fMLLR transform.
    if settings.transform.speakers:
        system = stages.train_speaker_adaptive(run, system)

    # Stage 5: Split the Gaussians into mixtures.
    if settings.mixture.components != 1:
        system = stages.grow_mixtures(run, system)

    # Stage 6: Learn the probabilities of pronunciations and of pauses.
    lexicon = run.lexicon
    if settings.lexicon.learn_probabilities:
        lexicon = stages.learn_pronunciations(run, system)

    # Stage 7: Train the neural network on the Gaussians' alignments.
    draft = ModelDraft(
        run=run,
        system=system,
        lexicon=lexicon,
        language=language,
        encoder=run.encoder_cache.encoder if run.encoder_cache else None,
        network=stages.train_network(run, system),
    )

    # Stage 8: Finish training, and tune the search on speech that the model has not heard.
    if tuner is not None and run.data.has_held_out:
        # Tune on the held-out shards first, and let them join in afterwards. The models of phones
        # stay as they were tuned.
        phone_models = stages.learn_phone_models(draft)
        tuning = stages.tune_on_held_out(draft, phone_models, tuner)
        draft = stages.finish_on_all_shards(draft)
        model = _complete_model(draft, phone_models, triphones)
        model = tuning.applied_to(model)
    else:
        # Finish training first, and tune on the development set, if there is one, at the end.
        draft = stages.finish_on_all_shards(draft)
        phone_models = stages.learn_phone_models(draft)
        model = _complete_model(draft, phone_models, triphones)
        if tuner is not None:
            tuning = stages.tune_on_dev_set(run, model, tuner)
            model = tuning.applied_to(model)

    return model, draft.system


def _complete_model(
    draft: ModelDraft, phone_models: PhoneModels, cepstral_triphones: AcousticSystem
) -> Model:
    """Assemble the final model, and train the monophones that steady its alignments."""
    run = draft.run
    system = draft.system
    model = phone_models.added_to(draft.assemble())
    if not run.settings.model.alignment_components or run.settings.model.context != "triphone":
        return model

    if system.readout is None:
        monophones = stages.train_alignment_model(run, system, model.unadapted or system.model)
    else:
        # An encoder's frames are coarse and see far to either side, so its boundaries drift. These
        # monophones read the cepstra instead, whose columns follow the encoder's.
        monophones = stages.train_alignment_model(run, cepstral_triphones, cepstral_triphones.model)
        monophones = replace(monophones, start=system.readout.columns)
    return replace(model, monophones=monophones)
