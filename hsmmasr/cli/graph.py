"""Compile a search graph and save it, so that recognition starts at once."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="GRAPH", help="the graph file to write")
    parser.add_argument(
        "--openfst", type=Path, metavar="FOLDER", help="also write H, C, L, G and HCLG as OpenFst files"
    )
    parser.add_argument(
        "--static", action="store_true", help="compile all of a large n-gram model with OpenFst, as --openfst does"
    )
    options.add_language(parser, saved_graph=False)


def run(arguments: Namespace) -> int:
    from .. import save_graph
    from ..formats.atomic import check_writable
    from ..graph.compile import compile_graph
    from ..graph.export import export_parts
    from ..graph_builder import choose_grammar
    from ..runtime.progress import log
    from ..storage import as_model

    check_writable(arguments.output)
    model = as_model(arguments.model)
    static = bool(arguments.static or arguments.openfst)
    grammar = choose_grammar(model, **options.language_of(arguments), static=static)
    graph = compile_graph(model, grammar, static=static)
    save_graph(graph, arguments.output)
    log.info(
        "Wrote %s: %d words, %d states, %d arcs", arguments.output, len(graph.words), len(graph.finals), len(graph.arcs)
    )
    if arguments.openfst:
        export_parts(model, grammar, graph, arguments.openfst)
    return options.ALL_DONE
