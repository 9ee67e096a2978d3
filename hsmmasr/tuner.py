"""Tuning and sweeping a model's search settings on transcribed speech."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np

from .config.settings import SearchSettings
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
    """Find the search weights and penalties that suit some speech best, and calibrate confidences.

    With a graph of phones, the model's weights for phones are tuned, and those for words stay.

    Args:
        model: A model or its path.
        dev: Recordings with transcripts, which the model was not trained on.
        graph: A graph or its path; by default, that of the model's own language.
        fixed: Search settings to store as they are, such as `{"lm_weight": 12}`.
        jobs: The number of parallel jobs; by default, one for each core.

    Returns:
        A copy of the model with those weights.

    Raises:
        HsmmasrError: A file cannot be read, the graph is another model's, or no recording can be
            used.
    """
    fixed = fixed or {}
    model = as_model(model, graph)
    graph = as_graph(graph, model)

    search_model = model_for(model, graph)
    settings = search_model.settings.updated({"search": fixed})
    pipeline = Pipeline(search_model, graph, settings.search)

    examples = read_examples(pipeline, as_corpus(dev), jobs)
    return with_tuned_search(model, pipeline, examples, tunable_settings(settings, fixed), jobs)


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

    Each row has the errors that `Recognizer.recognize_all` and then `score` give at its settings.
    With a graph of phones, those are phone errors. A setting without values keeps the model's.

    Args:
        model: A model or its path, or None for the English model.
        corpus: Recordings with transcripts.
        graph: A graph or its path; by default, that of the model's own language.
        beam: The beams to try.
        max_active: The limits on the number of active hypotheses to try.
        duration_weight: The weights of the duration scores to try.
        lm_weight: The weights of the language model to try.
        insertion_penalty: The costs of a word to try.
        language: A code such as `de`, as for `score`.
        plot: A picture in which to draw the errors against the time.
        jobs: The number of parallel jobs; by default, one for each core.

    Returns:
        A row for each combination. It has the five settings, `errors`, `error_rate`, `mean_active`,
        the real-time factors `search_rtf` and `total_rtf` (CPU time over the audio's length), and
        the number of `utterances` that could be used.

    Raises:
        HsmmasrError: A file cannot be read, a value is out of range, or no recording can be used.

    Examples:
        ```python
        for row in hsmmasr.sweep("my.model", "test", beam=[120, 180], lm_weight=[8, 12]):
            print(row["beam"], row["lm_weight"], row["error_rate"], row["total_rtf"])
        ```
    """
    if plot is not None:
        check_picture(plot)
    model = as_model(model, graph)
    graph = as_graph(graph, model)
    model = model_for(model, graph)

    grid = {
        "beam": beam,
        "max_active": max_active,
        "duration_weight": duration_weight,
        "lm_weight": lm_weight,
        "insertion_penalty": insertion_penalty,
    }
    base_pipeline = Pipeline(model, graph, model.settings.search)
    pipelines = [base_pipeline.with_settings(search) for search in _grid_settings(model, grid)]

    utterances = _transcribed_only(as_corpus(corpus))
    trials = run_trials(pipelines, utterances, jobs)
    # Every trial reads the same recordings, so the first one's failures stand for all.
    for failure in trials[0].failures:
        log.warning("%s; its words count as deleted", failure.message)
    if not trials[0].results:
        raise HsmmasrError("no recording has a transcript and can be read")

    rows = []
    for pipeline, trial in zip(pipelines, trials, strict=True):
        settings = asdict(pipeline.settings)
        swept_settings = {name: settings[name] for name in grid}
        rows.append(swept_settings | _measurements(pipeline, trial, utterances, language))

    if plot is not None:
        unit = "Phone" if graph.phones or model.lexicon.units == "phones" else "Word"
        plot_sweep(rows, list(grid), unit, plot)
    return rows


def _grid_settings(
    model: Model, grid: Mapping[str, Sequence[float] | float]
) -> list[SearchSettings]:
    """Return the model's search settings with every combination of the grid's values."""
    defaults = asdict(model.settings.search)
    axes = [np.atleast_1d(values).tolist() or [defaults[name]] for name, values in grid.items()]

    combinations = []
    for point in itertools.product(*axes):
        overrides = dict(zip(grid, point, strict=True))
        combinations.append(model.settings.updated({"search": overrides}).search)
    return combinations


def _transcribed_only(corpus: Sequence[Utterance]) -> list[Utterance]:
    """Return the utterances that have a transcript, and warn of the others."""
    utterances = []
    for utterance in corpus:
        if utterance.words is None:
            log.warning("skipped %s: has no transcript", utterance.path)
        else:
            utterances.append(utterance)
    return utterances


def _measurements(
    pipeline: Pipeline, trial: Trial, corpus: Sequence[Utterance], language: str | None
) -> dict[str, float]:
    """Return the errors and the speed of one trial, as columns of a sweep's row."""
    phones = pipeline.graph.phones
    counts = score(
        corpus,
        trial.results,
        language=language,
        phones=phones,
        model=pipeline.model if phones else None,
    )

    total_seconds = trial.search_seconds + trial.shared_seconds
    return {
        "errors": counts.errors,
        "error_rate": round(counts.error_rate, 2),
        "mean_active": round(trial.active_arcs / max(trial.frames, 1)),
        "search_rtf": round(trial.search_seconds / trial.audio_seconds, 5),
        "total_rtf": round(total_seconds / trial.audio_seconds, 5),
        "utterances": len(trial.results),
    }
