"""Arguments that several commands share."""

from __future__ import annotations

import atexit
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import HsmmasrError
from ..formats.selection import Selection, parse_channel

if TYPE_CHECKING:
    from ..graph.graph import Graph
    from ..model.model import Model
    from ..runtime.parallel import Workers

ALL_DONE, SOME_FAILED, NOTHING_DONE = range(3)
_WITH_CLOCK = ("train", "validate", "align", "recognize", "search")
_WITH_AUDIO = (*_WITH_CLOCK, "adapt", "tune", "sweep")
_WITH_TRANSCRIPTS = (*_WITH_AUDIO, "score", "compare", "lm")
SEARCH_FLAGS = {
    "beam": (float, "X", "drop hypotheses this far below the best, in log likelihood"),
    "max_active": (int, "N", "keep about this many hypotheses at most"),
    "duration_weight": (float, "W", "weight of the duration scores"),
    "lm_weight": (float, "A", "weight of the language model"),
    "insertion_penalty": (float, "P", "cost of each word"),
}


def add_model(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-m",
        "--model",
        type=Path,
        help="a model file, or `english` (default), `english-large` or `english-1`",
    )


def add_language_code(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--language",
        metavar="CODE",
        help="such as de or pt-BR: how numerals and symbols are spoken",
    )


def add_jobs(parser: ArgumentParser, *, cluster: bool = True) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="threads to use (default: all cores)")
    if cluster:
        parser.add_argument(
            "--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers instead"
        )


def workers_of(arguments: Namespace) -> Workers:
    if not arguments.scheduler:
        return arguments.jobs
    from ..runtime.cluster import Cluster

    cluster = Cluster(arguments.scheduler)
    atexit.register(cluster.close)
    return cluster


def add_selection(parser: ArgumentParser, command: str) -> None:
    """Add those of --tier, --channel and --clock that apply to the command."""
    if command in _WITH_TRANSCRIPTS:
        text = "a tier of speech in timed transcripts; repeatable (default: found by names and contents)"
        parser.add_argument("--tier", action="append", default=[], metavar="NAME", help=text)
    if command in _WITH_AUDIO:
        text = "use only this channel: 0 or left, 1 or right, ... (default: all, mixed)"
        parser.add_argument("--channel", type=parse_channel, metavar="N", help=text)
    if command in _WITH_CLOCK:
        text = "what the times of results count from (default: the recording, but the utterance for listed segments)"
        parser.add_argument("--clock", choices=["utterance", "recording"], help=text)


def selection_of(arguments: Namespace) -> Selection:
    return Selection(tuple(getattr(arguments, "tier", ())), getattr(arguments, "channel", None))


def add_language(parser: ArgumentParser, *, saved_graph: bool) -> None:
    group = parser.add_argument_group(
        "language", "What may be said. The default is the language stored in the model."
    )
    choice = group.add_mutually_exclusive_group()
    if saved_graph:
        choice.add_argument("--graph", type=Path, help="a graph file written by `graph`")
    choice.add_argument(
        "--lm", type=Path, metavar="ARPA", help="a back-off n-gram model, plain or gzipped"
    )
    choice.add_argument(
        "--grammar", type=Path, metavar="JSGF", help="a grammar; other speech is rejected"
    )
    choice.add_argument(
        "--words", type=Path, metavar="FILE", help="any sequence of the words in this file"
    )
    choice.add_argument(
        "--phones", action="store_true", help="phones, with the model's n-gram and weights for them"
    )
    group.add_argument(
        "--lexicon", type=Path, metavar="FILE", help="pronunciations to add to the model's"
    )
    add_language_code(parser)


def language_of(arguments: Namespace) -> dict[str, Any]:
    return {
        name: getattr(arguments, name)
        for name in ("lm", "grammar", "words", "phones", "lexicon", "language")
    }


def graph_of(arguments: Namespace, model: Model) -> Graph:
    if arguments.graph is None:
        from ..graph_builder import build_graph

        return build_graph(model, **language_of(arguments))
    if arguments.lexicon or arguments.language:
        flag = "--lexicon" if arguments.lexicon else "--language"
        raise HsmmasrError(
            f"a saved graph has its pronunciations built in; give {flag} to `hsmmasr graph`"
        )
    from ..graph_builder import as_graph

    return as_graph(arguments.graph, model)


def with_added_words(arguments: Namespace, model: Model) -> Model:
    """Return the model with the words of --lexicon, through which a reference becomes phones."""
    from dataclasses import replace

    from ..graph_builder import extended_lexicon

    return replace(model, lexicon=extended_lexicon(model, arguments.lexicon, arguments.language))


def add_search(parser: ArgumentParser, *, several: bool = False) -> None:
    group = parser.add_argument_group("search", "The defaults are stored in the model.")
    for name, (kind, metavar, text) in SEARCH_FLAGS.items():
        flag = "--" + name.replace("_", "-")
        group.add_argument(
            flag, type=kind, metavar=metavar, help=text, nargs="+" if several else None
        )


def search_of(arguments: Namespace) -> dict[str, Any]:
    return {
        name: getattr(arguments, name)
        for name in SEARCH_FLAGS
        if getattr(arguments, name) is not None
    }


def exit_status(done: int, failed: int) -> int:
    return ALL_DONE if not failed else SOME_FAILED if done else NOTHING_DONE


def add_scoring(parser: ArgumentParser) -> None:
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


def scoring_of(arguments: Namespace) -> dict[str, Any]:
    names = "exact", "characters", "phone_map", "ignore", "language", "phones", "model"
    return {name: getattr(arguments, name) for name in names} | {"tiers": arguments.tier}
