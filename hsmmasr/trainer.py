"""Training, from a corpus to a tuned model.

`train` reads and checks its inputs, and leaves the training itself to the `training` package. The
tuner is here because it measures errors with `evaluation`, which `training` may not import.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .config.settings import Settings
from .errors import HsmmasrError
from .evaluation.development import make_examples, read_examples
from .evaluation.tuned_models import assess_model, tunable_settings, with_tuned_search
from .formats.corpora.corpus import CorpusLike, PathLike, as_corpus, read_corpus
from .graph import openfst
from .graph.compile import compile_graph
from .graph.grammar import Grammar, phone_ngram_grammar
from .inference.pipeline import Pipeline
from .inference.reading import UtteranceFeatures, with_portable_paths
from .lexicon.lexicon import Lexicon
from .model.model import Model
from .runtime.cluster import Cluster
from .runtime.parallel import Workers, local_threads
from .runtime.processes import reusing_workers, start_workers_early
from .runtime.progress import log, silenced
from .runtime.threads import serial_blas
from .shipped import DEFAULT, load_shipped
from .training.assembly import with_training_summary
from .training.configuration import resolve_settings
from .training.data.language import extend_lexicon, read_extra_text, read_language_model
from .training.data.preparation import choose_sample_rate
from .training.data.vocabulary import find_lexicon_file, make_lexicon, tokenize_transcripts
from .training.data.work_folder import claim_work_folder
from .training.encoder.loading import UNHEARD_KEY, load_starting_encoder
from .training.letter_units import with_joined_letters
from .training.recipe import run_recipe
from .training.startup import TrainingTask, start_training
from .training.tuning import TuningPlan, TuningResult, TuningSet
from .types.utterance import Utterance

# The weights for phones are tuned on about this many words. Each word brings several phones, and
# most errors of phones do not depend on the weights.
_WORDS_FOR_TUNING_PHONES = 400
# A corpus of this many utterances is sure to gain from worker processes. They are started at once,
# so that they are ready when the features are computed.
_MIN_UTTERANCES_FOR_WORKERS = 400
# More than so many are started only when work turns out to need them.
_MAX_EARLY_WORKERS = 7


@reusing_workers()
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
        lexicon: A file of pronunciations. Without one, letters serve as phones.
        lm: An ARPA file to store and tune for; by default, a model of the transcripts.
        dev: Recordings to tune the search weights on; by default, a part of the corpus that joins
            the training afterwards.
        preset: The name of the settings to start from.
        config: A TOML file of settings that override the preset.
        settings: Settings that override both, such as `{"duration.family": "gamma"}`. A search
            weight that is given here or in `config` is not tuned.
        encoder: The Hugging Face name or the folder of a pretrained encoder, or the file of a model
            whose encoder to start from. It makes the default preset `pretrained`.
        text: Files of sentences or of words, one on each line, to add to the model of the
            transcripts.
        augment: Also train on the speech in noise, in rooms, over a telephone, at other levels and
            speeds, and cut tightly, so that the model holds up on recordings unlike the corpus's.
        noise: A recording of noise, or a folder of them, to use beside the synthetic kinds. It
            implies `augment`.
        work: A folder for features and checkpoints. The same call then resumes where it stopped.
        jobs: The number of parallel jobs, by default one for each core, or a `Cluster`.
        tiers: The tiers of timed transcripts that hold speech, in `corpus` and `dev` where those
            are paths; by default, they are found by their names and contents.
        channel: The channel to use there, counted from 0, where the corpus names none; by default,
            all are mixed.

    Returns:
        The model. Recordings that could not be used are logged, and listed in its `skipped`. So are
        those whose transcripts belong to other recordings, unless the setting
        `training.check_transcripts` is false.

    Raises:
        HsmmasrError: A file cannot be read, a setting is wrong, or no recording can be trained on.
    """
    if lm is not None and text:
        raise HsmmasrError(
            "give either a language model or text to add to the transcripts' own, not both"
        )
    if isinstance(jobs, Cluster) and work is None:
        raise HsmmasrError("training on a cluster needs a `work` folder that its workers share")

    # Resolve the settings.
    if encoder is not None and preset == "default":
        preset = "pretrained"
    overrides = _collect_overrides(settings, encoder, noise)
    run_settings, user_keys = resolve_settings(
        preset, config, overrides, augment=augment or noise is not None
    )

    # Read the corpus and its lexicon.
    tiers = [tiers] if isinstance(tiers, str) else list(tiers)
    utterances = with_portable_paths(_read_utterances(corpus, tiers, channel), jobs)
    _require_transcripts(utterances, corpus)
    if len(utterances) >= _MIN_UTTERANCES_FOR_WORKERS and not isinstance(jobs, Cluster):
        start_workers_early(min(local_threads(jobs) - 1, _MAX_EARLY_WORKERS), [__name__])
    run_lexicon = make_lexicon(utterances, find_lexicon_file(corpus, lexicon), run_settings)
    utterances = tokenize_transcripts(utterances, run_lexicon)
    if not run_settings.features.sample_rate:
        sample_rate = choose_sample_rate(utterances)
        run_settings = run_settings.updated({"features.sample_rate": sample_rate})

    # Decide which search weights to tune, and on what.
    tuning_plan = TuningPlan(weights=_weights_to_tune(run_settings, user_keys))
    if dev is not None and tuning_plan.weights:
        tuning_plan = replace(tuning_plan, dev_set=_read_utterances(dev, tiers, channel))

    # Read the other inputs, so that a bad one is found before any training.
    extra_sentences = read_extra_text(text or (), run_lexicon)
    starting_encoder = load_starting_encoder(run_settings)
    unheard_ids = starting_encoder.unheard_ids if starting_encoder else None
    if unheard_ids is not None:
        tuning_plan = tuning_plan.holding_out_again(unheard_ids, utterances)

    # Complete the lexicon, and read any language model against it.
    if run_lexicon.units == "letters":
        training_part = tuning_plan.without_held_out(utterances)
        threads = local_threads(jobs)
        run_lexicon = with_joined_letters(run_lexicon, training_part, run_settings, threads)
    run_lexicon = extend_lexicon(run_lexicon, extra_sentences)
    language = None if lm is None else read_language_model(lm, run_lexicon)

    work_folder = None if work is None else Path(work).resolve()
    with serial_blas(), claim_work_folder(work_folder) as folder:
        # Compute the features, train monophones, and leave out wrong transcripts.
        task = TrainingTask(
            settings=run_settings,
            preset=preset,
            user_keys=user_keys,
            lexicon=run_lexicon,
            language=language,
            language_name=os.fspath(lm or "the transcripts"),
            extra_sentences=extra_sentences,
            tuning_plan=tuning_plan,
            encoder_cache=starting_encoder.cache if starting_encoder else None,
            load_pretrained=partial(load_shipped, DEFAULT),
            work_folder=folder,
            resumable=work is not None,
            jobs=jobs,
        )
        start, mistranscribed = start_training(task, utterances)

        # Run the rest of the recipe, tuning included.
        tuner = None
        if start.tuning_set is not None:
            tuner = _SearchTuner(start.tuning_set, local_threads(jobs))
        model, system = run_recipe(start.run, start.monophones, start.language, tuner)

    # Record what was trained on, and say how good the model is.
    model = with_training_summary(model, start.run, system, utterances, mistranscribed)
    if run_settings.finetuning.epochs or unheard_ids is not None:
        model.training[UNHEARD_KEY] = start.run.data.held_out_ids
    new_speakers = start.tuning_set.new_speakers if start.tuning_set else None
    for line in assess_model(model, own_language=lm is None, new_speakers=new_speakers):
        log.info("%s", line)
    return model


def _collect_overrides(
    settings: Mapping[str, Any] | None, encoder: PathLike | None, noise: PathLike | None
) -> dict[str, Any]:
    """Return the user's settings, with those that the arguments `encoder` and `noise` stand for."""
    overrides = dict(settings or {})
    if encoder is not None:
        overrides["encoder.name"] = os.fspath(encoder)
    if noise is not None:
        overrides = {"augmentation.noises": os.fspath(noise), **overrides}
    return overrides


def _read_utterances(
    corpus: CorpusLike, tiers: Sequence[str], channel: int | None
) -> list[Utterance]:
    if isinstance(corpus, str | os.PathLike):
        corpus = read_corpus(corpus, tiers=tiers, channel=channel)
    return as_corpus(corpus)


def _require_transcripts(utterances: Sequence[Utterance], corpus: CorpusLike) -> None:
    if not any(utterance.words for utterance in utterances):
        name = os.fspath(corpus) if isinstance(corpus, str | os.PathLike) else "the corpus"
        raise HsmmasrError(f"{name}: holds no transcripts")


def _weights_to_tune(settings: Settings, user_keys: Iterable[str]) -> Sequence[str]:
    """Return the names of the search weights to tune. Those that the user has set stay fixed."""
    if not settings.training.tune:
        return []
    try:
        openfst.library()  # Tuning has to compile a graph.
    except HsmmasrError as error:
        log.warning("the search weights are not tuned, since %s", error)
        return []
    return tunable_settings(settings, [key.removeprefix("search.") for key in user_keys])


@dataclass(frozen=True)
class _SearchTuner:
    """Tunes a model's search weights by recognizing a tuning set. It is the recipe's `Tuner`."""

    tuning_set: TuningSet
    threads: int

    def __call__(self, model: Model, encoded: dict[str, np.ndarray]) -> TuningResult:
        tuning_set = self.tuning_set
        model = replace(model, training={})  # It will then hold only what tuning adds.
        grammar = _with_learned_pronunciations(tuning_set.grammar, model.lexicon)

        try:
            pipeline = Pipeline(model, compile_graph(model, grammar), model.settings.search)
            examples = read_examples(pipeline, tuning_set.utterances, self.threads, encoded)
            model = with_tuned_search(model, pipeline, examples, tuning_set.weights, self.threads)
            model = self._tune_for_phones(model, [example.recording for example in examples])
        except HsmmasrError as error:
            # A failure here is not worth losing the trained model for.
            log.warning("the search weights are not tuned: %s", error)

        return TuningResult(
            search=model.settings.search,
            phone_search=model.phone_search,
            calibration=model.calibration,
            report=model.training,
        )

    def _tune_for_phones(self, model: Model, recordings: Sequence[UtteranceFeatures]) -> Model:
        """Tune all the weights for recognizing phones. The user's were meant for words."""
        if model.lexicon.units == "phones" or model.phone_language is None:
            return model

        word_count = sum(len(recording.utterance.words or ()) for recording in recordings)
        stride = max(1, round(word_count / _WORDS_FOR_TUNING_PHONES))
        graph = compile_graph(model, phone_ngram_grammar(model.phone_language, model.lexicon))
        pipeline = Pipeline(model.for_phones, graph, model.for_phones.settings.search)
        with silenced():  # Unknown words have been listed already.
            examples = make_examples(pipeline, recordings[::stride])

        weights = tunable_settings(model.settings, ())
        return with_tuned_search(model, pipeline, examples, weights, self.threads)


def _with_learned_pronunciations(grammar: Grammar, lexicon: Lexicon) -> Grammar:
    """Return the grammar with the probabilities of pronunciations that training has learned."""
    pronunciations = []
    for word, variants in zip(grammar.words, grammar.pronunciations, strict=True):
        learned = lexicon.pronounce(word) if variants else None
        pronunciations.append(learned or variants)
    return replace(grammar, pronunciations=tuple(pronunciations))
