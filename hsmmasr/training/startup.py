"""The start of a training run: its data, its language model, and its monophones.

The monophones serve to check the transcripts. If some belong to other recordings, the run starts
again without those, so that they count in no feature mean, language model or held-out set.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ..config.settings import Settings
from ..graph.grammar import Grammar, ngram_grammar
from ..lexicon.lexicon import Lexicon
from ..lm.open_vocabulary import LanguageModel
from ..model.model import Model
from ..runtime.parallel import Workers, local_threads
from ..runtime.progress import log, silenced
from ..types.segment import Segment
from ..types.utterance import Utterance, describe_location
from . import stages
from .checkpoints import Checkpoints
from .configuration import (
    settings_for_corpus_size,
    settings_for_first_labels,
    settings_for_kind_of_sound,
)
from .data.language import estimate_language_model
from .data.work_folder import (
    checkpoint_folder,
    corpus_digest,
    digest_of,
    file_digest,
    load_or_prepare_data,
    noise_digest,
)
from .encoder.outputs import EncoderCache
from .estep.corpus_pass import EStep
from .first_labels import has_ipa_phones, nearest_phone_labels
from .run import AcousticSystem, TrainingRun
from .segmental_kmeans import find_label_file
from .tuning import TuningPlan, TuningSet

# The check is repeated if it finds this share of the transcripts wrong. So many blur the monophones
# and raise the median that they are judged by, and thereby hide others.
_SHARE_TO_CHECK_AGAIN = 0.05


@dataclass(frozen=True)
class TrainingTask:
    """What the user asked for: all that stays the same when utterances are left out of the corpus.

    Attributes:
        settings: The settings, before they are fitted to the size of the corpus.
        preset: The name of the preset that they started from.
        user_keys: The keys of the settings that the user chose.
        lexicon: The pronunciations.
        language: The user's language model. Without one, a model is estimated from the transcripts.
        language_name: What messages call the language model.
        extra_sentences: Further text for the estimated model.
        tuning_plan: Which search weights to tune, and on what.
        encoder_cache: The pretrained encoder, if there is one.
        load_pretrained: Loads the model whose nearest phones may label a small corpus in IPA.
        work_folder: The folder for shards and checkpoints.
        resumable: Whether to keep checkpoints.
        jobs: The threads or the cluster to work on.
    """

    settings: Settings
    preset: str
    user_keys: set[str]
    lexicon: Lexicon
    language: LanguageModel | None
    language_name: str
    extra_sentences: list[tuple[str, ...]]
    tuning_plan: TuningPlan
    encoder_cache: EncoderCache | None
    load_pretrained: Callable[[], Model]
    work_folder: Path
    resumable: bool
    jobs: Workers


@dataclass(frozen=True)
class StartedRun:
    """A run that has come as far as its monophones, with what the rest of the recipe needs.

    Attributes:
        run: The data, the settings and the checkpoints.
        monophones: The trained monophones.
        language: The language model for the finished model.
        tuning_set: What to tune the search on, or None if it is not tuned.
        folder: The folder for the run's checkpoints.
    """

    run: TrainingRun
    monophones: AcousticSystem
    language: LanguageModel
    tuning_set: TuningSet | None
    folder: Path


def start_training(task: TrainingTask, corpus: Sequence[Utterance]) -> tuple[StartedRun, list[str]]:
    """Prepare the corpus and train monophones, without the utterances whose transcripts are wrong.

    Returns:
        The started run, and the ids of the utterances that it leaves out for their transcripts.
    """
    start = _start_run(task, corpus, previous=None)
    left_out: list[str] = []
    if not task.settings.training.check_transcripts:
        return start, left_out

    while wrong_ids := set(stages.check_transcripts(start.run, start.monophones)):
        for utterance in corpus:
            if utterance.id in wrong_ids:
                log.warning(
                    "skipped %s: its transcript seems to belong to another recording",
                    describe_location(utterance),
                )
                left_out.append(utterance.id)

        may_hide_others = len(wrong_ids) >= _SHARE_TO_CHECK_AGAIN * len(corpus)
        corpus = [utterance for utterance in corpus if utterance.id not in wrong_ids]
        start = _start_run(task, corpus, previous=start)
        if not may_hide_others:
            break

    if left_out:
        log.warning(
            "%d recordings are left out for their transcripts; correct those, or keep them with "
            "the setting training.check_transcripts=false. To find any others, run "
            "`hsmmasr align` with the new model, and listen to the first recordings in its "
            "confidence.csv",
            len(left_out),
        )
    return start, left_out


def _start_run(
    task: TrainingTask, corpus: Sequence[Utterance], previous: StartedRun | None
) -> StartedRun:
    """Prepare the corpus and train monophones. `previous` is the start that this one replaces."""
    held_out = task.tuning_plan.held_out(corpus)
    held_out_ids = {utterance.id for utterance in held_out}
    language, tuning_grammar = _language_and_tuning_grammar(task, corpus, held_out_ids)

    # The first start has already warned of unknown words and unreadable files.
    with silenced() if previous else nullcontext():
        data, data_digest = load_or_prepare_data(
            corpus, held_out_ids, task.lexicon, task.settings, task.work_folder, task.jobs
        )
    settings = settings_for_corpus_size(task.settings, task.preset, data.seconds, task.user_keys)
    if "model.speech_only" not in task.user_keys:
        settings = settings_for_kind_of_sound(settings, corpus)

    first_labels = None
    is_small = data.seconds < 60 * settings.training.small_minutes
    if is_small and not settings.training.labels and has_ipa_phones(task.lexicon):
        log.info("The phones are IPA, so training starts from the nearest English ones")
        settings = settings_for_first_labels(settings, task.user_keys)
        first_labels = partial(_first_labels, task, corpus)

    # A later start keeps its checkpoints inside the earlier one's folder. Beside it, they would be
    # taken for those of a run with other settings.
    parent = previous.folder if previous else task.work_folder
    digest = _run_digest(task, corpus, data_digest, settings, tuning_grammar)
    folder = checkpoint_folder(parent, digest)

    run = TrainingRun(
        estep=EStep(data, settings, task.jobs),
        lexicon=task.lexicon,
        checkpoints=Checkpoints(folder if task.resumable else None),
        encoder_cache=task.encoder_cache,
        first_labels=first_labels,
    )
    return StartedRun(
        run=run,
        monophones=stages.train_monophones(run),
        language=language,
        tuning_set=task.tuning_plan.tuning_set(corpus, data.skipped, tuning_grammar),
        folder=folder,
    )


def _first_labels(task: TrainingTask, corpus: Sequence[Utterance]) -> dict[str, list[Segment]]:
    return nearest_phone_labels(
        task.load_pretrained(), task.lexicon, corpus, local_threads(task.jobs)
    )


def _language_and_tuning_grammar(
    task: TrainingTask, corpus: Sequence[Utterance], held_out_ids: set[str]
) -> tuple[LanguageModel, Grammar]:
    """Return the language model to store, and a grammar that has seen no held-out transcript."""
    lexicon = task.lexicon
    settings = task.settings.lexicon
    language = task.language
    if language is None:
        dev_set = task.tuning_plan.dev_set or ()
        language = estimate_language_model(
            corpus, task.extra_sentences, lexicon, settings, dev_set=dev_set
        )

    tuning_language = language
    if held_out_ids and task.language is None:
        tuning_language = estimate_language_model(
            corpus, task.extra_sentences, lexicon, settings, held_out_ids
        )
    grammar = ngram_grammar(
        tuning_language.words, lexicon, task.language_name, tuning_language.spelling
    )
    return language, grammar


def _run_digest(
    task: TrainingTask,
    corpus: Sequence[Utterance],
    data_digest: str,
    settings: Settings,
    tuning_grammar: Grammar,
) -> str:
    """Return a digest of everything that a run's checkpoints depend on."""
    tuning_inputs = (
        task.tuning_plan.weights,
        corpus_digest(task.tuning_plan.dev_set or ()),
        hashlib.sha256(tuning_grammar.transducer.arcs.tobytes()).hexdigest(),
        tuning_grammar.pronunciations,
    )
    encoder_digest = task.encoder_cache.digest if task.encoder_cache else None

    # The settings hold only the names of these files, whose contents count too.
    named_files: list[Path | None] = [Path(settings.tree.questions)]
    if settings.training.labels:
        labels_folder = Path(settings.training.labels)
        named_files += [find_label_file(labels_folder, utterance) for utterance in corpus]
    file_digests = [file_digest(path) for path in named_files if path is not None]

    return digest_of(
        data_digest, settings, tuning_inputs, encoder_digest, file_digests, noise_digest(settings)
    )
