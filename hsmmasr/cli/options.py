"""The arguments that several commands share, what they stand for, and the exit statuses."""

from __future__ import annotations

import atexit
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import HsmmasrError
from ..formats.results.forms import LINE_WIDTH
from ..formats.selection import parse_channel

if TYPE_CHECKING:
    from ..diarizer import Diarizer
    from ..formats.outputs import Outputs
    from ..graph.graph import Graph
    from ..model.model import Model
    from ..runtime.parallel import Workers

# The exit statuses.
ALL_DONE = 0
SOME_FAILED = 1
NOTHING_DONE = 2


def exit_status(*, done: int, failed: int) -> int:
    """Return the status of a command that finished `done` items and could not do `failed`."""
    if not failed:
        return ALL_DONE
    return SOME_FAILED if done else NOTHING_DONE


def add_model(parser: ArgumentParser) -> None:
    """Add --model."""
    parser.add_argument(
        "-m",
        "--model",
        type=Path,
        help="a model file, or `english` (default), `english-large` or `english-1`",
    )


def add_language_code(parser: ArgumentParser) -> None:
    """Add --language."""
    parser.add_argument(
        "--language",
        metavar="CODE",
        help="such as de or pt-BR: how numerals and symbols are spoken",
    )


def add_jobs(parser: ArgumentParser, *, cluster: bool = True) -> None:
    """Add --jobs and, for a command that can run on a cluster, --scheduler."""
    parser.add_argument("--jobs", type=int, metavar="N", help="cores to use (default: all)")
    if cluster:
        parser.add_argument(
            "--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers instead"
        )


def add_tier(parser: ArgumentParser) -> None:
    """Add --tier, for a command that reads transcripts."""
    parser.add_argument(
        "--tier",
        action="append",
        default=[],
        metavar="NAME",
        help="a tier of speech in timed transcripts; repeatable "
        "(default: found by names and contents)",
    )


def add_channel(parser: ArgumentParser) -> None:
    """Add --channel, for a command that reads audio."""
    parser.add_argument(
        "--channel",
        type=parse_channel,
        metavar="N",
        help="use only this channel: 0 or left, 1 or right, ... (default: all, mixed)",
    )


def add_clock(parser: ArgumentParser) -> None:
    """Add --clock, which chooses the origin of the times that are written."""
    parser.add_argument(
        "--clock",
        choices=["utterance", "recording"],
        help="what the times of results count from "
        "(default: the recording, but the utterance for listed segments)",
    )


def add_line_width(parser: ArgumentParser) -> None:
    """Add --line-width, for a command that writes subtitles."""
    parser.add_argument(
        "--line-width",
        type=int,
        default=LINE_WIDTH,
        metavar="N",
        help="the most characters in a line of a subtitle (default: %(default)s)",
    )


def add_speakers(parser: ArgumentParser, *, optional: bool) -> None:
    """Add the arguments of `Diarizer` and, if diarization is `optional`, --diarize."""
    group = parser.add_argument_group("speakers")
    if optional:
        group.add_argument("--diarize", action="store_true", help="also find who says each word")
    group.add_argument(
        "--num-speakers", type=int, metavar="N", help="in each recording (default: found)"
    )
    group.add_argument(
        "--voices",
        type=Path,
        metavar="CORPUS",
        help="turns that name their speakers, such as an ELAN file; their names are used",
    )


def add_graph_sources(parser: ArgumentParser, *, saved_graph: bool) -> None:
    """Add the arguments of `build_graph` and, with `saved_graph`, --graph as an alternative."""
    group = parser.add_argument_group(
        "language", "What may be said. The default is the language stored in the model."
    )

    source = group.add_mutually_exclusive_group()
    if saved_graph:
        source.add_argument("--graph", type=Path, help="a graph file written by `graph`")
    source.add_argument(
        "--lm", type=Path, metavar="ARPA", help="a back-off n-gram model, plain or gzipped"
    )
    source.add_argument(
        "--grammar", type=Path, metavar="JSGF", help="a grammar; other speech is rejected"
    )
    source.add_argument(
        "--words", type=Path, metavar="FILE", help="any sequence of the words in this file"
    )
    source.add_argument(
        "--phones", action="store_true", help="phones, with the model's n-gram and weights for them"
    )

    group.add_argument(
        "--lexicon", type=Path, metavar="FILE", help="pronunciations to add to the model's"
    )
    group.add_argument(
        "--add-words",
        type=Path,
        metavar="FILE",
        help="names and phrases to add to the language model, one on each line",
    )
    add_language_code(parser)


def add_search_settings(parser: ArgumentParser, *, several: bool = False) -> None:
    """Add the beams and weights of the search. With `several`, each takes a list of values."""
    group = parser.add_argument_group("search", "The defaults are stored in the model.")

    def add(flag: str, value_type: type, metavar: str, help: str) -> None:
        nargs = "+" if several else None
        group.add_argument(flag, type=value_type, metavar=metavar, help=help, nargs=nargs)

    add("--beam", float, "X", "drop hypotheses this far below the best, in log likelihood")
    add("--max-active", int, "N", "keep about this many hypotheses at most")
    add("--duration-weight", float, "W", "weight of the duration scores")
    add("--lm-weight", float, "A", "weight of the language model")
    add("--insertion-penalty", float, "P", "cost of each word")


def add_scoring(parser: ArgumentParser) -> None:
    """Add the reference, and the arguments that say how errors are counted."""
    parser.add_argument(
        "reference",
        type=Path,
        metavar="REFERENCE",
        help="a corpus, or text, trn, CTM or JSON lines",
    )
    parser.add_argument(
        "--exact", action="store_true", help="count letter case and punctuation too"
    )
    parser.add_argument("--characters", action="store_true", help="count characters, not words")
    parser.add_argument(
        "--phones", action="store_true", help="count phones, with each word's closest pronunciation"
    )
    add_model(parser)
    parser.add_argument(
        "--phone-map", type=Path, metavar="FILE", help="lines of `from to`, applied to both sides"
    )
    parser.add_argument(
        "--ignore", action="append", default=[], metavar="SYMBOL", help="leave this out; repeatable"
    )
    add_language_code(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def open_workers(arguments: Namespace) -> Workers:
    """Return the cluster of --scheduler, which stays connected until exit, or else --jobs."""
    if not arguments.scheduler:
        return arguments.jobs

    from ..runtime.cluster import Cluster

    cluster = Cluster(arguments.scheduler)
    atexit.register(cluster.close)
    return cluster


def make_diarizer(arguments: Namespace, outputs: Outputs) -> Diarizer:
    """Return the diarizer of `add_speakers`. The files of its voices become inputs of `outputs`."""
    from .. import Diarizer
    from ..formats.corpora.voices import read_named_turns
    from ..formats.selection import Selection

    voices = None
    if arguments.voices:
        selection = Selection.of(arguments.tier)
        voices = outputs.read(lambda: read_named_turns(arguments.voices, selection))
    return Diarizer(num_speakers=arguments.num_speakers, voices=voices)


def load_model_and_graph(arguments: Namespace) -> tuple[Model, Graph]:
    """Load the model, and load or build the graph, from the arguments of `add_graph_sources`."""
    from ..graph_builder import as_graph, build_graph
    from ..kernels.memory import share_one_heap
    from ..storage import as_model

    # What one thread's search frees can then serve another's.
    share_one_heap()
    model = as_model(arguments.model, arguments.graph)
    if arguments.graph is None:
        graph = build_graph(
            model,
            lm=arguments.lm,
            grammar=arguments.grammar,
            words=arguments.words,
            phones=arguments.phones,
            lexicon=arguments.lexicon,
            add_words=arguments.add_words,
            language=arguments.language,
        )
        return model, graph

    building_options = {
        "--lexicon": arguments.lexicon,
        "--language": arguments.language,
        "--add-words": arguments.add_words,
    }
    for flag, value in building_options.items():
        if value:
            raise HsmmasrError(
                f"a saved graph has its pronunciations built in; give {flag} to `hsmmasr graph`"
            )
    return model, as_graph(arguments.graph, model)


def with_reference_lexicon(arguments: Namespace, model: Model, graph: Graph) -> Model:
    """Return the model with the words of --lexicon, if references have to become phones.

    They do for a graph of phones. A graph of words has those pronunciations built in.
    """
    if not graph.phones:
        return model

    from ..graph_builder import extended_lexicon

    return replace(model, lexicon=extended_lexicon(model, arguments.lexicon, arguments.language))
