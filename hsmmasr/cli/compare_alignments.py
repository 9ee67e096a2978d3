"""Measure aligned boundaries against corrected TextGrids."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options

_WORST_FILES = 5


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "reference",
        type=Path,
        metavar="REFERENCE",
        help="a corrected TextGrid, or a folder of them",
    )
    parser.add_argument(
        "aligned", type=Path, metavar="ALIGNED", help="what `align` wrote, as TextGrid or JSON"
    )
    parser.add_argument(
        "--word-tier", metavar="NAME", help="the reference's tier of words (default: by its name)"
    )
    parser.add_argument(
        "--phone-tier", metavar="NAME", help="the reference's tier of phones (default: by its name)"
    )
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object, with the mean of every file"
    )


def run(arguments: Namespace) -> int:
    from .. import compare_alignments
    from ..formats.results.table import format_columns

    tiers = {"word_tier": arguments.word_tier, "phone_tier": arguments.phone_tier}
    report = compare_alignments(arguments.reference, arguments.aligned, **tiers)
    if arguments.json:
        print(json.dumps(report, ensure_ascii=False))
        return options.ALL_DONE
    files = {kind: list(figures.pop("files").items()) for kind, figures in report.items()}
    print(format_columns([{"tier": kind} | figures for kind, figures in report.items()]))
    for kind, means in files.items():
        if len(means) > 1:
            print(
                f"Worst {kind}:",
                ", ".join(f"{name} ({mean:g} ms)" for name, mean in means[:_WORST_FILES]),
            )
    return options.ALL_DONE
