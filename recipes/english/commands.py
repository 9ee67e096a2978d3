"""Measure recognition under a grammar, beside PocketSphinx.

    python -m recipes.english.commands SOURCES -o work [--dev]
    python -m recipes.english.commands SOURCES -o work --fit --systems MODEL...

The results say how often a digit or a phrase is wrong, and how often other sounds are accepted. A
rejected digit counts as wrong. The clips are cut from held-out speakers at model-labelled word
boundaries, except the telephone prompts, which are single digits.

`--fit` instead prints the weights of rejection that suit all the models, on the dev clips.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import hsmmasr
from hsmmasr import Graph, Model
from hsmmasr.evaluation.calibration import fit_logistic_regression
from hsmmasr.inference.pipeline import Pipeline
from hsmmasr.inference.rejection import (
    DEFAULT_REJECTION_WEIGHTS,
    path_without_unsure_words,
    rejection_evidence,
)
from recipes.english.clips import Trial, TrialMaker
from recipes.english.sources import Sources
from recipes.english.utterances import recognize_texts, transcript_of
from recipes.experiment import make_parser, publish

PEER = "pocketsphinx"


def fit_rejection_weights(models: Iterable[Model], trials: Sequence[Trial]) -> dict[str, float]:
    """Fit the logistic regression that predicts whether a grammar's nearest sentence is right."""
    evidence = []
    labels = []
    for model in models:
        for clip_evidence, is_right in _rejection_examples(model, trials):
            evidence.append(clip_evidence)
            labels.append(is_right)

    prior_weights = np.zeros(len(DEFAULT_REJECTION_WEIGHTS))
    weights = fit_logistic_regression(np.array(evidence), np.array(labels), prior_weights)
    return dict(zip(DEFAULT_REJECTION_WEIGHTS, weights.round(2).tolist(), strict=True))


def _rejection_examples(model: Model, trials: Sequence[Trial]) -> Iterator[tuple[np.ndarray, bool]]:
    """Yield the evidence for each clip's nearest sentence, and whether that sentence is right.

    A clip in which the search finds no whole sentence is left out, since it is always rejected.
    """
    graphs = _grammar_graphs(model, trials)
    for trial in trials:
        pipeline = Pipeline(model, graphs[trial.grammar], model.settings.search)
        for clip in trial.clips:
            features = pipeline.reader.read_alone(clip)
            decoded = pipeline.decode(pipeline.score(features))
            scored_lattice = decoded.scored_lattice
            if not (scored_lattice.lattice.complete and decoded.has_words):
                continue

            path = path_without_unsure_words(scored_lattice)
            evidence = rejection_evidence(
                scored_lattice, path, pipeline.phone_loop.graph, pipeline.phone_loop_path(decoded)
            )
            hypothesis = tuple(scored_lattice.lattice.words_of(path))
            yield evidence, hypothesis == clip.words


def _grammar_graphs(model: Model, trials: Sequence[Trial]) -> dict[Path, Graph]:
    """Compile each grammar that the trials use."""
    grammars = {trial.grammar for trial in trials}
    return {grammar: hsmmasr.build_graph(model, grammar=grammar) for grammar in grammars}


def recognize_trials(system: str, trials: Sequence[Trial]) -> list[dict[str, str]]:
    """Return a system's hypotheses for each trial, by clip id. A rejection is an empty text."""
    if system == PEER:
        from recipes.english import peer  # Only this system needs PocketSphinx to be installed.

        return [peer.recognize(trial.clips, trial.grammar) for trial in trials]

    model = hsmmasr.load_model(system)
    graphs = _grammar_graphs(model, trials)
    recognizers = {grammar: hsmmasr.Recognizer(model, graph) for grammar, graph in graphs.items()}
    return [recognize_texts(recognizers[trial.grammar], trial.clips) for trial in trials]


def percent_wrong(trial: Trial, hypotheses: Mapping[str, str]) -> float:
    """Return the percentage of a trial's clips whose hypothesis is not exactly their transcript."""
    is_wrong = [hypotheses[clip.id] != transcript_of(clip) for clip in trial.clips]
    return round(100 * np.mean(is_wrong), 1)


def result_rows(systems: Sequence[str], trials: Sequence[Trial]) -> list[dict[str, Any]]:
    """Return a row for each trial, with a column of errors for each system."""
    rows: list[dict[str, Any]] = [
        {
            "grammar": trial.grammar.stem,
            "source": trial.source,
            "condition": trial.condition,
            "clips": len(trial.clips),
        }
        for trial in trials
    ]
    for system in systems:
        all_hypotheses = recognize_trials(system, trials)
        for row, trial, hypotheses in zip(rows, trials, all_hypotheses, strict=True):
            row[system] = percent_wrong(trial, hypotheses)
    return rows


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    parser.add_argument("--systems", nargs="+", default=[PEER, "english"], help="names or files")
    parser.add_argument("--dev", action="store_true", help="use the dev split instead of test")
    parser.add_argument("--fit", action="store_true", help="fit the weights of rejection")
    arguments = parser.parse_args()

    split = "dev" if arguments.dev or arguments.fit else "test"
    trials = TrialMaker(Sources(arguments.sources), split, arguments.output).make_trials()

    if arguments.fit:
        models = (hsmmasr.load_model(system) for system in arguments.systems)
        print(fit_rejection_weights(models, trials))
    else:
        publish(result_rows(arguments.systems, trials), arguments.output / "commands.csv")


if __name__ == "__main__":
    main()
