"""Train a model from recordings and their transcripts.

A run that was stopped resumes when the same command is given again.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..config.presets import PRESETS
from ..errors import HsmmasrError
from . import files, options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "corpus",
        type=Path,
        metavar="CORPUS",
        help="a Kaldi folder, Sphinx index, or folder of audio and text",
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="MODEL", help="the model file to write"
    )
    parser.add_argument(
        "--lexicon",
        type=Path,
        metavar="FILE",
        help="pronunciations (default: letters serve as phones)",
    )
    parser.add_argument(
        "--lm",
        type=Path,
        metavar="ARPA",
        help="the language to tune for (default: the transcripts')",
    )
    parser.add_argument(
        "--text",
        type=Path,
        action="append",
        metavar="FILE",
        help="sentences or words for the language model; repeatable",
    )
    parser.add_argument(
        "--dev",
        type=Path,
        metavar="CORPUS",
        help="recordings to tune on (default: a part of CORPUS)",
    )
    parser.add_argument("--preset", choices=list(PRESETS), default="default")
    parser.add_argument(
        "--encoder",
        metavar="NAME",
        help="a Hugging Face name or a folder, for the preset `pretrained`, which it implies",
    )
    parser.add_argument(
        "--augment",
        action="store_true",
        help="also train on the speech in noise, rooms and narrow bands, and cut tightly",
    )
    parser.add_argument(
        "--noise",
        type=Path,
        metavar="FOLDER",
        help="recordings of noise for --augment, which it implies",
    )
    parser.add_argument(
        "--config", type=Path, metavar="FILE.toml", help="settings that override the preset"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a setting that overrides both",
    )
    parser.add_argument(
        "--work",
        type=Path,
        metavar="FOLDER",
        help="keep features and checkpoints here (default: MODEL.work, removed at the end)",
    )
    options.add_language_code(parser)
    options.add_jobs(parser)


def run(arguments: Namespace) -> int:
    from ..runtime.progress import log

    settings = {"lexicon.language": arguments.language} if arguments.language else {}
    for assignment in arguments.set:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise HsmmasrError(f"--set takes KEY=VALUE, not '{assignment}'")
        settings[key.strip()] = value
    files.claim_apart_from(arguments, arguments.output, arguments.corpus, arguments.dev)
    from .. import save_model, train
    from ..kernels.memory import share_one_heap
    from ..training.data.workspace import discard

    share_one_heap()
    names = ("lexicon", "lm", "dev", "preset", "config", "encoder", "text", "augment", "noise")
    work = arguments.work or arguments.output.with_name(f"{arguments.output.name}.work")
    try:
        model = train(
            arguments.corpus,
            settings=settings,
            work=work,
            tiers=arguments.tier,
            channel=arguments.channel,
            jobs=options.workers_of(arguments),
            **{name: getattr(arguments, name) for name in names},
        )
    except HsmmasrError:
        if not any(work.glob("*/index")):  # nothing to resume from
            discard(work)
        raise
    save_model(model, arguments.output)
    if not arguments.work:
        discard(work)
    facts = model.training
    log.info(
        "Wrote %s, trained on %d recordings, %.1f minutes",
        arguments.output,
        facts["utterances"],
        facts["minutes"],
    )
    return options.exit_status(1, len(model.skipped))
