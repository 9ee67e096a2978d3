"""Find words and phrases in recordings, also those that the model has never seen.

Each place is listed with the probability that it is right, best first. Save an index to ask again
at once.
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


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr search`."""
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
        choices=["json", "csv", "html", "textgrid", "eaf"],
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
    options.add_graph_sources(parser, saved_graph=True)
    options.add_search_settings(parser)
    options.add_tier(parser)
    options.add_channel(parser)
    options.add_clock(parser)


def run(arguments: Namespace) -> int:
    """Index the recordings or load a saved index, and write the keywords' hits."""
    from ..formats.corpora.corpus import read_inputs
    from ..formats.language.word_list import read_phrases
    from ..formats.results.saving import HitWriter
    from ..formats.selection import Selection
    from ..recognizer import IndexingStopped
    from ..runtime.progress import log

    keywords = list(arguments.wanted)
    if arguments.keywords:
        keywords += read_phrases(arguments.keywords)
    if not keywords and not arguments.save_index:
        raise HsmmasrError("say what to find with --for or --keywords, or give --save-index")
    if not 0 <= arguments.min_confidence <= 1:
        raise HsmmasrError(f"--min-confidence must be from 0 to 1, not {arguments.min_confidence}")

    saved_index = _load_saved_index(arguments.inputs)
    outputs = files.guarded_outputs(arguments)
    if saved_index:
        utterances = outputs.read(lambda: saved_index.utterances)
    else:
        selection = Selection.of(arguments.tier, arguments.channel)
        utterances = outputs.read(lambda: read_inputs(arguments.inputs, selection))

    writer = HitWriter(outputs, utterances, arguments.output, arguments.format, arguments.clock)
    if arguments.save_index:
        outputs.claim(arguments.save_index)

    # An interruption is put off until the recordings that were done have been saved and searched.
    interruption = None
    try:
        index = saved_index or _build_index(arguments, utterances)
    except IndexingStopped as stopped:
        interruption = stopped
        index = stopped.index
        log.warning(
            "stopped after %d of %d recordings, which are kept",
            len(index.utterances),
            len(utterances),
        )

    for failure in index.failures:
        log.error("%s", failure.message)
    if arguments.save_index and index.utterances:
        _save(index, arguments.save_index, is_partial=interruption is not None)
    if keywords and index.utterances:
        writer.write(index.search(keywords, min_confidence=arguments.min_confidence))

    if interruption:
        raise interruption
    return options.exit_status(done=len(index.utterances), failed=len(index.failures))


def _load_saved_index(inputs: Sequence[Path]) -> Index | None:
    """Return the index that the inputs name, or None if they are recordings."""
    from .. import load_index
    from ..formats.archive import archive_kind

    archives = [path for path in inputs if path.is_file() and archive_kind(path)]
    if not archives:
        return None
    if len(inputs) > 1:
        raise HsmmasrError(f"{archives[0]}: a saved index goes alone, without other inputs")
    return load_index(archives[0])


def _build_index(arguments: Namespace, utterances: Sequence[Utterance]) -> Index:
    from .. import Recognizer

    model, graph = options.load_model_and_graph(arguments)
    recognizer = Recognizer(
        model,
        graph,
        beam=arguments.beam,
        max_active=arguments.max_active,
        duration_weight=arguments.duration_weight,
        lm_weight=arguments.lm_weight,
        insertion_penalty=arguments.insertion_penalty,
    )
    return recognizer.index(utterances, jobs=options.open_workers(arguments))


def _save(index: Index, path: Path, *, is_partial: bool) -> None:
    """Save an index. One from a stopped run keeps the file that it replaces as a backup."""
    from .. import save_index
    from ..formats.outputs import back_up
    from ..runtime.progress import log

    if is_partial and path.exists():
        back_up(path, "may hold more recordings than the index of a stopped run")
    save_index(index, path)
    log.info("Wrote %s: %d recordings", path, len(index.utterances))
