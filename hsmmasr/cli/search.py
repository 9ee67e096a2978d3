"""Find words and phrases in recordings, also those that the model has never seen.

Each place is listed with the probability that it is right, best first. Save an index to ask again at once.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import HsmmasrError
from ..formats.results.forms import canonical_form
from . import files, options

if TYPE_CHECKING:
    from ..index import Index
    from ..types.utterance import Utterance

_LISTS, _MARKED = ("json", "csv"), ("textgrid", "eaf")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        type=Path,
        nargs="+",
        metavar="INPUT",
        help="an audio file, a folder or a corpus; or a saved index",
    )
    options.add_model(parser)
    parser.add_argument(
        "--for",
        dest="wanted",
        action="extend",
        nargs="+",
        default=[],
        metavar="WORD",
        help="a word, or a phrase in quotes",
    )
    parser.add_argument(
        "--keywords", type=Path, metavar="FILE", help="a word or a phrase on each line"
    )
    parser.add_argument(
        "--save-index", type=Path, metavar="FILE", help="give this as the INPUT of later searches"
    )
    parser.add_argument(
        "--min-confidence",
        type=float,
        default=0.01,
        metavar="C",
        help="list none below (default: 0.01)",
    )
    parser.add_argument(
        "--format",
        type=canonical_form,
        choices=[*_LISTS, *_MARKED],
        help="default: json lines, or what -o names",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write here; a folder for textgrid or eaf of several recordings",
    )
    options.add_jobs(parser)
    options.add_language(parser, saved_graph=True)
    options.add_search(parser)


def run(arguments: Namespace) -> int:
    from .. import load_index, save_index
    from ..formats.archive import archive_kind
    from ..formats.corpora.corpus import read_inputs
    from ..formats.language.word_list import read_phrases
    from ..formats.outputs import back_up
    from ..formats.results.saving import HitWriter
    from ..recognizer import IndexingStopped
    from ..runtime.progress import log

    keywords = [
        *arguments.wanted,
        *(read_phrases(arguments.keywords) if arguments.keywords else ()),
    ]
    if not keywords and not arguments.save_index:
        raise HsmmasrError("say what to find with --for or --keywords, or give --save-index")
    if not 0 <= arguments.min_confidence <= 1:
        raise HsmmasrError(f"--min-confidence must be from 0 to 1, not {arguments.min_confidence}")
    saved = [path for path in arguments.inputs if path.is_file() and archive_kind(path)]
    if saved and len(arguments.inputs) > 1:
        raise HsmmasrError(f"{saved[0]}: a saved index goes alone, without other inputs")
    index = load_index(saved[0]) if saved else None

    outputs = files.outputs_of(arguments)
    utterances = outputs.read(
        lambda: (
            index.utterances
            if index
            else read_inputs(arguments.inputs, options.selection_of(arguments))
        )
    )
    writer = HitWriter(outputs, utterances, arguments.output, arguments.format, arguments.clock)
    if arguments.save_index:
        outputs.claim(arguments.save_index)

    stopped = None
    try:
        index = index or _indexed(arguments, utterances)
    except IndexingStopped as interruption:
        stopped = interruption
        index = interruption.index
        log.warning(
            "stopped after %d of %d recordings, which are kept",
            len(index.utterances),
            len(utterances),
        )

    for failure in index.failures:
        log.error("%s", failure.message)
    if arguments.save_index and index.utterances:
        if stopped and arguments.save_index.exists():
            back_up(
                arguments.save_index, "may hold more recordings than the index of a stopped run"
            )
        save_index(index, arguments.save_index)
        log.info("Wrote %s: %d recordings", arguments.save_index, len(index.utterances))
    if keywords and index.utterances:
        writer.write(index.search(keywords, min_confidence=arguments.min_confidence))
    if stopped:
        raise stopped
    return options.exit_status(len(index.utterances), len(index.failures))


def _indexed(arguments: Namespace, utterances: Sequence[Utterance]) -> Index:
    from .. import Recognizer
    from ..storage import as_model

    model = as_model(arguments.model, arguments.graph)
    recognizer = Recognizer(
        model, options.graph_of(arguments, model), **options.search_of(arguments)
    )
    return recognizer.index(utterances, jobs=options.workers_of(arguments))
