"""Show what a model, a graph or an index holds."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr info`."""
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
    """Print the file's description."""
    from ..description import describe, format_description, load_any

    description = describe(load_any(arguments.file or arguments.model))
    if arguments.json:
        print(json.dumps(description, ensure_ascii=False))
    else:
        print(format_description(description))
    return options.ALL_DONE
