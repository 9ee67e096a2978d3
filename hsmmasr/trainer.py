"""Training, from a corpus to a tuned model."""

from __future__ import annotations

import dataclasses
import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from . import __version__
from .config.settings import Settings
from .errors import HsmmasrError
from .evaluation.development import make_examples, read_examples
from .evaluation.tuned_models import assess_model, tunable_settings, with_tuned_search
from .formats.corpora.corpus import CorpusLike, PathLike, as_corpus, read_corpus
from .formats.language.arpa import read_arpa
from .graph import openfst
from .graph.compile import compile_graph
from .graph.grammar import Grammar, check_coverage, ngram_grammar, phone_ngram_grammar
from .inference.pipeline import Pipeline
from .inference.reading import UtteranceFeatures, with_portable_paths
from .lexicon.lexicon import Lexicon
from .lexicon.phones import FIRST_SPEECH
from .lm.open_vocabulary import LanguageModel
from .model.model import Model
from .runtime.cluster import Cluster
from .runtime.parallel import Workers, local_threads
from .runtime.progress import abridged_list, log, silenced
from .runtime.threads import serial_blas
from .training.checkpoints import Checkpoints
from .training.configuration import resolve_settings, sized_settings
from .training.data import workspace
from .training.data.held_out import choose_held_out, tuning_sample
from .training.data.language import own_language, read_extra_text, with_words_of
from .training.data.preparation import choose_sample_rate
from .training.data.vocabulary import lexicon_for, make_lexicon, tokenized
from .training.encoder.outputs import EncoderOutputs, encoder_outputs
from .training.estep.expectation import TOO_LONG, Expectation
from .training.letter_units import with_joined_letters
from .training.recipe import Tuner, Tuning, run_recipe
from .training.run import Run, System
from .training.segmental_kmeans import label_file
from .training.stages import check_transcripts, train_monophones
from .types.utterance import Utterance, describe_location

# Each word brings several phones, and most errors of phones do not depend on the weights.
_WORDS_FOR_TUNING_PHONES = 400
# So many wrong transcripts blur the monophones and raise the median that they are judged by, and so hide others.
_SHARE_TO_CHECK_AGAIN = 0.05


@dataclasses.dataclass(frozen=True)
class _Task:
    """All that stays the same when utterances are left out of the corpus.

    `given` names the settings that the user chose. Without a `language`, one is estimated from the transcripts and
    the further `sentences`. Without `dev`, utterances are held out. Checkpoints are kept only if it is `resumable`.
    """

    settings: Settings
    preset: str
    given: set[str]
    lexicon: Lexicon
    language: LanguageModel | None
    language_name: str
    sentences: list[tuple[str, ...]]
    tunable_weights: Sequence[str]
    dev: list[Utterance] | None
    encoder: EncoderOutputs | None
    folder: Path
    resumable: bool
    jobs: Workers


@dataclasses.dataclass(frozen=True)
class _Start:
    """A run as far as its monophones, what the rest of the recipe needs, and the folder of its checkpoints."""

    run: Run
    monophones: System
    language: LanguageModel
    tune: Tuner | None
    folder: Path


def train(
    corpus: CorpusLike,
    *,
    lexicon: PathLike | None = None,
    lm: PathLike | None = None,
    dev: CorpusLike | None = None,
    preset: str = "default",
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    encoder: PathLike | None = None,
    text: PathLike | Sequence[PathLike] | None = None,
    augment: bool = False,
    noise: PathLike | None = None,
    work: PathLike | None = None,
    jobs: Workers = None,
    tiers: str | Iterable[str] = (),
    channel: int | None = None,
) -> Model:
    """Train a model from recordings and their transcripts.

    Args:
        corpus: A corpus's path, or utterances.
        lexicon: Pronunciations. Without them, letters serve as phones.
        lm: An ARPA file to store and tune for; by default, a model of the transcripts.
        dev: Recordings to tune the search weights on; by default, a part of the corpus that joins in afterwards.
        preset: The name of the settings to start from.
        config: A TOML file of settings that override the preset.
        settings: Settings that override both, such as `{"duration.family": "gamma"}`. A search weight that is given
            here or in `config` is not tuned.
        encoder: The Hugging Face name or the folder of a pretrained encoder. It makes the default preset `pretrained`.
        text: Files of sentences or of words, one on each line, to add to the model of the transcripts.
        augment: Also train on the speech in noise, in rooms, over a telephone, at other levels and speeds, and cut
            tightly, so that the model holds up on recordings unlike the corpus's.
        noise: A recording of noise, or a folder of them, to use beside the synthetic kinds. It implies `augment`.
        work: A folder for features and checkpoints. The same call then resumes where it stopped.
        jobs: Threads, by default one for each core, or a `Cluster`.
        tiers: The tiers of timed transcripts that hold speech, in `corpus` and `dev` where those are paths; by default,
            they are found by their names and contents.
        channel: The channel to use there, counted from 0, where the corpus names none; by default, all are mixed.

    Returns:
        The model. Recordings that could not be used are logged, and listed in its `skipped`. So are those whose
        transcripts belong to other recordings, unless the setting `training.check_transcripts` is false.

    Raises:
        HsmmasrError: A file cannot be read, a setting is wrong, or no recording can be trained on.
    """
    if encoder is not None:
        preset = "pretrained" if preset == "default" else preset
        settings = {**(settings or {}), "encoder.name": os.fspath(encoder)}
    if noise is not None:
        settings = {"augmentation.noises": os.fspath(noise), **(settings or {})}
    if lm is not None and text:
        raise HsmmasrError(
            "give either a language model or text to add to the transcripts' own, not both"
        )
    if isinstance(jobs, Cluster) and work is None:
        raise HsmmasrError("training on a cluster needs a `work` folder that its workers share")
    chosen, given = resolve_settings(
        preset, config, settings or {}, augment=augment or noise is not None
    )
    tiers = [tiers] if isinstance(tiers, str) else list(tiers)
    utterances = with_portable_paths(_read(corpus, tiers, channel), jobs)
    if not any(each.words for each in utterances):
        name = os.fspath(corpus) if isinstance(corpus, str | os.PathLike) else "the corpus"
        raise HsmmasrError(f"{name}: holds no transcripts")
    known = make_lexicon(utterances, lexicon_for(corpus, lexicon), chosen)
    utterances = tokenized(utterances, known)
    if not chosen.features.sample_rate:
        chosen = chosen.updated({"features.sample_rate": choose_sample_rate(utterances)})
    weights = (
        tunable_settings(chosen, [key.removeprefix("search.") for key in given])
        if _can_tune(chosen)
        else []
    )
    dev_set = None
    if dev is not None and weights:
        dev_set = _read(dev, tiers, channel)
    sentences = read_extra_text(text or (), known)
    outputs = encoder_outputs(chosen)

    if known.units == "letters":
        held_ids = {utterance.id for utterance in _held_out(utterances, weights, dev_set)}
        trained_on = [utterance for utterance in utterances if utterance.id not in held_ids]
        known = with_joined_letters(known, trained_on, chosen, local_threads(jobs))
    language = None
    if lm is None:
        known = with_words_of(known, sentences)
    else:
        language = LanguageModel(read_arpa(Path(lm)))
        check_coverage(language.words, known, os.fspath(lm))

    with serial_blas(), workspace.claimed(None if work is None else Path(work).resolve()) as folder:
        task = _Task(
            settings=chosen,
            preset=preset,
            given=given,
            lexicon=known,
            language=language,
            language_name=os.fspath(lm or "the transcripts"),
            sentences=sentences,
            tunable_weights=weights,
            dev=dev_set,
            encoder=outputs,
            folder=folder,
            resumable=work is not None,
            jobs=jobs,
        )
        start, wrong = _start_without_wrong_transcripts(task, utterances)
        model, system = run_recipe(start.run, start.monophones, start.language, start.tune)
    model = dataclasses.replace(
        model, training=_facts(start.run, system, utterances, wrong) | model.training
    )
    for line in assess_model(model, own_language=lm is None):
        log.info("%s", line)
    return model


def _read(corpus: CorpusLike, tiers: Sequence[str], channel: int | None) -> list[Utterance]:
    if isinstance(corpus, str | os.PathLike):
        corpus = read_corpus(corpus, tiers=tiers, channel=channel)
    return as_corpus(corpus)


def _held_out(
    corpus: Sequence[Utterance], weights: Sequence[str], dev: list[Utterance] | None
) -> list[Utterance]:
    """Utterances are held out only if there are weights to tune, and nothing else to tune them on."""
    if weights and dev is None:
        return choose_held_out(corpus)
    return []


def _start_without_wrong_transcripts(
    task: _Task, corpus: Sequence[Utterance]
) -> tuple[_Start, list[str]]:
    """Return the start of training, and the ids of the utterances that it leaves out for their transcripts.

    Training starts again without those, so that they count in no feature mean, language model or held-out set.
    """
    start = _start(task, corpus, None)
    left_out: list[str] = []
    checking = task.settings.training.check_transcripts
    while checking and (wrong := set(check_transcripts(start.run, start.monophones))):
        for utterance in corpus:
            if utterance.id in wrong:
                log.warning(
                    "skipped %s: its transcript seems to belong to another recording",
                    describe_location(utterance),
                )
                left_out.append(utterance.id)
        checking = len(wrong) >= _SHARE_TO_CHECK_AGAIN * len(corpus)
        corpus = [utterance for utterance in corpus if utterance.id not in wrong]
        start = _start(task, corpus, start)

    if left_out:
        log.warning(
            "%d recordings are left out for their transcripts; correct those, or keep them with the setting "
            "training.check_transcripts=false. To find any others, run `hsmmasr align` with the new model, and "
            "listen to the first recordings in its confidence.csv",
            len(left_out),
        )
    return start, left_out


def _start(task: _Task, corpus: Sequence[Utterance], earlier: _Start | None) -> _Start:
    """Prepare the corpus and train monophones. `earlier` is the start that this one replaces."""
    held_out = _held_out(corpus, task.tunable_weights, task.dev)
    held_ids = {utterance.id for utterance in held_out}
    language, grammar = _languages(task, corpus, held_ids)

    # The first start has told of unknown words and unreadable files.
    with silenced() if earlier else nullcontext():
        data, data_digest = workspace.cached_data(
            corpus, held_ids, task.lexicon, task.settings, task.folder, task.jobs
        )
    settings = sized_settings(task.settings, task.preset, data.seconds, task.given)

    lm_digest = hashlib.sha256(grammar.transducer.arcs.tobytes()).hexdigest()
    tuning = (
        task.tunable_weights,
        workspace.corpus_digest(task.dev or ()),
        lm_digest,
        grammar.pronunciations,
    )
    encoder_digest = task.encoder and task.encoder.digest
    digest = workspace.digest_of(
        data_digest, settings, tuning, encoder_digest, _digests_of_named_files(settings, corpus)
    )
    # A later start keeps its checkpoints within the earlier one's, where they are not taken for another run's.
    folder = workspace.run_folder(earlier.folder if earlier else task.folder, digest)
    checkpoints = Checkpoints(folder if task.resumable else None)
    run = Run(Expectation(data, settings, task.jobs), task.lexicon, checkpoints, task.encoder)

    dev = task.dev
    if dev is None:
        dev = [
            utterance for utterance in tuning_sample(held_out) if utterance.id not in data.skipped
        ]
    tune = None
    if dev:
        tune = partial(
            _tune,
            grammar=grammar,
            dev=dev,
            weights=task.tunable_weights,
            threads=local_threads(task.jobs),
        )
    return _Start(run, train_monophones(run), language, tune, folder)


def _languages(
    task: _Task, corpus: Sequence[Utterance], held_ids: set[str]
) -> tuple[LanguageModel, Grammar]:
    """Return the model's language, and the grammar for tuning, which has not seen the held-out transcripts."""
    language = for_tuning = task.language or own_language(
        corpus, task.sentences, task.lexicon, task.settings.lexicon
    )
    if held_ids and task.language is None:
        for_tuning = own_language(
            corpus, task.sentences, task.lexicon, task.settings.lexicon, held_ids
        )
    return language, ngram_grammar(
        for_tuning.words, task.lexicon, task.language_name, for_tuning.spelling
    )


def _tune(
    model: Model,
    encoded: dict[str, np.ndarray],
    grammar: Grammar,
    dev: Sequence[Utterance],
    weights: Sequence[str],
    threads: int,
) -> Tuning:
    model = dataclasses.replace(model, training={})
    learned = tuple(
        own and (model.lexicon.pronounce(word) or own)
        for word, own in zip(grammar.words, grammar.pronunciations, strict=True)
    )
    try:
        graph = compile_graph(model, dataclasses.replace(grammar, pronunciations=learned))
        pipeline = Pipeline(model, graph, model.settings.search)
        examples = read_examples(pipeline, dev, threads, encoded)
        model = with_tuned_search(model, pipeline, examples, weights, threads)
        model = _with_tuned_phones(model, [example.observed for example in examples], threads)
    except HsmmasrError as error:  # not worth losing the training for
        log.warning("the search weights are not tuned: %s", error)
    return Tuning(model.settings.search, model.phone_search, model.calibration, model.training)


def _with_tuned_phones(model: Model, dev: Sequence[UtteranceFeatures], threads: int) -> Model:
    """Tune the weights for phones. Those that the user named were meant for words, and fix nothing here."""
    if model.lexicon.units == "phones" or model.phone_language is None:
        return model

    words = sum(len(observed.utterance.words or ()) for observed in dev)
    sample = dev[:: max(1, round(words / _WORDS_FOR_TUNING_PHONES))]
    graph = compile_graph(model, phone_ngram_grammar(model.phone_language, model.lexicon))
    pipeline = Pipeline(model.for_phones, graph, model.for_phones.settings.search)
    with silenced():  # Unknown words have been listed already.
        examples = make_examples(pipeline, sample)
    return with_tuned_search(
        model, pipeline, examples, tunable_settings(model.settings, ()), threads
    )


def _digests_of_named_files(settings: Settings, corpus: Sequence[Utterance]) -> list[str | None]:
    labels = [
        label_file(Path(settings.training.labels), each)
        for each in corpus
        if settings.training.labels
    ]
    digests = [
        workspace.file_digest(path) for path in (Path(settings.tree.questions), *labels) if path
    ]
    return [*digests, workspace.noise_digest(settings)]


def _can_tune(settings: Settings) -> bool:
    try:
        return settings.training.tune and bool(openfst.library())
    except HsmmasrError as error:
        log.warning("the search weights are not tuned, since %s", error)
        return False


def _facts(
    run: Run, system: System, corpus: Sequence[Utterance], wrong: Sequence[str]
) -> dict[str, Any]:
    data, failed = run.data, set(system.failed)
    for utterance in corpus:
        if utterance.id in failed:
            reason = (
                f"it is {TOO_LONG}"
                if utterance.id in system.too_long
                else "its transcript does not fit it"
            )
            log.warning("skipped %s: %s", describe_location(utterance), reason)
    frames = zip(run.lexicon.phones[FIRST_SPEECH:], system.phone_frames[FIRST_SPEECH:], strict=True)
    untrained = [name for name, count in frames if count < 1]
    if untrained:
        log.warning(
            "%d phones never occur and stay untrained: %s",
            len(untrained),
            abridged_list(untrained, 60),
        )
    return {
        "version": __version__,
        "utterances": len(corpus) - len(data.skipped) - len(wrong) - len(failed),
        "minutes": round(data.seconds / 60, 2),
        "skipped": [*data.skipped, *wrong, *sorted(failed)],
        "untrained_phones": untrained,
    }
