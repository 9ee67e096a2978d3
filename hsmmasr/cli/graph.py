"""Compile a search graph and save it, so that recognition starts at once."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import files, options


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr graph`."""
    options.add_model(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="GRAPH", help="the graph file to write"
    )
    parser.add_argument(
        "--openfst",
        type=Path,
        metavar="FOLDER",
        help="also write H, C, L, G and HCLG as OpenFst files",
    )
    parser.add_argument(
        "--static",
        action="store_true",
        help="compile all of a large n-gram model with OpenFst, as --openfst does",
    )
    options.add_graph_sources(parser, saved_graph=False)


def run(arguments: Namespace) -> int:
    """Build the graph and save it."""
    from .. import build_graph, save_graph
    from ..runtime.progress import log

    files.guarded_outputs(arguments).claim(arguments.output)

    graph = build_graph(
        arguments.model,
        lm=arguments.lm,
        grammar=arguments.grammar,
        words=arguments.words,
        phones=arguments.phones,
        lexicon=arguments.lexicon,
        add_words=arguments.add_words,
        language=arguments.language,
        static=arguments.static,
        openfst=arguments.openfst,
    )
    save_graph(graph, arguments.output)

    log.info(
        "Wrote %s: %d words, %d states, %d arcs",
        arguments.output,
        len(graph.words),
        len(graph.finals),
        len(graph.arcs),
    )
    return options.ALL_DONE
