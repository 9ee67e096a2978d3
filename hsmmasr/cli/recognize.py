"""Recognize words or phones in recordings."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..errors import HsmmasrError
from ..formats.results import WRITERS
from . import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", type=Path, nargs="+", metavar="INPUT", help="an audio file, a folder or a corpus")
    options.add_model(parser)
    parser.add_argument("--format", choices=list(WRITERS), default="text", help="json and ctm hold times")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write here, not to standard output")
    parser.add_argument("--nbest", type=int, default=1, metavar="N", help="the N best distinct texts (text and json)")
    options.add_jobs(parser)
    options.add_language(parser, saved_graph=True)
    options.add_search(parser)


def run(arguments: Namespace) -> int:
    from .. import Failure, Recognizer, load_model
    from ..formats.atomic import check_writable, write_text
    from ..formats.corpus import read_inputs
    from ..progress import log

    if arguments.nbest > 1 and arguments.format not in ("text", "json"):
        raise HsmmasrError(f"{arguments.format} holds one hypothesis an utterance; --nbest needs text or json")
    if arguments.output:
        check_writable(arguments.output)
    model, utterances = load_model(arguments.model), read_inputs(arguments.inputs)
    recognizer = Recognizer(model, options.graph_of(arguments, model), **options.search_of(arguments))
    texts, failed = [], 0
    for outcome in recognizer.recognize_all(utterances, nbest=arguments.nbest, jobs=arguments.jobs):
        if isinstance(outcome, Failure):
            log.error("%s", outcome.message)
            failed += 1
        elif arguments.output:
            texts.append(WRITERS[arguments.format](outcome))
        else:
            print(WRITERS[arguments.format](outcome), end="", flush=True)
    if texts:
        write_text(arguments.output, "".join(texts))
    return options.exit_status(len(utterances) - failed, failed)
