"""Compile a search graph and save it, so that recognition starts at once."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import files, options


def add_arguments(parser: ArgumentParser) -> None:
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
    options.add_language(parser, saved_graph=False)


def run(arguments: Namespace) -> int:
    from .. import build_graph, save_graph
    from ..runtime.progress import log

    files.outputs_of(arguments).claim(arguments.output)
    language = options.language_of(arguments)
    graph = build_graph(
        arguments.model, **language, static=arguments.static, openfst=arguments.openfst
    )
    save_graph(graph, arguments.output)

    sizes = len(graph.words), len(graph.finals), len(graph.arcs)
    log.info("Wrote %s: %d words, %d states, %d arcs", arguments.output, *sizes)
    return options.ALL_DONE
