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
    """Declare the arguments of `hsmmasr train`."""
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
        help="a Hugging Face name, a folder or an earlier model; without a preset, `pretrained`",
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
    options.add_tier(parser)
    options.add_channel(parser)
    options.add_clock(parser)


def run(arguments: Namespace) -> int:
    """Train the model and save it. The work folder stays if the run can be resumed."""
    settings = _setting_overrides(arguments)
    files.check_output_spares_corpora(
        arguments,
        arguments.output,
        arguments.corpus,
        arguments.dev,
        other_inputs=_further_input_files(arguments),
    )

    # These take a while to import, so the arguments are checked first.
    from .. import save_model, train
    from ..kernels.memory import share_one_heap
    from ..runtime.progress import log
    from ..training.data.work_folder import discard_work_folder

    share_one_heap()
    work_folder = arguments.work or arguments.output.with_name(f"{arguments.output.name}.work")
    try:
        model = train(
            arguments.corpus,
            lexicon=arguments.lexicon,
            lm=arguments.lm,
            dev=arguments.dev,
            preset=arguments.preset,
            config=arguments.config,
            settings=settings,
            encoder=arguments.encoder,
            text=arguments.text,
            augment=arguments.augment,
            noise=arguments.noise,
            work=work_folder,
            jobs=options.open_workers(arguments),
            tiers=arguments.tier,
            channel=arguments.channel,
        )
    except HsmmasrError:
        is_resumable = any(work_folder.glob("*/index"))
        if not is_resumable:
            discard_work_folder(work_folder)
        raise

    save_model(model, arguments.output)
    if not arguments.work:
        discard_work_folder(work_folder)

    log.info(
        "Wrote %s, trained on %d recordings, %.1f minutes",
        arguments.output,
        model.training["utterances"],
        model.training["minutes"],
    )

    # To leave out a doubtful transcript is a judgement, which should not stop a script.
    failed = set(model.skipped) - set(model.training.get("mistranscribed", ()))
    return options.exit_status(done=1, failed=len(failed))


def _setting_overrides(arguments: Namespace) -> dict[str, str]:
    """Return the settings that --language and --set give, by their dotted names."""
    settings = {}
    if arguments.language:
        settings["lexicon.language"] = arguments.language

    for assignment in arguments.set:
        key, equals_sign, value = assignment.partition("=")
        if not equals_sign:
            raise HsmmasrError(f"--set takes KEY=VALUE, not '{assignment}'")
        settings[key.strip()] = value
    return settings


def _further_input_files(arguments: Namespace) -> list[Path]:
    """Return the recordings of --noise, and the file or the files of --encoder."""
    from ..formats.audio.media_types import is_media

    paths: list[Path] = []
    if arguments.noise:
        paths += filter(is_media, Path(arguments.noise).rglob("*"))
    if arguments.encoder:
        if Path(arguments.encoder).is_file():
            paths.append(Path(arguments.encoder))
        paths += Path(arguments.encoder).glob("*.json")
        paths += Path(arguments.encoder).glob("*.safetensors")
    return paths
