"""Find who speaks when, in any language."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..formats.results.forms import TURN_FORMS, canonical_form
from . import files, options


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr diarize`."""
    parser.add_argument(
        "inputs", type=Path, nargs="+", metavar="INPUT", help="an audio file, a folder or a corpus"
    )
    parser.add_argument(
        "--format",
        type=canonical_form,
        choices=TURN_FORMS,
        help="the last two have a tier for each speaker (default: what -o names, or rttm)",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write here; a folder for the tiers of several recordings",
    )
    options.add_speakers(parser, optional=False)
    options.add_jobs(parser)
    options.add_tier(parser)
    options.add_channel(parser)


def run(arguments: Namespace) -> int:
    """Diarize the inputs, and write each recording's turns as soon as they are known."""
    from ..formats.corpora.corpus import read_inputs
    from ..formats.corpora.voices import whole_recordings
    from ..formats.results.saving import DiarizationWriter
    from ..formats.selection import Selection
    from ..runtime.progress import log

    outputs = files.guarded_outputs(arguments)
    selection = Selection.of((), arguments.channel)
    recordings = whole_recordings(outputs.read(lambda: read_inputs(arguments.inputs, selection)))
    diarizer = options.make_diarizer(arguments, outputs)
    writer = DiarizationWriter(outputs, recordings, arguments.output, arguments.format)

    failed = 0
    outcomes = diarizer.diarize_all(recordings, jobs=options.open_workers(arguments))
    for failure in writer.write(outcomes):
        log.error("%s", failure.message)
        failed += 1
    return options.exit_status(done=len(recordings) - failed, failed=failed)
