"""List a corpus's faults and unknown words, before training or aligning it.

The status is 1 if a recording cannot be used or a word is unknown.
Without -m, English text is checked against the English model, and any other for training.
"""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from . import files, options


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr validate`."""
    parser.add_argument("corpus", type=Path, metavar="CORPUS")
    parser.add_argument(
        "--lexicon",
        type=Path,
        metavar="FILE",
        help="the lexicon to train with, or to add to the model's",
    )
    parser.add_argument(
        "-m",
        "--model",
        type=Path,
        help="check against this model (default: for English, the one in the package)",
    )
    parser.add_argument(
        "--guesses",
        type=Path,
        metavar="FILE",
        help="write guessed pronunciations, to correct and add",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options.add_language_code(parser)
    options.add_jobs(parser, cluster=False)
    options.add_tier(parser)
    options.add_channel(parser)
    options.add_clock(parser)


def run(arguments: Namespace) -> int:
    """Print the findings, and write the guessed pronunciations if they are asked for."""
    from ..formats.outputs import write_output
    from ..validator import format_findings, format_guesses, validate

    if arguments.guesses:
        files.check_output_spares_corpora(arguments, arguments.guesses, arguments.corpus)

    findings = validate(
        arguments.corpus,
        model=arguments.model,
        lexicon=arguments.lexicon,
        language=arguments.language,
        jobs=arguments.jobs,
        tiers=arguments.tier,
        channel=arguments.channel,
    )

    if arguments.guesses:
        write_output(arguments.guesses, format_guesses(findings))
    if arguments.json:
        print(json.dumps(asdict(findings), ensure_ascii=False))
    else:
        print(format_findings(findings))

    return options.exit_status(
        done=findings.recordings - len(findings.faults),
        failed=len(findings.faults) + len(findings.unknown),
    )
