"""Count the errors of a hypothesis against its reference."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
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

    turns = parser.add_argument_group("who speaks when")
    turns.add_argument(
        "--diarization",
        action="store_true",
        help="score the speakers' turns, not the words (default: if a side is RTTM)",
    )
    turns.add_argument(
        "--collar",
        type=float,
        default=0.25,
        metavar="SECONDS",
        help="leave out this much on either side of a true boundary (default: %(default)s)",
    )
    turns.add_argument("--overlap", action="store_true", help="score overlapping speech too")


def run(arguments: Namespace) -> int:
    """Score the hypothesis and print the report."""
    suffixes = {arguments.reference.suffix.lower(), arguments.hypothesis.suffix.lower()}
    if arguments.diarization or ".rttm" in suffixes:
        _score_turns(arguments)
    else:
        _score_words(arguments)
    return options.ALL_DONE


def _score_turns(arguments: Namespace) -> None:
    from .. import score_diarization

    errors = score_diarization(
        arguments.reference,
        arguments.hypothesis,
        collar=arguments.collar,
        overlap=arguments.overlap,
        tiers=arguments.tier,
    )

    if arguments.json:
        figures = {"error_rate": errors.error_rate, **asdict(errors)}
        print(json.dumps({name: round(value, 3) for name, value in figures.items()}))
    else:
        overlap = "scored" if arguments.overlap else "left out"
        print(f"{errors}\nThe collar is {arguments.collar:g} s, and overlap is {overlap}.")


def _score_words(arguments: Namespace) -> None:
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
