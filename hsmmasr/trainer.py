"""Training, from a corpus to a tuned model."""

from __future__ import annotations

import dataclasses
import hashlib
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from . import __version__
from .config.settings import Settings
from .errors import HsmmasrError
from .evaluation.assessment import assessment
from .evaluation.development import examples_for, read_examples
from .evaluation.tuned_models import tunable_settings, with_tuned_search
from .formats.corpora.corpus import CorpusLike, PathLike, as_corpus
from .formats.corpora.utterance import Utterance, place_of
from .formats.language.arpa import read_arpa
from .graph import openfst
from .graph.compile import compile_graph
from .graph.coverage import check_coverage
from .graph.grammar import Grammar, ngram_grammar, phone_ngram_grammar
from .inference.pipeline import Pipeline
from .inference.reading import Observed, portable
from .lexicon.phones import FIRST_SPEECH
from .lm.open_vocabulary import Language
from .model.model import Model
from .runtime.blas import serial_blas
from .runtime.cluster import Cluster
from .runtime.parallel import Workers, local_threads
from .runtime.progress import log, silenced, some
from .training.checkpoints import Checkpoints
from .training.configuration import resolve_settings, sized_settings
from .training.data import workspace
from .training.data.held_out import choose_held_out, tuning_sample
from .training.data.language import own_language, read_extra_text, with_words_of
from .training.data.preparation import choose_sample_rate
from .training.data.vocabulary import lexicon_for, make_lexicon, tokenized
from .training.encoder.outputs import encoder_outputs
from .training.estep.expectation import TOO_LONG, Expectation
from .training.letter_units import with_joined_letters
from .training.recipe import Tuning, run_recipe
from .training.run import Run, System
from .training.segmental_kmeans import label_file

# Each word brings several phones, and most errors of phones do not depend on the weights.
_WORDS_FOR_TUNING_PHONES = 400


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

    Returns:
        The model. Recordings that could not be used are logged, and listed in its `skipped`.

    Raises:
        HsmmasrError: A file cannot be read, a setting is wrong, or no recording can be trained on.
    """
    if encoder is not None:
        preset = "pretrained" if preset == "default" else preset
        settings = {**(settings or {}), "encoder.name": os.fspath(encoder)}
    if noise is not None:
        settings = {"augmentation.noises": os.fspath(noise), **(settings or {})}
    if lm is not None and text:
        raise HsmmasrError("give either a language model or text to add to the transcripts' own, not both")
    if isinstance(jobs, Cluster) and work is None:
        raise HsmmasrError("training on a cluster needs a `work` folder that its workers share")
    chosen, given = resolve_settings(preset, config, settings or {}, augment=augment or noise is not None)
    utterances = portable(as_corpus(corpus), jobs)
    if not any(each.words for each in utterances):
        name = os.fspath(corpus) if isinstance(corpus, str | os.PathLike) else "the corpus"
        raise HsmmasrError(f"{name}: holds no transcripts")
    known = make_lexicon(utterances, lexicon_for(corpus, lexicon), chosen)
    utterances = tokenized(utterances, known)
    if not chosen.features.sample_rate:
        chosen = chosen.updated({"features.sample_rate": choose_sample_rate(utterances)})
    weights = tunable_settings(chosen, [key.removeprefix("search.") for key in given]) if _can_tune(chosen) else []
    held_out = choose_held_out(utterances) if weights and dev is None else []
    tuning_set = as_corpus(dev) if dev is not None and weights else tuning_sample(held_out)
    held_ids = {each.id for each in held_out}
    sentences, outputs, threads = read_extra_text(text or (), known), encoder_outputs(chosen), local_threads(jobs)

    if known.units == "letters":
        known = with_joined_letters(known, [each for each in utterances if each.id not in held_ids], chosen, threads)
    if lm is None:
        known = with_words_of(known, sentences)
        language = own_language(utterances, sentences, known, chosen.lexicon)
        for_tuning = own_language(utterances, sentences, known, chosen.lexicon, held_ids) if held_ids else language
    else:
        language = for_tuning = Language(read_arpa(Path(lm)))
        check_coverage(language.words, known, os.fspath(lm))
    tuning_grammar = ngram_grammar(for_tuning.words, known, os.fspath(lm or "the transcripts"), for_tuning.spelling)

    with serial_blas(), workspace.claimed(None if work is None else Path(work).resolve()) as folder:
        data, digest = workspace.cached_data(utterances, held_ids, known, chosen, folder, jobs)
        chosen = sized_settings(chosen, preset, data.seconds, given)
        lm_digest = hashlib.sha256(tuning_grammar.transducer.arcs.tobytes()).hexdigest()
        tuning = weights, workspace.corpus_digest(tuning_set if dev else ()), lm_digest, tuning_grammar.pronunciations
        digest = workspace.digest_of(
            digest, chosen, tuning, outputs and outputs.digest, _digests_of_named_files(chosen, utterances)
        )
        checkpoints = Checkpoints(None if work is None else workspace.run_folder(folder, digest))
        run = Run(Expectation(data, chosen, jobs), known, checkpoints, outputs)
        usable = [each for each in tuning_set if dev is not None or each.id not in data.skipped]
        tune = partial(_tune, grammar=tuning_grammar, dev=usable, weights=weights, threads=threads)
        model, system = run_recipe(run, language, tune if usable else None)
    model = dataclasses.replace(model, training=_facts(run, system, utterances) | model.training)
    for line in assessment(model, own_language=lm is None):
        log.info("%s", line)
    return model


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


def _with_tuned_phones(model: Model, dev: Sequence[Observed], threads: int) -> Model:
    """Tune the weights for phones. Those that the user named were meant for words, and fix nothing here."""
    if model.lexicon.units == "phones" or model.phone_language is None:
        return model

    words = sum(len(observed.utterance.words or ()) for observed in dev)
    sample = dev[:: max(1, round(words / _WORDS_FOR_TUNING_PHONES))]
    graph = compile_graph(model, phone_ngram_grammar(model.phone_language, model.lexicon))
    pipeline = Pipeline(model.for_phones, graph, model.for_phones.settings.search)
    with silenced():  # Unknown words have been listed already.
        examples = examples_for(pipeline, sample)
    return with_tuned_search(model, pipeline, examples, tunable_settings(model.settings, ()), threads)


def _digests_of_named_files(settings: Settings, corpus: Sequence[Utterance]) -> list[str | None]:
    labels = [label_file(Path(settings.training.labels), each) for each in corpus if settings.training.labels]
    digests = [workspace.file_digest(path) for path in (Path(settings.tree.questions), *labels) if path]
    return [*digests, workspace.noise_digest(settings)]


def _can_tune(settings: Settings) -> bool:
    try:
        return settings.training.tune and bool(openfst.library())
    except HsmmasrError as error:
        log.warning("the search weights are not tuned, since %s", error)
        return False


def _facts(run: Run, system: System, corpus: Sequence[Utterance]) -> dict[str, Any]:
    data, failed = run.data, set(system.failed)
    for utterance in corpus:
        if utterance.id in failed:
            reason = f"it is {TOO_LONG}" if utterance.id in system.too_long else "its transcript does not fit it"
            log.warning("skipped %s: %s", place_of(utterance), reason)
    frames = zip(run.lexicon.phones[FIRST_SPEECH:], system.phone_frames[FIRST_SPEECH:], strict=True)
    untrained = [name for name, count in frames if count < 1]
    if untrained:
        log.warning("%d phones never occur and stay untrained: %s", len(untrained), some(untrained, 60))
    return {
        "version": __version__,
        "utterances": len(corpus) - len(data.skipped) - len(failed),
        "minutes": round(data.seconds / 60, 2),
        "skipped": [*data.skipped, *sorted(failed)],
        "untrained_phones": untrained,
    }
