"""Count the errors of a hypothesis against its reference."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr score`."""
    options.add_scoring(parser)
    parser.add_argument(
        "hypothesis", type=Path, metavar="HYPOTHESIS", help="the output of `recognize`"
    )
    parser.add_argument("--speakers", action="store_true", help="add a table by speaker")
    parser.add_argument(
        "--alignments", action="store_true", help="show each utterance that has errors"
    )
    parser.add_argument(
        "--confusions", type=int, default=0, metavar="N", help="list the N commonest errors"
    )
    options.add_tier(parser)


def run(arguments: Namespace) -> int:
    """Score the hypothesis and print the report."""
    from .. import score_report
    from ..evaluation.details import format_score_report

    report = score_report(
        arguments.reference,
        arguments.hypothesis,
        confusions=arguments.confusions,
        speakers=arguments.speakers,
        alignments=arguments.alignments,
        exact=arguments.exact,
        characters=arguments.characters,
        phone_map=arguments.phone_map,
        ignore=arguments.ignore,
        language=arguments.language,
        phones=arguments.phones,
        model=arguments.model,
        tiers=arguments.tier,
    )

    if arguments.json:
        print(json.dumps(report, ensure_ascii=False))
    else:
        print(format_score_report(report))
    return options.ALL_DONE
