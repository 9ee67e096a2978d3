"""Count the errors of a hypothesis against its reference."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options


def add_arguments(parser: ArgumentParser) -> None:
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


def run(arguments: Namespace) -> int:
    from .. import ErrorCounts, score_report
    from ..evaluation.details import format_alignment
    from ..formats.results.table import format_columns

    wanted = {name: getattr(arguments, name) for name in ("speakers", "alignments", "confusions")}
    report = score_report(
        arguments.reference, arguments.hypothesis, **wanted, **options.scoring_of(arguments)
    )
    if arguments.json:
        print(json.dumps(report, ensure_ascii=False))
        return options.ALL_DONE

    sections = [
        f"{name}\n{format_alignment(pairs)}" for name, pairs in report.get("alignments", {}).items()
    ]
    sections += [format_columns(report.get(table, [])) for table in ("confusions", "speakers")]

    total = ErrorCounts(
        **{name: report[name] for name in ("correct", "substituted", "deleted", "inserted")}
    )
    low, high = report["interval"]
    interval = f"95% interval of the error rate: {low:.2f}% to {high:.2f}%, over {report['utterances']} utterances"
    sections.append(f"{total}\n{interval}")
    print("\n\n".join(filter(None, sections)))
    return options.ALL_DONE
