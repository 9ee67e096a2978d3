"""Fit a trained model to a new speaker or microphone, from a few minutes of speech.

Recordings without a transcript are recognized first, which helps less.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import files, options


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr adapt`."""
    parser.add_argument("corpus", type=Path, metavar="CORPUS", help="recordings of the one speaker")
    options.add_model(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="MODEL", help="the model file to write"
    )
    parser.add_argument(
        "--graph", type=Path, help="to recognize with (default: the model's own language)"
    )
    options.add_language_code(parser)
    options.add_jobs(parser, cluster=False)
    options.add_tier(parser)
    options.add_channel(parser)


def run(arguments: Namespace) -> int:
    """Adapt the model and save it."""
    from .. import adapt, read_corpus, save_model
    from ..runtime.progress import log

    files.check_output_spares_corpora(arguments, arguments.output, arguments.corpus)
    corpus = read_corpus(arguments.corpus, tiers=arguments.tier, channel=arguments.channel)

    model = adapt(
        arguments.model, corpus, arguments.graph, language=arguments.language, jobs=arguments.jobs
    )
    save_model(model, arguments.output)

    log.info(
        "Wrote %s, adapted on %.1f minutes; durations are scaled by %.2f",
        arguments.output,
        model.training["adapted_minutes"],
        model.training["stretch"],
    )
    return options.exit_status(done=1, failed=len(model.skipped))
