"""Count the errors of a hypothesis against its reference."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from . import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_scoring(parser)
    parser.add_argument("hypothesis", type=Path, metavar="HYPOTHESIS", help="the output of `recognize`")
    parser.add_argument("--speakers", action="store_true", help="add a table by speaker")
    parser.add_argument("--alignments", action="store_true", help="show each utterance that has errors")
    parser.add_argument("--confusions", type=int, default=0, metavar="N", help="list the N commonest errors")


def run(arguments: Namespace) -> int:
    from ..evaluation import details
    from ..evaluation.comparison import error_interval
    from ..evaluation.error_counts import ErrorCounts
    from ..evaluation.scoring import as_transcripts, counts_of, pair_up
    from ..formats.results.table import format_columns
    from ..scorer import scoring_rules

    reference = as_transcripts(arguments.reference)
    (pairs,) = pair_up(reference, [arguments.hypothesis], scoring_rules(**options.scoring_of(arguments)))
    counts = counts_of(pairs)
    total, (low, high) = sum(counts.values(), ErrorCounts()), error_interval(list(counts.values()))
    report: dict[str, Any] = {
        **total.as_object(),
        "interval": [round(low, 2), round(high, 2)],
        "utterances": len(counts),
    }
    sections = []
    wanted = arguments.alignments or arguments.confusions
    alignments = {name: details.align_tokens(*pairs[name]) for name in pairs if wanted and counts[name].errors}
    if arguments.alignments:
        report["alignments"] = alignments
        sections += [f"{name}\n{details.format_alignment(each)}" for name, each in alignments.items()]
    if arguments.confusions:
        commonest = details.confusions(alignments.values(), arguments.confusions)
        report["confusions"] = [
            {"count": n, "reference": said or "", "hypothesis": heard or ""} for (said, heard), n in commonest
        ]
        sections.append(format_columns(report["confusions"]))
    if arguments.speakers:
        speakers = details.by_speaker(counts, reference.speakers)
        report["speakers"] = [{"speaker": name, **each.as_object()} for name, each in speakers.items()]
        sections.append(format_columns(report["speakers"]))
    sections.append(
        f"{total}\n95% interval of the error rate: {low:.2f}% to {high:.2f}%, over {len(counts)} utterances"
    )
    print(json.dumps(report, ensure_ascii=False) if arguments.json else "\n\n".join(filter(None, sections)))
    return options.ALL_DONE
