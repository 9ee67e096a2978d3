"""Generate an F0 contour for words or phones from a model with pitch streams.

With --audio, durations come from aligning the text to it, and its own contour is given too.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import files, options


def add_arguments(parser: ArgumentParser) -> None:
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
    from .. import generate_pitch, plot
    from ..evaluation.plots import check_picture
    from ..formats.corpora.recording import read_transcript, whole_recording
    from ..formats.results.saving import write_or_print
    from ..formats.results.table import format_table
    from ..storage import as_model

    outputs = files.outputs_of(arguments)
    if arguments.audio:
        outputs.read(lambda: [whole_recording(arguments.audio)])
    for path in filter(None, (arguments.output, arguments.plot)):
        outputs.claim(path)
    if arguments.plot:
        check_picture(arguments.plot)

    text = " ".join(read_transcript(arguments.text_file)) if arguments.text_file else arguments.text
    contour = generate_pitch(as_model(arguments.model), text, arguments.audio)
    rows = [
        {"time": round(time, 4), "phone": "", "f0": round(f0, 2)}
        for time, f0 in zip(contour.times.tolist(), contour.f0.tolist(), strict=True)
    ]
    for phone in contour.phones:
        for row in rows[slice(*contour.times.searchsorted([phone.start, phone.end]))]:
            row["phone"] = phone.text
    if contour.natural is not None:
        rows = [
            row | {"natural_f0": round(f0, 2)}
            for row, f0 in zip(rows, contour.natural.tolist(), strict=True)
        ]
    write_or_print(arguments.output, format_table(rows, arguments.output))
    if arguments.plot:
        plot(contour, path=arguments.plot)
    return options.ALL_DONE
