"""The stages of training. `recipe` says which of them run, and in what order.

A stage lists its steps, and runs them under a title. The title labels its progress bar and names
its checkpoint, so it must be unique within a run.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.streams import FeatureStream
from ..lexicon.lexicon import Lexicon
from ..lexicon.phone_ngrams import phone_ngrams
from ..lexicon.phones import FIRST_SPEECH
from ..model.model import Model
from ..types.utterance import Utterance
from .alignment_model import train_alignment_monophones
from .assembly import ModelDraft, PhoneModels
from .durations.alignments import align_with_gaussians, align_with_network
from .durations.phone_model import train_phone_durations
from .estep.corpus_pass import every_nth_utterance
from .finetuning.epochs import FinetuningEpochStep, FinetuningState
from .flat_start import flat_model
from .mstep.annealing import annealing_schedule
from .mstep.word_statistics import with_word_probabilities, word_statistics
from .neural.epochs import NetworkState
from .run import AcousticSystem, TrainingRun
from .steps import em
from .steps.encoder import fit_readout
from .steps.network import NetworkEpochStep
from .steps.transforms import adapt_to_speakers, estimate_lda_mllt
from .steps.trees import grow_trees
from .transcript_check import find_wrong_transcripts
from .tuning import Tuner, TuningResult

SystemStep = Callable[[AcousticSystem], AcousticSystem]

# A quarter of the monophones' passes, but at most this many, use the flat start's smaller sample.
_MAX_FLAT_START_PASSES = 2
# Mixtures grow to their final size in this many rounds of splitting.
_MIXTURE_SPLITS = 4
# One in so many of the network's epochs is put off until the held-out shards have joined in.
_EPOCHS_PER_FINAL_EPOCH = 5


def train_monophones(run: TrainingRun) -> AcousticSystem:
    """Train one Gaussian for each state of each phone, from a flat start or from time labels."""
    settings = run.settings
    passes = settings.training.monophone_passes
    flat_passes = min(_MAX_FLAT_START_PASSES, passes // 4)

    steps: list[SystemStep] = []
    if settings.training.labels or run.first_labels:
        steps.append(partial(em.start_from_labels, run))
    steps += _em_passes(run, "monophones", flat_passes, stride=run.flat_start_stride)
    steps += _em_passes(run, "monophones", passes - flat_passes, stride=run.monophone_stride)

    family = "geometric" if settings.duration.statistics == "hmm" else settings.duration.family
    start = AcousticSystem(flat_model(run.data, settings, family))
    return run.checkpoints.run_steps("Monophones", start, steps)


def check_transcripts(run: TrainingRun, monophones: AcousticSystem) -> list[str]:
    """Return the ids of the utterances whose transcripts belong to other recordings."""
    return run.checkpoints.run_once("Checking transcripts", find_wrong_transcripts, run, monophones)


def train_triphones(run: TrainingRun, monophones: AcousticSystem) -> AcousticSystem:
    """Grow decision trees and train the tied states, by annealing if the settings ask for it."""
    annealing = run.settings.annealing
    transform = run.settings.transform
    trees_are_regrown = bool(transform.splice or transform.speakers or run.encoder_cache)
    all_structures = annealing.temperatures > 0 or not trees_are_regrown

    steps: list[SystemStep] = [partial(grow_trees, run, all_structures=all_structures)]
    if annealing.temperatures:
        steps.append(partial(em.restart_flat, run))
        for temperature in annealing_schedule(annealing):
            steps.append(partial(em.anneal, run, temperature=temperature))
        if annealing.decoding == "best":
            steps.append(partial(em.keep_best_structure, run))
    steps += _tied_passes(run)
    return run.checkpoints.run_steps("Triphones", monophones, steps)


def train_on_encoder(run: TrainingRun, system: AcousticSystem) -> AcousticSystem:
    """Move the system onto a projection of a pretrained encoder's layers.

    This takes several rounds. Each has better alignments than the last, and so a better projection.
    """
    rounds = run.settings.encoder.rounds
    steps: list[SystemStep] = []
    for number in range(1, rounds + 1):
        is_last = number == rounds and not run.settings.finetuning.epochs
        steps.append(partial(fit_readout, run, last_round=is_last))
        steps += _tied_passes(run)
    return run.checkpoints.run_steps("Encoder features", system, steps)


def finetune_encoder(
    run: TrainingRun, system: AcousticSystem, held_out: Sequence[Utterance]
) -> TrainingRun:
    """Train the encoder on the system's alignments, and return the run with the new encoder.

    The `held_out` utterances only tell when to stop.
    """
    assert run.encoder_cache is not None
    steps = [FinetuningEpochStep(run, system, held_out)] * run.settings.finetuning.epochs
    state = run.checkpoints.run_steps("Fine-tuning", FinetuningState(), steps)
    return replace(run, encoder_cache=run.encoder_cache.with_weights(state.weights))


def train_on_finetuned_encoder(run: TrainingRun, system: AcousticSystem) -> AcousticSystem:
    """Move the system from the frozen encoder's features onto the fine-tuned one's."""
    steps: list[SystemStep] = [partial(fit_readout, run, last_round=True), *_tied_passes(run)]
    return run.checkpoints.run_steps("Fine-tuned features", system, steps)


def train_lda_mllt(run: TrainingRun, system: AcousticSystem) -> AcousticSystem:
    """Move the system onto spliced frames, projected by LDA and MLLT."""
    steps: list[SystemStep] = [partial(estimate_lda_mllt, run), *_tied_passes(run)]
    return run.checkpoints.run_steps("LDA and MLLT", system, steps)


def train_speaker_adaptive(run: TrainingRun, system: AcousticSystem) -> AcousticSystem:
    """Estimate each speaker's fMLLR transform, and grow new trees on the adapted features."""
    steps: list[SystemStep] = [
        partial(adapt_to_speakers, run),
        *_em_passes(run, "speakers", 1),
        partial(adapt_to_speakers, run),
        partial(grow_trees, run, all_structures=True),
        *_tied_passes(run),
    ]
    return run.checkpoints.run_steps("Speaker-adaptive training", system, steps)


def grow_mixtures(run: TrainingRun, system: AcousticSystem) -> AcousticSystem:
    """Split the Gaussians in several rounds. Every second round renews the speakers' transforms."""
    passes_after_split = run.settings.training.mixture_passes - 1
    steps: list[SystemStep] = []
    for split in range(1, _MIXTURE_SPLITS + 1):
        if run.settings.transform.speakers and split % 2 == 0:
            steps.append(partial(adapt_to_speakers, run))
        steps.append(partial(em.reestimate, run, stage="mixtures", growth=split / _MIXTURE_SPLITS))
        steps += _em_passes(run, "mixtures", passes_after_split, recenter_priors=True)
    steps += _em_passes(run, "mixtures", 1, recenter_priors=True)
    return run.checkpoints.run_steps("Mixtures", system, steps)


def learn_pronunciations(run: TrainingRun, system: AcousticSystem) -> Lexicon:
    """Return the lexicon with the probabilities of pronunciations, and of pauses after words."""
    counts = run.checkpoints.run_once("Pronunciations", _count_pronunciations, run, system)
    return with_word_probabilities(run.lexicon, run.pronunciations, counts)


def _count_pronunciations(run: TrainingRun, system: AcousticSystem) -> np.ndarray:
    collect = partial(word_statistics, words=run.pronunciations)
    return run.estep(system.model, [collect], run.feature_transform(system)).sums["words"]


def train_network(run: TrainingRun, system: AcousticSystem) -> NetworkState | None:
    """Train the neural network for all but its final epochs. Return None if it has no epochs."""
    epochs = run.settings.neural.epochs - _final_epochs(run)
    step = NetworkEpochStep(run, system, include_held_out=False)
    return run.checkpoints.run_steps("Neural network", None, [step] * epochs)


def learn_phone_models(draft: ModelDraft) -> PhoneModels:
    """Learn from the training alignments which phones follow which, and how long phones last."""
    return draft.run.checkpoints.run_once("Models of phones", _train_phone_models, draft)


def _train_phone_models(draft: ModelDraft) -> PhoneModels:
    run = draft.run
    settings = run.settings
    phones = run.lexicon.phones

    # A network puts boundaries elsewhere than Gaussians do, which matters only to the durations.
    if settings.models_phone_durations and settings.neural.epochs:
        alignments = align_with_network(run, draft.system, draft.assemble())
    else:
        alignments = align_with_gaussians(run, draft.system)

    sequences = []
    for alignment in alignments:
        starts_phone = alignment.labels["state"] == 0
        sequences.append(alignment.labels["phone"][starts_phone].tolist())
    has_speech = any(phone >= FIRST_SPEECH for sequence in sequences for phone in sequence)
    language = phone_ngrams(sequences, phones) if has_speech else None

    durations = None
    if settings.models_phone_durations:
        durations = train_phone_durations(alignments, len(phones), settings.training.seed)
    return PhoneModels(language, durations)


def tune_on_held_out(draft: ModelDraft, phone_models: PhoneModels, tuner: Tuner) -> TuningResult:
    """Tune the search on the held-out shards, which the draft must not have been trained on."""
    return draft.run.checkpoints.run_once("Tuning", _tune_draft, draft, phone_models, tuner)


def _tune_draft(draft: ModelDraft, phone_models: PhoneModels, tuner: Tuner) -> TuningResult:
    run = draft.run
    model = phone_models.added_to(draft.assemble())

    # The held-out utterances have been through the encoder already.
    encoded = {}
    if run.encoder_cache and draft.system.readout:
        shards = [shard for shard in run.data.shards if shard.held_out and shard.is_original]
        encoded = run.encoder_cache.project_utterances(shards, draft.system.readout)
    return tuner(model, encoded)


def tune_on_dev_set(run: TrainingRun, model: Model, tuner: Tuner) -> TuningResult:
    """Tune the finished model's search on the user's development set."""
    return run.checkpoints.run_once("Tuning", tuner, model, encoded={})


def finish_on_all_shards(draft: ModelDraft) -> ModelDraft:
    """Run the final passes of EM and the network's final epochs, with any held-out shards too."""
    run = draft.run
    draft.release_model()

    steps: list[SystemStep] = []
    if run.settings.transform.speakers:
        steps.append(partial(adapt_to_speakers, run, include_held_out=True))
    passes = run.settings.training.final_passes
    steps += _em_passes(run, "final", passes, include_held_out=True, recenter_priors=True)
    system = run.checkpoints.run_steps("Final passes", draft.system, steps)

    epoch = NetworkEpochStep(run, system, include_held_out=True)
    network = run.checkpoints.run_steps("Final epochs", draft.network, [epoch] * _final_epochs(run))
    return replace(draft, system=system, network=network, includes_held_out=True)


def train_alignment_model(
    run: TrainingRun, system: AcousticSystem, triphones: AcousticModel
) -> FeatureStream:
    """Train the monophones that hold boundaries in place, starting from the triphones' alignments.

    Both read the system's unadapted features, so that aligning a recording takes only one pass.
    """
    monophones = run.checkpoints.run_once(
        "Monophones for alignment",
        train_alignment_monophones,
        run.estep,
        triphones,
        run.feature_transform(system, adapted=False),
        select=partial(every_nth_utterance, stride=run.monophone_stride),
    )
    return monophones.streams[0]


def _em_passes(
    run: TrainingRun,
    stage: str,
    count: int,
    *,
    include_held_out: bool = False,
    stride: int = 1,
    recenter_priors: bool = False,
) -> list[SystemStep]:
    """Return so many steps of `em.reestimate`, whose arguments these are."""
    step = partial(
        em.reestimate,
        run,
        stage=stage,
        include_held_out=include_held_out,
        stride=stride,
        recenter_priors=recenter_priors,
    )
    return [step] * count


def _tied_passes(run: TrainingRun) -> list[SystemStep]:
    """Return the steps of EM that follow any growing of trees."""
    return _em_passes(run, "triphones", run.settings.training.tied_passes)


def _final_epochs(run: TrainingRun) -> int:
    return run.settings.neural.epochs // _EPOCHS_PER_FINAL_EPOCH
