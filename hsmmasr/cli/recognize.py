"""Recognize words or phones in recordings."""

from __future__ import annotations

import contextlib
import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import HsmmasrError
from ..formats.results.forms import DRAFT_FORMS, canonical_form, form_from_suffix
from ..formats.results.result import RESULT_FORMATTERS
from ..types.result import Result
from . import files, options

if TYPE_CHECKING:
    from ..formats.results.saving import LatticeWriter
    from ..recognizer import Recognizer
    from ..types.result import Failure
    from ..types.utterance import Utterance


def add_arguments(parser: ArgumentParser) -> None:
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
        choices=[*RESULT_FORMATTERS, *DRAFT_FORMS],
        help="json and ctm hold times; the last four are drafts to correct (default: what -o names, or text)",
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
    options.add_jobs(parser)
    options.add_language(parser, saved_graph=True)
    options.add_search(parser)


def run(arguments: Namespace) -> int:
    from .. import Recognizer
    from ..formats.corpora.corpus import read_inputs
    from ..formats.results.saving import LatticeWriter, ResultWriter
    from ..runtime.progress import log
    from ..storage import as_model

    is_live = Path("-") in arguments.inputs
    form = (
        arguments.format
        or form_from_suffix(arguments.output, [*RESULT_FORMATTERS, *DRAFT_FORMS])
        or "text"
    )
    _check_arguments(arguments, form, is_live)

    outputs = files.outputs_of(arguments)
    utterances = (
        []
        if is_live
        else outputs.read(lambda: read_inputs(arguments.inputs, options.selection_of(arguments)))
    )
    writer = ResultWriter(outputs, utterances, arguments.output, form, arguments.clock)
    lattices = None
    if arguments.lattices:
        lattices = LatticeWriter(outputs, utterances, arguments.lattices, arguments.lattice_format)

    model = as_model(arguments.model, arguments.graph)
    graph = options.graph_of(arguments, model)
    given = {
        name: getattr(arguments, name)
        for name in ("rejection", "minimum_risk", "lattice_beam", "ipa")
    }
    recognizer = Recognizer(model, graph, **given, **options.search_of(arguments))

    outcomes = (
        _listen(recognizer, arguments)
        if is_live
        else _recognize(recognizer, utterances, lattices, arguments)
    )
    failed = 0
    for failure in writer.write(outcomes):
        log.error("%s", failure.message)
        failed += 1
    return options.exit_status(len(utterances) - failed, failed)


def _check_arguments(arguments: Namespace, form: str, is_live: bool) -> None:
    from ..runtime.progress import log

    if arguments.nbest > 1 and form not in ("text", "json"):
        raise HsmmasrError(f"{form} holds one hypothesis an utterance; --nbest needs text or json")
    if is_live and (len(arguments.inputs) > 1 or arguments.nbest > 1 or arguments.lattices):
        raise HsmmasrError("standard input goes alone, without other inputs, --nbest or --lattices")
    if is_live and form in DRAFT_FORMS:
        raise HsmmasrError(f"{form} is written for files, not for standard input")

    other_form = form_from_suffix(
        arguments.output, ("csv", "tsv", "lab", "stm", "cha", "docx", "xlsx")
    )
    if other_form and not arguments.format:
        log.warning(
            "%s: results cannot be written as %s, so it gets plain text",
            arguments.output,
            other_form,
        )


def _recognize(
    recognizer: Recognizer,
    utterances: list[Utterance],
    lattices: LatticeWriter | None,
    arguments: Namespace,
) -> Iterator[Result | Failure]:
    jobs = options.workers_of(arguments)
    for outcome in recognizer.recognize_all(
        utterances, nbest=arguments.nbest, lattice=bool(lattices), jobs=jobs
    ):
        # The result goes first, so that a stopped run has no lattice without its words.
        yield outcome
        if lattices and isinstance(outcome, Result):
            lattices.write(outcome)


def _listen(recognizer: Recognizer, arguments: Namespace) -> Iterator[Result]:
    """Ctrl-C is how live input ends, so it loses nothing."""
    from ..formats.audio.channels import select_channel
    from ..formats.audio.pipe import read_pipe

    rate, blocks = read_pipe(sys.stdin.buffer, arguments.rate)
    stream, shown = recognizer.stream(rate, pause=arguments.pause), ""
    with contextlib.suppress(KeyboardInterrupt):
        for block in blocks:
            yield from stream.accept(select_channel(block, arguments.channel))
            if arguments.partials and stream.partial and stream.partial.text not in ("", shown):
                shown = stream.partial.text
                print(f"... {shown}", file=sys.stderr, flush=True)
    yield from stream.finish()
