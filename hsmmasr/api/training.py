"""Training, from a corpus to a tuned model."""

from __future__ import annotations

import dataclasses
import os
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..cluster import Cluster
from ..errors import HsmmasrError
from ..evaluation.tuning import rebalanced
from ..formats.arpa import NgramModel, read_arpa
from ..formats.config import apply_config
from ..formats.corpus import CorpusLike, PathLike, as_corpus
from ..formats.lexicon import read_lexicon
from ..formats.questions import read_questions
from ..formats.sphinx import dictionary_beside
from ..formats.utterance import Utterance
from ..graph import openfst
from ..graph.compile import compile_graph
from ..graph.grammar import ngram_grammar
from ..graph.kneser_ney import estimate_ngrams
from ..model.lexicon import Lexicon, lexicon_from_transcripts
from ..model.model import Model
from ..model.phones import FIRST_SPEECH, MAX_PHONES
from ..parallel import Workers, local_threads
from ..progress import log, some
from ..settings import SMALL_CORPUS, Settings, flatten, preset_settings
from ..training import workspace
from ..training.data import choose_sample_rate
from ..training.expectation import Expectation
from ..training.kmeans import label_file
from ..training.trainer import Trainer
from .held_out import choose_held_out, tuning_sample
from .listening import portable
from .tuning import examples_of, tunable_weights, tuned

_OWN_LANGUAGE_ORDER = 3


def train(
    corpus: CorpusLike,
    *,
    lexicon: PathLike | None = None,
    lm: PathLike | None = None,
    dev: CorpusLike | None = None,
    preset: str = "default",
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    work: PathLike | None = None,
    jobs: Workers = None,
) -> Model:
    """Train from recordings and their transcripts.

    `settings` override the TOML file `config`, which overrides the preset. The search weights are tuned on `dev`, or
    else on a part of the corpus that joins in for the last passes. Without `lm`, the model's language is a trigram of
    the transcripts. Recordings that cannot be used are logged, and listed in the model's `skipped`.

    A `work` folder keeps features and a checkpoint of each pass: the same call then resumes where it stopped.
    """
    chosen, given = _resolve_settings(preset, config, settings or {})
    utterances = portable(as_corpus(corpus), jobs)
    if not any(each.words for each in utterances):
        name = os.fspath(corpus) if isinstance(corpus, str | os.PathLike) else "the corpus"
        raise HsmmasrError(f"{name}: holds no transcripts")
    if lexicon is None and isinstance(corpus, str | os.PathLike):
        lexicon = dictionary_beside(Path(corpus))
    known = make_lexicon(utterances, lexicon, chosen)
    if not chosen.features.sample_rate:
        chosen = chosen.updated({"features.sample_rate": choose_sample_rate(utterances)})
    weights = tunable_weights(chosen, [key.removeprefix("search.") for key in given]) if _can_tune(chosen) else []
    held_out = choose_held_out(utterances) if weights and dev is None else []
    tuning_set = as_corpus(dev) if dev is not None and weights else tuning_sample(held_out)
    held_ids = {each.id for each in held_out}
    language = _own_language(utterances, known, ()) if lm is None else read_arpa(Path(lm))
    if lm is None:
        tuning_grammar = ngram_grammar(_own_language(utterances, known, held_ids), known, "the transcripts")
    else:
        tuning_grammar = ngram_grammar(language, known, os.fspath(lm))

    if isinstance(jobs, Cluster) and work is None:
        raise HsmmasrError("training on a cluster needs a `work` folder that its workers share")
    with workspace.claimed(None if work is None else Path(work).resolve()) as folder:
        data, digest = workspace.cached_data(utterances, held_ids, known, chosen, folder, jobs)
        chosen = _sized(chosen, given, data.seconds)
        tuning = weights, workspace.corpus_digest(tuning_set if dev else ()), lm and workspace.file_digest(Path(lm))
        digest = workspace.digest_of(digest, chosen, tuning, _digests_of_named_files(chosen, utterances))
        checkpoint = None if work is None else workspace.run_folder(folder, digest) / "checkpoint"
        trainer = Trainer(Expectation(data, chosen, jobs), known, checkpoint)
        usable = [each for each in tuning_set if dev is not None or each.id not in data.skipped]

        def tune_weights() -> None:
            model, threads = _assemble(trainer, chosen, language), local_threads(jobs)
            grammar = dataclasses.replace(
                tuning_grammar,
                pronunciations=tuple(model.lexicon.pronounce(word) or {} for word in tuning_grammar.words),
            )
            try:
                graph = compile_graph(model, grammar)
                model = tuned(model, graph, examples_of(model, graph, usable, threads), weights, threads)
                trainer.state.notes |= {"search": dataclasses.asdict(model.settings.search), "facts": model.training}
            except HsmmasrError as error:  # not worth losing the training for
                log.warning("the search weights are not tuned: %s", error)

        trainer.train()
        if not held_ids:
            trainer.finish()
        trainer.run([tune_weights] * bool(usable), None)
        if held_ids:
            trainer.finish()
    return dataclasses.replace(_assemble(trainer, chosen, language), training=_facts(trainer, utterances, known))


def _assemble(trainer: Trainer, settings: Settings, language: NgramModel) -> Model:
    state = trainer.state
    return Model(
        settings.updated({"search": state.notes.get("search", {})}),
        dataclasses.replace(trainer.data.front_end, projection=trainer.steps.view.projection),
        trainer.steps.learned_lexicon(),
        state.models["result"],
        language,
        trainer.data.phone_pairs(),
        unadapted=state.models.get("unadapted"),
        monophones=state.models["monophones"].streams[0] if "monophones" in state.models else None,
        perceptron=trainer.steps.perceptron(),
    )


def _digests_of_named_files(settings: Settings, corpus: Sequence[Utterance]) -> list[str | None]:
    labels = [label_file(Path(settings.training.labels), each) for each in corpus if settings.training.labels]
    return [workspace.file_digest(path) for path in (Path(settings.tree.questions), *labels) if path]


def _resolve_settings(preset: str, config: PathLike | None, changes: Mapping[str, Any]) -> tuple[Settings, set[str]]:
    """The settings, and the keys that were asked for by name: a weight among those is not tuned."""
    settings, given = preset_settings(preset), set(dict(flatten(changes)))
    if config is not None:
        settings, in_file = apply_config(settings, Path(config))
        given |= in_file
    settings = settings.updated(changes)
    if not settings.weighs_durations and "search.duration_weight" not in given:
        plain = rebalanced(settings.search, settings.search.lm_weight, 1.0, settings.model.states)
        penalty = (settings.search if "search.insertion_penalty" in given else plain).insertion_penalty
        settings = settings.updated({"search.duration_weight": 1.0, "search.insertion_penalty": penalty})
    if settings.tree.questions:
        read_questions(Path(settings.tree.questions))  # a fault should show now, not after the monophones
    return settings, given


def _sized(settings: Settings, given: Collection[str], seconds: float) -> Settings:
    """The settings for this much speech. What the user asked for by name stays."""
    changes = {}
    # Someone who chooses the trees or the way of training wants that method, not a mix with this one.
    methods = ("tree.structures", "annealing.temperatures", "model.context", "duration.tying")
    if seconds < 60 * settings.training.small_minutes and not any(key in given for key in methods):
        log.info("Under %g minutes of speech: mixing several trees", settings.training.small_minutes)
        changes |= SMALL_CORPUS
    affordable = max(1, round(3600 * settings.perceptron.max_hours / seconds / len(settings.training.speeds)))
    changes["perceptron.epochs"] = min(settings.perceptron.epochs, affordable)
    return settings.updated({key: value for key, value in changes.items() if key not in given})


def _can_tune(settings: Settings) -> bool:
    try:
        return settings.training.tune and bool(openfst.library())
    except HsmmasrError as error:
        log.warning("the search weights are not tuned, since %s", error)
        return False


def make_lexicon(corpus: Sequence[Utterance], path: PathLike | None, settings: Settings) -> Lexicon:
    silence = settings.lexicon.silence.split()
    if path is not None:
        lexicon = Lexicon.from_entries(read_lexicon(Path(path)), silence)
    else:
        tokens = [word for each in corpus for word in each.words or ()]
        lexicon = lexicon_from_transcripts(tokens, settings.lexicon.units, silence)
        meaning = "letters serve as phones" if lexicon.units == "letters" else "the transcripts are read as phones"
        log.info("No lexicon: %s (set lexicon.units to change that)", meaning)
    if len(lexicon.phones) == FIRST_SPEECH:
        raise HsmmasrError(f"{path or 'the transcripts'}: holds no phones but silence")
    if len(lexicon.phones) > MAX_PHONES:
        cause = f"has {len(lexicon.phones)} {'phones' if path else 'letters'}, more than the limit of {MAX_PHONES}"
        raise HsmmasrError(f"{path or 'the transcripts'}: {cause}; a script without an alphabet needs a lexicon")
    counts = Counter(lexicon.canonical(word for each in corpus for word in each.words or ()))
    return dataclasses.replace(lexicon, counts={word: count for word, count in counts.items() if word in lexicon.words})


def _own_language(corpus: Sequence[Utterance], lexicon: Lexicon, left_out: Collection[str]) -> NgramModel:
    """Left-out transcripts give only their vocabulary, or tuning on them would trust the language model too much."""
    texts = {
        each.id: [word for word in lexicon.canonical(each.words or ()) if word in lexicon.words] for each in corpus
    }
    sentences = [words for name, words in texts.items() if words and name not in left_out]
    if not sentences:
        raise HsmmasrError("the lexicon has none of the transcripts' words")
    return estimate_ngrams(sentences, _OWN_LANGUAGE_ORDER, (word for words in texts.values() for word in words))


def _facts(trainer: Trainer, corpus: Sequence[Utterance], lexicon: Lexicon) -> dict[str, Any]:
    data, failed = trainer.data, set(trainer.state.notes["failed"])
    for utterance in corpus:
        if utterance.id in failed:
            log.warning("skipped %s: its transcript does not fit it", utterance.path)
    frames = trainer.state.notes["phone_frames"]
    untrained = [name for phone, name in enumerate(lexicon.phones) if phone >= FIRST_SPEECH and frames[phone] < 1]
    if untrained:
        log.warning("%d phones never occur and stay untrained: %s", len(untrained), some(untrained, 60))
    return {
        "version": __version__,
        "utterances": len(corpus) - len(data.skipped) - len(failed),
        "minutes": round(data.seconds / 60, 2),
        "skipped": [*data.skipped, *sorted(failed)],
        "untrained_phones": untrained,
        "passes": trainer.state.passes,
        **trainer.state.notes.get("facts", {}),
    }
