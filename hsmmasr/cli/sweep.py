"""Measure errors and speed under every combination of search settings.

Each row has the errors that `recognize` and then `score` give. The real-time factor is CPU time
over the audio's length.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import files, options


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr sweep`."""
    parser.add_argument("corpus", type=Path, metavar="CORPUS", help="recordings with transcripts")
    options.add_model(parser)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE.csv", help="also write the table as CSV"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE.png", help="draw the errors against the time"
    )
    options.add_jobs(parser, cluster=False)
    options.add_graph_sources(parser, saved_graph=True)
    options.add_search_settings(parser, several=True)
    options.add_tier(parser)
    options.add_channel(parser)


def run(arguments: Namespace) -> int:
    """Run the sweep, print its table, and write the table and the plot if they are asked for."""
    from .. import read_corpus, sweep
    from ..formats.outputs import write_output
    from ..formats.results.table import format_columns, format_table

    outputs = files.guarded_outputs(arguments)
    corpus = outputs.read(
        lambda: read_corpus(arguments.corpus, tiers=arguments.tier, channel=arguments.channel)
    )
    if arguments.output:
        outputs.claim(arguments.output)
    if arguments.plot:
        outputs.claim(arguments.plot)

    model, graph = options.load_model_and_graph(arguments)
    rows = sweep(
        options.with_reference_lexicon(arguments, model, graph),
        corpus,
        graph,
        beam=arguments.beam or (),
        max_active=arguments.max_active or (),
        duration_weight=arguments.duration_weight or (),
        lm_weight=arguments.lm_weight or (),
        insertion_penalty=arguments.insertion_penalty or (),
        language=arguments.language,
        plot=arguments.plot,
        jobs=arguments.jobs,
    )

    print(format_columns(rows))
    if arguments.output:
        write_output(arguments.output, format_table(rows, arguments.output))

    used = int(rows[0]["utterances"])
    return options.exit_status(done=used, failed=len(corpus) - used)
