"""Show what a model, a graph or an index holds."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from . import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        nargs="?",
        metavar="FILE",
        help="a model, a graph or an index (default: the English model)",
    )
    parser.add_argument("-m", "--model", type=Path, help="the same as FILE")
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object, with each pass's likelihood"
    )


def run(arguments: Namespace) -> int:
    from .. import describe, load_graph, load_index
    from ..formats.archive import archive_kind
    from ..storage import as_model

    path = arguments.file or arguments.model
    kind = path and archive_kind(path)
    facts = describe(
        load_graph(path)
        if kind == "graph"
        else load_index(path)
        if kind == "index"
        else as_model(path)
    )
    print(json.dumps(facts, ensure_ascii=False) if arguments.json else "\n".join(_lines(facts)))
    return options.ALL_DONE


def _lines(facts: dict[str, Any], indent: str = "") -> list[str]:
    lines = []
    for key, value in facts.items():
        name = f"{indent}{key if '.' in key else key.replace('_', ' ')}:"
        if isinstance(value, dict):
            lines += [name, *_lines(value, indent + "  ")]
        elif key == "streams":
            lines += _lines(
                {f"stream {number}": stream for number, stream in enumerate(value, 1)}, indent
            )
        elif key == "passes":
            lines.append(f"{name:34} {len(value)}")
        elif value is not None:
            lines.append(
                f"{name:34} {' '.join(map(str, value)) or 'none' if isinstance(value, list) else value}"
            )
    return lines
