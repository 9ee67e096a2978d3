"""Trying a model's search settings on transcribed speech."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from .errors import HsmmasrError
from .evaluation.development import read_examples
from .evaluation.plots import check_picture, plot_sweep
from .evaluation.sweeps import Trial, run_trials
from .evaluation.tuned_models import tunable_settings, with_tuned_search
from .formats.corpora.corpus import CorpusLike, PathLike, as_corpus
from .graph.graph import Graph
from .graph_builder import as_graph
from .inference.pipeline import Pipeline, model_for
from .model.model import Model
from .runtime.progress import log
from .scorer import score
from .storage import as_model
from .types.utterance import Utterance


def tune(
    model: Model | PathLike,
    dev: CorpusLike,
    graph: Graph | PathLike | None = None,
    *,
    fixed: Mapping[str, float] | None = None,
    jobs: int | None = None,
) -> Model:
    """Find the weights and penalties of the search that suit some speech best, and calibrate the confidences on it.

    With a graph of phones, it is the model's weights for phones that are tuned, and those for words stay.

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
    graph = as_graph(graph, model)
    searching = model_for(model, graph)
    settings = searching.settings.updated({"search": fixed or {}})
    pipeline = Pipeline(searching, graph, settings.search)

    examples = read_examples(pipeline, as_corpus(dev), jobs)
    return with_tuned_search(
        model, pipeline, examples, tunable_settings(settings, fixed or ()), jobs
    )


def sweep(
    model: Model | PathLike | None,
    corpus: CorpusLike,
    graph: Graph | PathLike | None = None,
    *,
    beam: Sequence[float] | float = (),
    max_active: Sequence[int] | int = (),
    duration_weight: Sequence[float] | float = (),
    lm_weight: Sequence[float] | float = (),
    insertion_penalty: Sequence[float] | float = (),
    language: str | None = None,
    plot: PathLike | None = None,
    jobs: int | None = None,
) -> list[dict[str, float]]:
    """Measure errors and speed under every combination of search settings.

    Each row has the errors that `Recognizer.recognize_all` and then `score` give at its settings. With a
    graph of phones, those are phone errors.

    Args:
        model: A model or its path; None for the English model.
        corpus: Recordings with transcripts.
        graph: What may be said; by default, the model's own language.
        beam, max_active, duration_weight, lm_weight, insertion_penalty: The values to try; by default, the model's.
        language: A code such as `de`, as for `score`.
        plot: A picture to draw the errors in, against the time.
        jobs: Threads; by default, one for each core.

    Returns:
        For each combination: the five settings, `errors`, `error_rate`, `mean_active`, `search_rtf` and `total_rtf`,
        which are CPU time over the audio's length, and the number of `utterances` that could be used.

    Raises:
        HsmmasrError: A file cannot be read, a value is out of range, or no recording can be used.
    """
    if plot is not None:
        check_picture(plot)
    model = as_model(model, graph)
    graph = as_graph(graph, model)
    model = model_for(model, graph)

    values = {
        "beam": beam,
        "max_active": max_active,
        "duration_weight": duration_weight,
        "lm_weight": lm_weight,
        "insertion_penalty": insertion_penalty,
    }
    axes = [
        np.atleast_1d(given).tolist() or [getattr(model.settings.search, name)]
        for name, given in values.items()
    ]
    points = [dict(zip(values, point, strict=True)) for point in itertools.product(*axes)]
    first = Pipeline(model, graph, model.settings.search)
    pipelines = [
        first.with_settings(model.settings.updated({"search": point}).search) for point in points
    ]

    utterances = _transcribed(as_corpus(corpus))
    trials = run_trials(pipelines, utterances, jobs)
    for failure in trials[0].failures:
        log.warning("%s; its words count as deleted", failure.message)
    if not trials[0].results:
        raise HsmmasrError("no recording has a transcript and can be read")

    rows = []
    for pipeline, trial in zip(pipelines, trials, strict=True):
        settings = dataclasses.asdict(pipeline.settings)
        rows.append(
            {name: settings[name] for name in values}
            | _figures(pipeline, trial, utterances, language)
        )
    if plot is not None:
        plot_sweep(
            rows,
            list(values),
            "Phone" if graph.phones or model.lexicon.units == "phones" else "Word",
            plot,
        )
    return rows


def _transcribed(corpus: Sequence[Utterance]) -> list[Utterance]:
    for utterance in corpus:
        if utterance.words is None:
            log.warning("skipped %s: has no transcript", utterance.path)
    return [utterance for utterance in corpus if utterance.words is not None]


def _figures(
    pipeline: Pipeline, trial: Trial, corpus: Sequence[Utterance], language: str | None
) -> dict[str, float]:
    phones = pipeline.graph.phones
    counts = score(
        corpus,
        trial.results,
        language=language,
        phones=phones,
        model=pipeline.model if phones else None,
    )
    return {
        "errors": counts.errors,
        "error_rate": round(counts.error_rate, 2),
        "mean_active": round(trial.active_arcs / max(trial.frames, 1)),
        "search_rtf": round(trial.search_seconds / trial.audio_seconds, 5),
        "total_rtf": round((trial.search_seconds + trial.shared_seconds) / trial.audio_seconds, 5),
        "utterances": len(trial.results),
    }
