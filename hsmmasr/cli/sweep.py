"""Measure errors and speed under every combination of search settings.

Features and acoustic scores are computed once. The real-time factor is CPU time over the audio's length.
"""

from __future__ import annotations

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
    from .. import read_corpus, sweep
    from ..formats.atomic import check_writable, write_text
    from ..formats.results.table import format_columns, format_csv
    from ..storage import as_model

    if arguments.output:
        check_writable(arguments.output)
    model, corpus = as_model(arguments.model, arguments.graph), read_corpus(arguments.corpus)
    rows = sweep(model, corpus, options.graph_of(arguments, model), jobs=arguments.jobs, **options.search_of(arguments))
    print(format_columns(rows))
    if arguments.output:
        write_text(arguments.output, format_csv(rows))
    return options.exit_status(int(rows[0]["utterances"]), len(corpus) - int(rows[0]["utterances"]))
