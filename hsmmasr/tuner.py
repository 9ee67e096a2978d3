"""Trying a model's search settings on transcribed speech."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from .adaptation.first_pass import FirstPass
from .adaptation.speakers import FeatureReader, Observed
from .config.settings import Settings
from .errors import HsmmasrError
from .evaluation.calibration import calibration_of
from .evaluation.error_counts import ErrorCounts, count_errors
from .evaluation.trials import Example, run_trials
from .evaluation.tuning import WEIGHTS, tune_weights
from .formats.corpora.corpus import CorpusLike, PathLike, as_corpus
from .formats.corpora.utterance import Utterance
from .formats.results.failure import Failure
from .graph.graph import Graph
from .graph_builder import as_graph
from .model.model import Model
from .runtime.progress import log
from .search.lattice.confidence import Judged
from .storage import as_model

_SWEPT = "beam", "max_active", "duration_weight", "lm_weight", "insertion_penalty"


def tune(
    model: Model | PathLike,
    dev: CorpusLike,
    graph: Graph | PathLike | None = None,
    *,
    fixed: Mapping[str, float] | None = None,
    jobs: int | None = None,
) -> Model:
    """Find the weights and penalties of the search that suit some speech best, and calibrate the confidences on it.

    Args:
        model: A model or its path.
        dev: Recordings with transcripts, which the model was not trained on.
        graph: What may be said; by default, the model's own language.
        fixed: Search settings to store as they are, such as `{"lm_weight": 12}`.
        jobs: Threads; by default, one for each core.

    Returns:
        A copy of the model with those weights.

    Raises:
        HsmmasrError: A file cannot be read, the graph is another model's, or no recording can be used.
    """
    model = as_model(model, graph)
    model = dataclasses.replace(model, settings=model.settings.updated({"search": fixed or {}}))
    graph = as_graph(graph, model)
    examples = examples_of(model, graph, as_corpus(dev), jobs)
    return tuned(model, graph, examples, tunable_weights(model.settings, fixed or ()), jobs)


def sweep(
    model: Model | PathLike | None,
    corpus: CorpusLike,
    graph: Graph | PathLike | None = None,
    *,
    beam: Sequence[float] = (),
    max_active: Sequence[int] = (),
    duration_weight: Sequence[float] = (),
    lm_weight: Sequence[float] = (),
    insertion_penalty: Sequence[float] = (),
    jobs: int | None = None,
) -> list[dict[str, float]]:
    """Measure errors and speed under every combination of search settings, on scores that are computed once.

    Args:
        model: A model or its path; None for the English model.
        corpus: Recordings with transcripts.
        graph: What may be said; by default, the model's own language.
        beam, max_active, duration_weight, lm_weight, insertion_penalty: The values to try; by default, the model's.
        jobs: Threads; by default, one for each core.

    Returns:
        For each combination: the five settings, `errors`, `error_rate`, `mean_active`, `search_rtf` and `total_rtf`,
        which are CPU time over the audio's length, and the number of `utterances` that could be used.

    Raises:
        HsmmasrError: A file cannot be read, a value is out of range, or no recording can be used.
    """
    model = as_model(model, graph)
    given = beam, max_active, duration_weight, lm_weight, insertion_penalty
    axes = [
        values if len(values) else [getattr(model.settings.search, name)]
        for name, values in zip(_SWEPT, given, strict=True)
    ]
    points = (dict(zip(_SWEPT, values, strict=True)) for values in itertools.product(*axes))
    candidates = [model.settings.updated({"search": point}).search for point in points]
    graph = as_graph(graph, model)
    examples = examples_of(model, graph, as_corpus(corpus), jobs)
    seconds = sum(len(each.features) for each in examples) / model.front_end.analyzer.frame_rate
    return [
        {name: getattr(trial.settings, name) for name in _SWEPT}
        | trial.summary(seconds)
        | {"utterances": len(examples)}
        for trial in run_trials(model, graph, examples, candidates, jobs)
    ]


def tunable_weights(settings: Settings, fixed: Collection[str]) -> list[str]:
    names = [name for name in WEIGHTS if name != "duration_weight" or settings.weighs_durations]
    # The size of an encoder's scores depends on the encoder and the language, so no one beam suits them all.
    return [name for name in ([*names, "beam"] if settings.encoder.name else names) if name not in fixed]


def examples_of(
    model: Model,
    graph: Graph,
    corpus: Sequence[Utterance],
    jobs: int | None,
    encoded: Mapping[str, np.ndarray] | None = None,
) -> list[Example]:
    def example(observed: Observed) -> Example:
        if observed.utterance.words is None:
            raise HsmmasrError(f"{observed.utterance.path}: has no transcript")
        return Example(
            observed.utterance.id,
            observed.features,
            model.lexicon.canonical(model.lexicon.spoken(observed.utterance.words)),
            observed.speaker.stretch,
        )

    examples = []
    reader = FeatureReader(model, FirstPass(model, graph, model.settings.search))
    for outcome in reader.for_each(corpus, example, "Reading the development set", jobs, encoded):
        if isinstance(outcome, Failure):
            log.warning("skipped %s", outcome.message)
        else:
            examples.append(outcome)
    if not examples:
        raise HsmmasrError("no development recording has a transcript and can be read")
    return examples


def tuned(model: Model, graph: Graph, examples: Sequence[Example], weights: Sequence[str], jobs: int | None) -> Model:
    (search, lattices), canonical = tune_weights(model, graph, examples, jobs, weights), model.lexicon.canonical
    judged = [Judged(lattice, model, search) for lattice in lattices]
    pairs = [
        (each.words, canonical(own.lattice.words_of(own.said))) for each, own in zip(examples, judged, strict=True)
    ]
    words = sum((count_errors(*pair) for pair in pairs), ErrorCounts())
    letters = sum((count_errors(*map("".join, pair)) for pair in pairs), ErrorCounts())
    hidden = {"new_word_penalty": not graph.letters, "phone_duration_weight": not model.phone_durations}
    values = ", ".join(
        f"{name.replace('_', ' ')} {getattr(search, name):g}" for name in WEIGHTS if not hidden.get(name)
    )
    log.info("Tuned on %d recordings, with %.1f%% errors: %s", len(examples), words.error_rate, values)
    known, said = set(model.lexicon.canonical(graph.words)), [word for each in examples for word in each.words]
    facts = {
        "tuned_on": len(examples),
        "tuned_error_rate": round(words.error_rate, 2),
        "tuned_letter_error_rate": round(letters.error_rate, 2),
        "tuned_new_word_rate": round(100 * sum(word not in known for word in said) / max(len(said), 1), 2),
    }
    settings = dataclasses.replace(model.settings, search=search)
    calibration = (model.calibration or {}) | calibration_of(judged, [each.words for each in examples])
    return dataclasses.replace(model, settings=settings, calibration=calibration, training=model.training | facts)
