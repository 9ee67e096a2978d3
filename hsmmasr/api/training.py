"""Training, from a corpus to a tuned model."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from .. import __version__
from ..cluster import Cluster
from ..errors import HsmmasrError
from ..formats.arpa import NgramModel, read_arpa
from ..formats.corpus import CorpusLike, PathLike, as_corpus
from ..formats.sphinx import dictionary_beside
from ..formats.utterance import Utterance
from ..graph import openfst
from ..graph.compile import compile_graph
from ..graph.grammar import Grammar, ngram_grammar
from ..model.lexicon import Lexicon
from ..model.model import Model
from ..model.phones import FIRST_SPEECH
from ..parallel import Workers, local_threads
from ..progress import log, some
from ..settings import Settings
from ..training import workspace
from ..training.data import choose_sample_rate
from ..training.expectation import Expectation
from ..training.kmeans import label_file
from ..training.trainer import Trainer
from .configuration import resolve_settings, sized_settings
from .held_out import choose_held_out, tuning_sample
from .listening import portable
from .tuning import examples_of, tunable_weights, tuned
from .vocabulary import make_lexicon, own_language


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
    chosen, given = resolve_settings(preset, config, settings or {})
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
    language = own_language(utterances, known, ()) if lm is None else read_arpa(Path(lm))
    if lm is None:
        tuning_grammar = ngram_grammar(own_language(utterances, known, held_ids), known, "the transcripts")
    else:
        tuning_grammar = ngram_grammar(language, known, os.fspath(lm))

    if isinstance(jobs, Cluster) and work is None:
        raise HsmmasrError("training on a cluster needs a `work` folder that its workers share")
    with workspace.claimed(None if work is None else Path(work).resolve()) as folder:
        data, digest = workspace.cached_data(utterances, held_ids, known, chosen, folder, jobs)
        chosen = sized_settings(chosen, given, data.seconds)
        lm_digest = lm and workspace.file_digest(Path(lm))
        tuning = weights, workspace.corpus_digest(tuning_set if dev else ()), lm_digest, tuning_grammar.pronunciations
        digest = workspace.digest_of(digest, chosen, tuning, _digests_of_named_files(chosen, utterances))
        checkpoint = None if work is None else workspace.run_folder(folder, digest) / "checkpoint"
        trainer = Trainer(Expectation(data, chosen, jobs), known, checkpoint)
        usable = [each for each in tuning_set if dev is not None or each.id not in data.skipped]
        tune_weights = partial(_tune, trainer, chosen, language, tuning_grammar, usable, weights, local_threads(jobs))
        trainer.train()
        if not held_ids:  # nothing is waiting to join in, so the finished model is the one to tune
            trainer.finish()
        trainer.run([tune_weights] * bool(usable), None)
        if held_ids:
            trainer.finish()
    return dataclasses.replace(_assemble(trainer, chosen, language), training=_facts(trainer, utterances, known))


def _tune(
    trainer: Trainer,
    settings: Settings,
    language: NgramModel,
    grammar: Grammar,
    dev: Sequence[Utterance],
    weights: Sequence[str],
    threads: int,
) -> None:
    model = _assemble(trainer, settings, language)
    learned = tuple(model.lexicon.pronounce(word) or {} for word in grammar.words)
    try:
        graph = compile_graph(model, dataclasses.replace(grammar, pronunciations=learned))
        model = tuned(model, graph, examples_of(model, graph, dev, threads), weights, threads)
        trainer.state.notes |= {"search": dataclasses.asdict(model.settings.search), "facts": model.training}
    except HsmmasrError as error:  # not worth losing the training for
        log.warning("the search weights are not tuned: %s", error)


def _assemble(trainer: Trainer, settings: Settings, language: NgramModel) -> Model:
    state = trainer.state
    return Model(
        settings.updated({"search": state.notes.get("search", {})}),
        dataclasses.replace(trainer.data.front_end, projection=trainer.steps.view.projection),
        trainer.steps.learned_lexicon(),
        dataclasses.replace(state.models["result"]),  # what the copy caches for decoding does not stay in the trainer
        language,
        trainer.data.phone_pairs(),
        unadapted=state.models.get("unadapted"),
        monophones=state.models["monophones"].streams[0] if "monophones" in state.models else None,
        neural=trainer.steps.neural_network(),
    )


def _digests_of_named_files(settings: Settings, corpus: Sequence[Utterance]) -> list[str | None]:
    labels = [label_file(Path(settings.training.labels), each) for each in corpus if settings.training.labels]
    return [workspace.file_digest(path) for path in (Path(settings.tree.questions), *labels) if path]


def _can_tune(settings: Settings) -> bool:
    try:
        return settings.training.tune and bool(openfst.library())
    except HsmmasrError as error:
        log.warning("the search weights are not tuned, since %s", error)
        return False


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
