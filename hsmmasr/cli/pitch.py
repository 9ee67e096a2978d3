"""Generate an F0 contour for words or phones from a model with pitch streams.

With --audio, durations come from aligning the text to it, and its own contour is given too.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import files, options


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr pitch`."""
    options.add_model(parser)
    text = parser.add_mutually_exclusive_group(required=True)
    text.add_argument("--text", help="words, or phones for a model trained on phones")
    text.add_argument(
        "--text-file", type=Path, metavar="FILE", help="the same, from a transcript or label file"
    )
    parser.add_argument("--audio", type=Path, metavar="FILE", help="a recording of the text")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE.csv", help="write here, not to standard output"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE.png", help="draw the contour, over the natural one"
    )


def run(arguments: Namespace) -> int:
    """Generate the contour, write it as a table, and draw it if that is asked for."""
    from .. import generate_pitch, plot
    from ..contour import contour_table
    from ..evaluation.plots import check_picture
    from ..formats.corpora.recording import read_transcript, whole_recording
    from ..formats.results.saving import write_or_print
    from ..formats.results.table import format_table
    from ..storage import as_model

    outputs = files.guarded_outputs(arguments)
    if arguments.audio:
        # Listing the recording protects the files that belong to it, such as its transcript.
        outputs.read(lambda: [whole_recording(arguments.audio)])
    if arguments.output:
        outputs.claim(arguments.output)
    if arguments.plot:
        outputs.claim(arguments.plot)
        check_picture(arguments.plot)

    text = arguments.text
    if arguments.text_file:
        text = " ".join(read_transcript(arguments.text_file))
    contour = generate_pitch(as_model(arguments.model), text, arguments.audio)

    write_or_print(arguments.output, format_table(contour_table(contour), arguments.output))
    if arguments.plot:
        plot(contour, path=arguments.plot)
    return options.ALL_DONE
