"""The stages of training. Each lists its steps, and runs them under a title that also names its checkpoint."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.network import network_inputs
from ..acoustic.phone_durations import PhoneDurations
from ..acoustic.streams import FeatureStream
from ..formats.language.arpa import NgramModel
from ..lexicon.lexicon import Lexicon
from ..lexicon.phone_ngrams import phone_ngrams
from ..lexicon.phones import FIRST_SPEECH
from ..model.model import Model
from ..runtime.parallel import local_threads
from ..runtime.progress import log
from .alignment_model import alignment_monophones
from .durations.alignments import aligned_states
from .durations.phone_model import train_phone_durations
from .estep.expectation import every_nth
from .flat_start import flat_model
from .mstep.annealing import annealing_schedule
from .mstep.word_statistics import with_word_probabilities, word_statistics
from .neural.epochs import NetworkState, initial_state, train_epoch
from .neural.examples import aligned_examples
from .run import Run, System
from .steps import em
from .steps.encoder import fit_readout
from .steps.transforms import adapt_to_speakers, project
from .steps.trees import cluster
from .transcript_check import wrong_transcripts

Step = Callable[[System], System]

_SPLITS, _FLAT_PASSES = 4, 2


@dataclass(frozen=True)
class PhoneModels:
    """The n-gram of phones and the model of their durations. Too little speech gives neither."""

    language: NgramModel | None
    durations: PhoneDurations | None

    def added_to(self, model: Model) -> Model:
        return replace(model, phone_language=self.language, phone_durations=self.durations)


def train_monophones(run: Run) -> System:
    settings = run.settings
    family = "geometric" if settings.duration.statistics == "hmm" else settings.duration.family
    flat = min(_FLAT_PASSES, settings.training.monophone_passes // 4)
    steps = _passes(run, "monophones", flat, stride=run.flat_stride)
    steps += _passes(
        run, "monophones", settings.training.monophone_passes - flat, stride=run.monophone_stride
    )
    if settings.training.labels:
        steps.insert(0, partial(em.start_from_labels, run))
    return run.checkpoints.run("Monophones", System(flat_model(run.data, settings, family)), steps)


def check_transcripts(run: Run, monophones: System) -> list[str]:
    """Return the ids of the utterances whose transcripts are wrong."""
    return run.checkpoints.once("Checking transcripts", partial(wrong_transcripts, run, monophones))


def train_triphones(run: Run, monophones: System) -> System:
    annealing, transform = run.settings.annealing, run.settings.transform
    last = annealing.temperatures > 0 or not (transform.splice or transform.speakers or run.encoder)
    steps: list[Step] = [partial(cluster, run, last=last)]
    if annealing.temperatures:
        steps.append(partial(em.restart, run))
        steps += [
            partial(em.anneal, run, temperature=each) for each in annealing_schedule(annealing)
        ]
        if annealing.decoding == "best":
            steps.append(partial(em.keep_best_structure, run))
    return run.checkpoints.run("Triphones", monophones, steps + _tied_passes(run))


def train_on_encoder(run: Run, system: System) -> System:
    """Each round's alignments are better than the last's, and so is the projection that they give."""
    rounds = run.settings.encoder.rounds
    steps: list[Step] = []
    for number in range(1, rounds + 1):
        steps += [partial(fit_readout, run, last=number == rounds), *_tied_passes(run)]
    return run.checkpoints.run("Encoder features", system, steps)


def train_lda_mllt(run: Run, system: System) -> System:
    return run.checkpoints.run("LDA and MLLT", system, [partial(project, run), *_tied_passes(run)])


def train_speaker_adaptive(run: Run, system: System) -> System:
    adapt = partial(adapt_to_speakers, run)
    steps: list[Step] = [
        adapt,
        *_passes(run, "speakers", 1),
        adapt,
        partial(cluster, run, last=True),
        *_tied_passes(run),
    ]
    return run.checkpoints.run("Speaker-adaptive training", system, steps)


def grow_mixtures(run: Run, system: System) -> System:
    steps: list[Step] = []
    for split in range(1, _SPLITS + 1):
        if run.settings.transform.speakers and split % 2 == 0:
            steps.append(partial(adapt_to_speakers, run))
        steps.append(partial(em.reestimate, run, stage="mixtures", grow=split / _SPLITS))
        steps += _passes(run, "mixtures", run.settings.training.mixture_passes - 1, recenter=True)
    return run.checkpoints.run(
        "Mixtures", system, steps + _passes(run, "mixtures", 1, recenter=True)
    )


def learn_pronunciations(run: Run, system: System) -> Lexicon:
    def count() -> np.ndarray:
        collect = partial(word_statistics, words=run.words)
        return run.expectation(system.model, [collect], run.transform(system)).sums["words"]

    return with_word_probabilities(
        run.lexicon, run.words, run.checkpoints.once("Pronunciations", count)
    )


def train_network(
    run: Run, system: System, start: NetworkState | None, *, held_out: bool
) -> NetworkState | None:
    """The last fifth of the epochs wait for the held-out utterances."""
    settings, transform, spectrum = (
        run.settings.neural,
        run.transform(system),
        system.model.streams[0],
    )
    examples = cache(
        partial(aligned_examples, run.expectation, system.model, transform, held_out=held_out)
    )

    def epoch(state: NetworkState | None) -> NetworkState:
        if state is None:
            shards = (shard for shard in run.data.shards if held_out or not shard.held_out)
            every = settings.inputs == "all"
            sample = np.vstack(
                [
                    network_inputs(each[::50], each.shape[1] if every else spectrum.dimension)
                    for each in map(transform, shards)
                ]
            )
            state = initial_state(
                sample, spectrum.tree.leaf_count, settings, run.settings.training.seed
            )
        train_epoch(
            state,
            examples(),
            settings,
            local_threads(run.expectation.jobs),
            run.settings.training.seed,
        )
        log.debug(
            "epoch %d, neural network: log posterior %.4f a frame",
            len(state.objectives),
            state.objectives[-1],
        )
        return state

    late = settings.epochs // 5
    title, epochs = (
        ("Final epochs", late) if held_out else ("Neural network", settings.epochs - late)
    )
    return run.checkpoints.run(title, start, [epoch] * epochs)


def learn_phone_models(run: Run, system: System, model: Callable[[], Model]) -> PhoneModels:
    """Learn from the training alignments which phones follow which, and how long whole phones last.

    `model` is called only if its scores are needed, and not where a checkpoint has the result.
    """

    def train() -> PhoneModels:
        # A network puts boundaries elsewhere than Gaussians do, which matters only to the durations.
        needs_network = run.settings.models_phone_durations and run.settings.neural.epochs
        alignments = aligned_states(run, system, model() if needs_network else None)

        sequences = [
            states.labels["phone"][states.labels["state"] == 0].tolist() for states in alignments
        ]
        has_speech = any(phone >= FIRST_SPEECH for phones in sequences for phone in phones)
        language = phone_ngrams(sequences, run.lexicon.phones) if has_speech else None

        durations = None
        if run.settings.models_phone_durations:
            durations = train_phone_durations(
                alignments, len(run.lexicon.phones), run.settings.training.seed
            )
        return PhoneModels(language, durations)

    return run.checkpoints.once("Models of phones", train)


def run_final_passes(run: Run, system: System) -> System:
    """With the held-out utterances joined in."""
    steps = _passes(run, "final", run.settings.training.final_passes, held_out=True, recenter=True)
    if run.settings.transform.speakers:
        steps.insert(0, partial(adapt_to_speakers, run, held_out=True))
    return run.checkpoints.run("Final passes", system, steps)


def train_alignment_model(run: Run, system: System, triphones: AcousticModel) -> FeatureStream:
    """For the system's unadapted features, so that aligning takes one pass."""
    choose = partial(every_nth, stride=run.monophone_stride)
    train = partial(
        alignment_monophones,
        run.expectation,
        triphones,
        run.transform(system, adapted=False),
        choose,
    )
    return run.checkpoints.once("Monophones for alignment", train).streams[0]


def _passes(
    run: Run,
    stage: str,
    count: int,
    *,
    held_out: bool = False,
    stride: int = 1,
    recenter: bool = False,
) -> list[Step]:
    return [
        partial(
            em.reestimate, run, stage=stage, held_out=held_out, stride=stride, recenter=recenter
        )
    ] * count


def _tied_passes(run: Run) -> list[Step]:
    return _passes(run, "triphones", run.settings.training.tied_passes)
