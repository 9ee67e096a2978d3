"""Recognize words or phones in recordings."""

from __future__ import annotations

import contextlib
import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import HsmmasrError
from ..formats.results.forms import DRAFTS, form_named
from ..formats.results.result import WRITERS, Result
from . import options

if TYPE_CHECKING:
    from ..formats.corpora.utterance import Utterance
    from ..formats.results.failure import Failure
    from ..recognizer import Recognizer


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
        type=form_named,
        choices=[*WRITERS, *DRAFTS],
        help="json and ctm hold times; the last four are drafts to correct (default: text, or the draft that -o names)",
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="write here; a folder for the drafts of several recordings"
    )
    parser.add_argument("--nbest", type=int, default=1, metavar="N", help="the N best distinct texts (text and json)")
    parser.add_argument(
        "--rejection", type=float, metavar="C", help="with a grammar, reject below this confidence; 0 never does"
    )
    parser.add_argument("--ipa", action="store_true", help="write English phones in IPA, not ARPAbet")
    lattices = parser.add_argument_group("lattices")
    lattices.add_argument("--lattices", type=Path, metavar="FOLDER", help="also write each utterance's word lattice")
    lattices.add_argument("--lattice-format", choices=["slf", "openfst"], default="slf", help="default: HTK's slf")
    lattices.add_argument("--lattice-beam", type=float, metavar="X", help="keep paths this far below the best")
    lattices.add_argument(
        "--minimum-risk", action=BooleanOptionalAction, help="choose the words with the fewest expected errors"
    )
    live = parser.add_argument_group("standard input")
    live.add_argument(
        "--rate", type=int, metavar="HZ", help="the audio is headerless 16-bit mono at this rate, not WAV"
    )
    live.add_argument("--pause", type=float, default=0.6, metavar="SECONDS", help="the silence that ends an utterance")
    live.add_argument("--partials", action="store_true", help="show guesses on standard error as they change")
    options.add_jobs(parser)
    options.add_language(parser, saved_graph=True)
    options.add_search(parser)


def run(arguments: Namespace) -> int:
    from .. import Failure, Recognizer
    from ..formats.atomic import check_writable, write_text
    from ..formats.corpora.corpus import read_inputs
    from ..formats.results.drafts import Drafts
    from ..formats.results.listing import result_texts
    from ..runtime.progress import log
    from ..storage import as_model

    named = arguments.output and arguments.output.suffix.lower()[1:]
    arguments.format = arguments.format or (named if named in DRAFTS else "text")
    if arguments.nbest > 1 and arguments.format not in ("text", "json"):
        raise HsmmasrError(f"{arguments.format} holds one hypothesis an utterance; --nbest needs text or json")
    if arguments.output and arguments.format not in DRAFTS:
        check_writable(arguments.output)
    live = Path("-") in arguments.inputs
    if live and (len(arguments.inputs) > 1 or arguments.nbest > 1 or arguments.lattices):
        raise HsmmasrError("standard input goes alone, without other inputs, --nbest or --lattices")
    if arguments.lattices:
        check_writable(arguments.lattices / "lattice")
    if live and arguments.format in DRAFTS:
        raise HsmmasrError(f"{arguments.format} is written for files, not for standard input")
    model, utterances = as_model(arguments.model, arguments.graph), [] if live else read_inputs(arguments.inputs)
    form, clock = arguments.format, arguments.clock
    drafts = Drafts(utterances, form, arguments.output, clock) if form in DRAFTS else None
    graph = options.graph_of(arguments, model)
    given = {name: getattr(arguments, name) for name in ("rejection", "minimum_risk", "lattice_beam", "ipa")}
    recognizer = Recognizer(model, graph, **given, **options.search_of(arguments))
    outcomes = _listen(recognizer, arguments) if live else _recognize(recognizer, utterances, arguments)
    texts, failed = [], 0
    for outcome in drafts.write(outcomes) if drafts else result_texts(utterances, outcomes, form, clock):
        if isinstance(outcome, Failure):
            log.error("%s", outcome.message)
            failed += 1
        elif arguments.output:
            texts.append(outcome)
        else:
            print(outcome, end="", flush=True)
    if texts or (live and arguments.output and not arguments.output.exists()):
        write_text(arguments.output, "".join(texts))
    return options.exit_status(len(utterances) - failed, failed)


def _recognize(recognizer: Recognizer, utterances: list[Utterance], arguments: Namespace) -> Iterator[Result | Failure]:
    from ..formats.atomic import inside, write_text
    from ..formats.results.lattice import lattice_texts

    folder, jobs = arguments.lattices, options.workers_of(arguments)
    for outcome in recognizer.recognize_all(utterances, nbest=arguments.nbest, lattice=bool(folder), jobs=jobs):
        if isinstance(outcome, Result) and outcome.lattice:
            for suffix, text in lattice_texts(outcome.id, outcome.lattice, arguments.lattice_format).items():
                write_text(inside(folder, outcome.id, suffix), text)
        yield outcome


def _listen(recognizer: Recognizer, arguments: Namespace) -> Iterator[Result]:
    """Ctrl-C is how live input ends, so it loses nothing."""
    from ..formats.audio.files import one_channel
    from ..formats.audio.pipe import read_pipe

    rate, blocks = read_pipe(sys.stdin.buffer, arguments.rate)
    stream, shown = recognizer.stream(rate, pause=arguments.pause), ""
    with contextlib.suppress(KeyboardInterrupt):
        for block in blocks:
            yield from stream.accept(one_channel(block, arguments.channel))
            if arguments.partials and stream.partial and stream.partial.text not in ("", shown):
                shown = stream.partial.text
                print(f"... {shown}", file=sys.stderr, flush=True)
    yield from stream.finish()
