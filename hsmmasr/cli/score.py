"""Count the errors of a hypothesis against its reference."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("reference", type=Path, metavar="REFERENCE", help="a corpus, or text, trn, CTM or JSON lines")
    parser.add_argument("hypothesis", type=Path, metavar="HYPOTHESIS", help="the output of `recognize`")
    parser.add_argument("--exact", action="store_true", help="count letter case and punctuation too")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: Namespace) -> int:
    from .. import score

    counts = score(arguments.reference, arguments.hypothesis, exact=arguments.exact)
    print(json.dumps(counts.as_object()) if arguments.json else counts)
    return options.ALL_DONE
