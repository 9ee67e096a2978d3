"""Measure aligned boundaries against corrected TextGrids."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options

# The text names this many files with the largest errors. JSON lists them all.
_WORST_FILES_SHOWN = 5


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr compare-alignments`."""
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
    """Print a table of the boundary errors of words and phones, and the worst files."""
    from .. import compare_alignments
    from ..formats.results.table import format_columns

    report = compare_alignments(
        arguments.reference,
        arguments.aligned,
        word_tier=arguments.word_tier,
        phone_tier=arguments.phone_tier,
    )
    if arguments.json:
        print(json.dumps(report, ensure_ascii=False))
        return options.ALL_DONE

    rows = []
    file_means_by_tier = {}
    for tier, summary in report.items():
        file_means_by_tier[tier] = summary.pop("files")
        rows.append({"tier": tier, **summary})
    print(format_columns(rows))

    for tier, file_means in file_means_by_tier.items():
        if len(file_means) > 1:
            worst_files = list(file_means.items())[:_WORST_FILES_SHOWN]
            print(
                f"Worst {tier}:", ", ".join(f"{name} ({mean:g} ms)" for name, mean in worst_files)
            )
    return options.ALL_DONE
