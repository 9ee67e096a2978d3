"""Measure errors and speed under every combination of search settings.

Features and acoustic scores are computed once. The real-time factor is CPU time over the audio's length.
"""

from __future__ import annotations

import itertools
from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("corpus", type=Path, metavar="CORPUS", help="recordings with transcripts")
    options.add_model(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="FILE.csv", help="also write the table as CSV")
    options.add_jobs(parser, cluster=False)
    options.add_language(parser, saved_graph=True)
    options.add_search(parser, several=True)


def run(arguments: Namespace) -> int:
    from .. import read_corpus
    from ..evaluation.trials import run_trials
    from ..formats.atomic import check_writable, write_text
    from ..formats.results.table import format_columns, format_csv
    from ..storage import as_model
    from ..tuner import examples_of

    if arguments.output:
        check_writable(arguments.output)
    model, corpus, axes = as_model(arguments.model), read_corpus(arguments.corpus), options.search_of(arguments)
    points = (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    candidates = [model.settings.updated({"search": point}).search for point in points]
    graph = options.graph_of(arguments, model)
    examples = examples_of(model, graph, corpus, arguments.jobs)
    seconds = sum(len(each.features) for each in examples) / model.front_end.analyzer.frame_rate
    rows = [
        {name: getattr(trial.settings, name) for name in options.SEARCH_FLAGS} | trial.summary(seconds)
        for trial in run_trials(model, graph, examples, candidates, arguments.jobs)
    ]
    print(format_columns(rows))
    if arguments.output:
        write_text(arguments.output, format_csv(rows))
    return options.exit_status(len(examples), len(corpus) - len(examples))
