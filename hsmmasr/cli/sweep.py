"""Measure errors and speed under every combination of search settings.

Each row has the errors that `recognize` and then `score` give. The real-time factor is CPU time over the audio's
length.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import files, options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("corpus", type=Path, metavar="CORPUS", help="recordings with transcripts")
    options.add_model(parser)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE.csv", help="also write the table as CSV"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE.png", help="draw the errors against the time"
    )
    options.add_jobs(parser, cluster=False)
    options.add_language(parser, saved_graph=True)
    options.add_search(parser, several=True)


def run(arguments: Namespace) -> int:
    from .. import read_corpus, sweep
    from ..formats.outputs import write_output
    from ..formats.results.table import format_columns, format_table
    from ..storage import as_model

    outputs = files.outputs_of(arguments)
    corpus = outputs.read(
        lambda: read_corpus(arguments.corpus, tiers=arguments.tier, channel=arguments.channel)
    )
    for path in filter(None, (arguments.output, arguments.plot)):
        outputs.claim(path)

    model = as_model(arguments.model, arguments.graph)
    graph = options.graph_of(arguments, model)
    if graph.phones:
        model = options.with_added_words(arguments, model)

    values = options.search_of(arguments)
    rows = sweep(
        model,
        corpus,
        graph,
        **values,
        language=arguments.language,
        plot=arguments.plot,
        jobs=arguments.jobs,
    )
    print(format_columns(rows))
    if arguments.output:
        write_output(arguments.output, format_table(rows, arguments.output))
    return options.exit_status(int(rows[0]["utterances"]), len(corpus) - int(rows[0]["utterances"]))
