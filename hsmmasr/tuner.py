"""Tuning a model's search weights."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Sequence

from .adaptation.first_pass import FirstPass
from .adaptation.speakers import FeatureReader, Observed
from .config.settings import Settings
from .errors import HsmmasrError
from .evaluation.trials import Example
from .evaluation.tuning import WEIGHTS, tune_weights
from .formats.corpora.corpus import CorpusLike, PathLike, as_corpus
from .formats.corpora.utterance import Utterance
from .formats.results.failure import Failure
from .graph.graph import Graph
from .graph_builder import as_graph
from .model.model import Model
from .runtime.progress import log
from .storage import as_model


def tune(
    model: Model | PathLike, dev: CorpusLike, graph: Graph | PathLike | None = None, *, jobs: int | None = None
) -> Model:
    """A copy of the model with the LM weight, duration weight and insertion penalty that suit `dev` best."""
    model = as_model(model)
    graph = as_graph(graph, model)
    examples = examples_of(model, graph, as_corpus(dev), jobs)
    return tuned(model, graph, examples, tunable_weights(model.settings, ()), jobs)


def tunable_weights(settings: Settings, fixed: Collection[str]) -> list[str]:
    return [name for name in WEIGHTS if name not in fixed and (name != "duration_weight" or settings.weighs_durations)]


def examples_of(model: Model, graph: Graph, corpus: Sequence[Utterance], jobs: int | None) -> list[Example]:
    def example(observed: Observed) -> Example:
        if observed.utterance.words is None:
            raise HsmmasrError(f"{observed.utterance.path}: has no transcript")
        return Example(
            observed.utterance.id,
            observed.features,
            model.lexicon.canonical(observed.utterance.words),
            observed.speaker.stretch,
        )

    examples = []
    reader = FeatureReader(model, FirstPass(model, graph, model.settings.search))
    for outcome in reader.for_each(corpus, example, "Reading the development set", jobs):
        if isinstance(outcome, Failure):
            log.warning("skipped %s", outcome.message)
        else:
            examples.append(outcome)
    if not examples:
        raise HsmmasrError("no development recording has a transcript and can be read")
    return examples


def tuned(model: Model, graph: Graph, examples: Sequence[Example], weights: Sequence[str], jobs: int | None) -> Model:
    search, error_rate = tune_weights(model, graph, examples, jobs, weights)
    values = ", ".join(f"{name.replace('_', ' ')} {getattr(search, name):g}" for name in WEIGHTS)
    log.info("Tuned on %d recordings, with %.1f%% errors: %s", len(examples), error_rate, values)
    facts = model.training | {"tuned_on": len(examples), "tuned_error_rate": round(error_rate, 2)}
    return dataclasses.replace(model, settings=dataclasses.replace(model.settings, search=search), training=facts)
