"""Recognize words or phones in recordings."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import HsmmasrError
from ..formats.results.forms import DRAFT_FORMS, canonical_form, form_from_suffix
from ..formats.results.result import RESULT_FORMATTERS
from ..types.result import Result
from . import files, options

if TYPE_CHECKING:
    from ..diarizer import Diarizer
    from ..formats.results.saving import LatticeWriter
    from ..recognizer import Recognizer
    from ..types.result import Failure
    from ..types.utterance import Utterance

_FORMATS = [*RESULT_FORMATTERS, *DRAFT_FORMS]
# An output with one of these suffixes gets plain text, which deserves a warning.
_UNSUPPORTED_FORMATS = ("csv", "tsv", "lab", "stm", "cha", "docx", "xlsx")


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr recognize`."""
    parser.add_argument(
        "inputs",
        type=Path,
        nargs="+",
        metavar="INPUT",
        help="an audio file, a folder, a corpus, or - for live audio on standard input",
    )
    options.add_model(parser)
    parser.add_argument(
        "--format",
        type=canonical_form,
        choices=_FORMATS,
        help="json and ctm hold times; the last five are drafts to check "
        "(default: what -o names, or text)",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write here; a folder for the drafts of several recordings",
    )
    parser.add_argument(
        "--nbest",
        type=int,
        default=1,
        metavar="N",
        help="the N best distinct texts (text and json)",
    )
    parser.add_argument(
        "--rejection",
        type=float,
        metavar="C",
        help="with a grammar, reject below this confidence; 0 never does",
    )
    parser.add_argument(
        "--ipa", action="store_true", help="write English phones in IPA, not ARPAbet"
    )

    lattices = parser.add_argument_group("lattices")
    lattices.add_argument(
        "--lattices", type=Path, metavar="FOLDER", help="also write each utterance's word lattice"
    )
    lattices.add_argument(
        "--lattice-format", choices=["slf", "openfst"], default="slf", help="default: HTK's slf"
    )
    lattices.add_argument(
        "--lattice-beam", type=float, metavar="X", help="keep paths this far below the best"
    )
    lattices.add_argument(
        "--minimum-risk",
        action=BooleanOptionalAction,
        help="choose the words with the fewest expected errors",
    )

    live = parser.add_argument_group("standard input")
    live.add_argument(
        "--rate",
        type=int,
        metavar="HZ",
        help="the audio is headerless 16-bit mono at this rate, not WAV",
    )
    live.add_argument(
        "--pause",
        type=float,
        default=0.6,
        metavar="SECONDS",
        help="the silence that ends an utterance",
    )
    live.add_argument(
        "--partials", action="store_true", help="show guesses on standard error as they change"
    )

    options.add_speakers(parser, optional=True)
    options.add_jobs(parser)
    options.add_graph_sources(parser, saved_graph=True)
    options.add_search_settings(parser)
    options.add_tier(parser)
    options.add_channel(parser)
    options.add_clock(parser)
    options.add_line_width(parser)


def run(arguments: Namespace) -> int:
    """Recognize the inputs or standard input, and write each result as soon as it is known."""
    from .. import Recognizer
    from ..formats.corpora.corpus import read_inputs
    from ..formats.corpora.voices import whole_recordings
    from ..formats.results.saving import LatticeWriter, ResultWriter
    from ..formats.selection import Selection
    from ..runtime.progress import log

    is_live = Path("-") in arguments.inputs
    format_name = arguments.format or form_from_suffix(arguments.output, _FORMATS) or "text"
    _check_arguments(arguments, format_name, is_live=is_live)

    outputs = files.guarded_outputs(arguments)
    utterances = []
    if not is_live:
        selection = Selection.of(arguments.tier, arguments.channel)
        utterances = outputs.read(lambda: read_inputs(arguments.inputs, selection))

    diarizer = None
    if _diarizes(arguments):
        utterances = whole_recordings(utterances)
        diarizer = options.make_diarizer(arguments, outputs)

    # The writers claim their files now, so that a clash is reported before the work starts.
    writer = ResultWriter(
        outputs, utterances, arguments.output, format_name, arguments.clock, arguments.line_width
    )
    lattice_writer = None
    if arguments.lattices:
        lattice_writer = LatticeWriter(
            outputs, utterances, arguments.lattices, arguments.lattice_format
        )

    model, graph = options.load_model_and_graph(arguments)
    recognizer = Recognizer(
        model,
        graph,
        beam=arguments.beam,
        max_active=arguments.max_active,
        duration_weight=arguments.duration_weight,
        lm_weight=arguments.lm_weight,
        insertion_penalty=arguments.insertion_penalty,
        rejection=arguments.rejection,
        minimum_risk=arguments.minimum_risk,
        lattice_beam=arguments.lattice_beam,
        ipa=arguments.ipa,
    )

    outcomes: Iterator[Result | Failure]
    if is_live:
        outcomes = _recognize_standard_input(recognizer, arguments)
    else:
        outcomes = _recognize_files(recognizer, diarizer, utterances, lattice_writer, arguments)

    failed = 0
    for failure in writer.write(outcomes):
        log.error("%s", failure.message)
        failed += 1
    return options.exit_status(done=len(utterances) - failed, failed=failed)


def _diarizes(arguments: Namespace) -> bool:
    """Return whether speakers are wanted. Their number or their voices say so too."""
    return bool(arguments.diarize or arguments.voices or arguments.num_speakers is not None)


def _check_arguments(arguments: Namespace, format_name: str, *, is_live: bool) -> None:
    """Refuse arguments that do not go together, and warn of a misleading output suffix."""
    from ..runtime.progress import log

    if arguments.nbest > 1 and format_name not in ("text", "json"):
        raise HsmmasrError(
            f"{format_name} holds one hypothesis an utterance; --nbest needs text or json"
        )
    if is_live and (len(arguments.inputs) > 1 or arguments.nbest > 1 or arguments.lattices):
        raise HsmmasrError("standard input goes alone, without other inputs, --nbest or --lattices")
    if _diarizes(arguments) and (is_live or arguments.nbest > 1 or arguments.lattices):
        raise HsmmasrError("--diarize needs files, and goes without --nbest and --lattices")
    if is_live and format_name in DRAFT_FORMS:
        raise HsmmasrError(f"{format_name} is written for files, not for standard input")

    unsupported_format = form_from_suffix(arguments.output, _UNSUPPORTED_FORMATS)
    if unsupported_format and not arguments.format:
        log.warning(
            "%s: results cannot be written as %s, so it gets plain text",
            arguments.output,
            unsupported_format,
        )


def _recognize_files(
    recognizer: Recognizer,
    diarizer: Diarizer | None,
    utterances: list[Utterance],
    lattice_writer: LatticeWriter | None,
    arguments: Namespace,
) -> Iterator[Result | Failure]:
    """Yield each utterance's outcome, and then write its lattice if there is a writer for it."""
    outcomes = recognizer.recognize_all(
        utterances,
        nbest=arguments.nbest,
        lattice=lattice_writer is not None,
        diarizer=diarizer,
        jobs=options.open_workers(arguments),
    )
    for outcome in outcomes:
        # The result goes first, so that a stopped run has no lattice without its words.
        yield outcome
        if lattice_writer and isinstance(outcome, Result):
            lattice_writer.write(outcome)


def _recognize_standard_input(recognizer: Recognizer, arguments: Namespace) -> Iterator[Result]:
    """Yield the result of each utterance of live audio as it ends."""
    from ..formats.audio.channels import select_channel
    from ..formats.audio.pipe import read_pipe

    sample_rate, blocks = read_pipe(sys.stdin.buffer, arguments.rate)
    stream = recognizer.stream(sample_rate, pause=arguments.pause)

    # Ctrl-C is the usual way to end live input, so the last utterance is still finished.
    last_partial = ""
    with suppress(KeyboardInterrupt):
        for block in blocks:
            yield from stream.accept(select_channel(block, arguments.channel))

            partial = stream.partial
            if arguments.partials and partial and partial.text not in ("", last_partial):
                last_partial = partial.text
                print(f"... {last_partial}", file=sys.stderr, flush=True)
    yield from stream.finish()
