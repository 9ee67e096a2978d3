"""The graph that the search reads, and its file. Neither needs OpenFst."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ..errors import HsmmasrError
from ..formats.archive import (
    add_prefix,
    extract_prefixed,
    read_archive,
    require,
    require_indices,
    require_offsets,
    write_archive,
)
from ..model.model import Model
from .labels import LABEL, StateLabels
from .rescoring_model import RescoringModel, pack_rescoring_model, unpack_rescoring_model
from .transducer import ARC, EPSILON, Transducer

FORMAT_VERSION = 2
# A file with a cost of this size is taken to be damaged.
_MAX_COST = 1e9
_INT32_LIMIT = 2**31


@dataclass(frozen=True, repr=False)
class Graph:
    """A decoding graph: H∘C∘L∘G in factored form, with one arc for each HSMM state.

    Its costs are those of L and G alone, so no search weight or duration bound is built into it.

    Attributes:
        first: (2 · states + 1,) offsets into `arcs`. State s has its emitting arcs from first[2s]
            to first[2s + 1], cheapest first, and then its epsilon arcs up to first[2s + 2].
        arcs: (arcs,) records of dtype `ARC`, which read state labels and write words.
        finals: (states,) each state's final cost, which is infinite if the state is not final.
        start: The start state.
        labels: What the input labels stand for.
        words: The vocabulary. Output label k is words[k − 1].
        model_digest: The `graph_digest` of the models that the graph fits.
        rejects: Whether speech may well lie outside the grammar, so that it may be rejected.
        letters: How each phone is written, if the vocabulary is open. The last word then stands for
            any new one.
        language: The full language model to rescore lattices with, if the graph holds only a part.
        phones: Whether the words are the model's phones, so that its weights for phones apply.
    """

    first: np.ndarray
    arcs: np.ndarray
    finals: np.ndarray
    start: int
    labels: StateLabels
    words: tuple[str, ...]
    model_digest: str
    rejects: bool = False
    letters: tuple[str, ...] = ()
    language: RescoringModel | None = None
    phones: bool = False

    def __repr__(self) -> str:
        units = "phones" if self.phones else "words"
        size = f"{len(self.finals)} states, {len(self.arcs)} arcs"
        return f"<hsmmasr.Graph: {len(self.words)} {units}, {size}>"

    @classmethod
    def from_transducer(
        cls, transducer: Transducer, labels: StateLabels, words: tuple[str, ...], digest: str
    ) -> Graph:
        """Sort a transducer's arcs for the search, and turn disambiguation symbols into epsilon."""
        arcs = transducer.arcs.copy()
        arcs["input"][arcs["input"] >= len(labels.table)] = EPSILON

        # Group 2s holds the emitting arcs of state s, and group 2s + 1 its epsilon arcs.
        groups = 2 * transducer.sources
        groups[arcs["input"] == EPSILON] += 1
        group_sizes = np.bincount(groups, minlength=2 * len(transducer.finals))

        return cls(
            first=np.append(0, np.cumsum(group_sizes)).astype(np.int32),
            arcs=arcs[np.lexsort((arcs["cost"], groups))],
            finals=transducer.finals,
            start=transducer.start,
            labels=labels,
            words=words,
            model_digest=digest,
        )

    @property
    def new_word(self) -> int:
        """The label that stands for any spelled word, or −1 in a closed vocabulary."""
        return len(self.words) if self.letters else -1

    @cached_property
    def vocabulary(self) -> dict[str, int]:
        """The output label of each word."""
        return {word: label for label, word in enumerate(self.words, 1)}

    @property
    def sources(self) -> np.ndarray:
        """The state that each arc leaves, of shape (arcs,)."""
        states = np.arange(len(self.finals), dtype=np.int32)
        return np.repeat(states, np.diff(self.first[::2]))

    @cached_property
    def epsilon_targets(self) -> int:
        """The number of states that some epsilon arc leads to."""
        is_target = np.zeros(len(self.finals), bool)
        is_target[self.arcs["target"][self.arcs["input"] == EPSILON]] = True
        return int(np.count_nonzero(is_target))

    def transducer(self) -> Transducer:
        """Return the graph as a plain transducer, which shares its arrays."""
        return Transducer(
            sources=self.sources, arcs=self.arcs, finals=self.finals, start=self.start
        )

    def check_fits(self, model: Model) -> None:
        """Raise an error unless the graph was built for this model, or for one tied like it."""
        table = self.labels.table
        acoustic = model.acoustic
        if (
            self.model_digest != model.graph_digest
            or self.labels.senones.shape[1] != len(acoustic.streams)
            or self.labels.senones.max() >= len(acoustic.bank.densities)
            or table["duration"].max() >= len(acoustic.durations.loops)
            or table["phone"].max() >= len(model.lexicon.phones)
        ):
            raise HsmmasrError(
                "the graph was built for another model; build it again with `hsmmasr graph`"
            )


def save_graph(graph: Graph, path: Path) -> None:
    """Write a graph to a file."""
    header = {
        "start": graph.start,
        "words": graph.words,
        "model_digest": graph.model_digest,
        "rejects": graph.rejects,
        "letters": graph.letters,
        "phones": graph.phones,
    }
    arrays = {
        "first": graph.first,
        "arcs": graph.arcs,
        "finals": graph.finals,
        "labels": graph.labels.table,
        "senones": graph.labels.senones,
    }
    if graph.language is not None:
        arrays |= add_prefix("language/", pack_rescoring_model(graph.language))
    write_archive(path, "graph", FORMAT_VERSION, header, arrays, compress=False)


def load_graph(path: Path) -> Graph:
    """Read a graph from a file, and check everything that the search's kernels take on trust."""
    with read_archive(path, "graph", FORMAT_VERSION) as (header, arrays):
        graph = Graph(
            first=arrays["first"],
            arcs=arrays["arcs"],
            finals=arrays["finals"],
            start=int(header["start"]),
            labels=StateLabels(arrays["labels"], arrays["senones"]),
            words=tuple(map(str, header["words"])),
            model_digest=str(header["model_digest"]),
            rejects=bool(header["rejects"]),
            letters=tuple(map(str, header.get("letters", ()))),
            language=unpack_rescoring_model(
                extract_prefixed("language/", arrays), len(header["words"])
            ),
            phones=bool(header.get("phones", False)),
        )
        _check_array_types(graph)
        _check_arcs(graph)
        _check_labels(graph)
        _check_epsilon_arcs(graph)
        return graph


def _check_array_types(graph: Graph) -> None:
    table = graph.labels.table
    require(graph.arcs.dtype == ARC and table.dtype == LABEL, "arrays")
    require(graph.arcs.ndim == table.ndim == graph.finals.ndim == 1, "arrays")
    require(graph.first.dtype == np.int32 and graph.finals.dtype == np.float32, "arrays")


def _check_arcs(graph: Graph) -> None:
    arcs = graph.arcs
    state_count = len(graph.finals)
    require_offsets(graph.first, len(arcs), "arc offsets")
    require(len(graph.first) == 2 * state_count + 1 and 0 <= graph.start < state_count, "states")

    require_indices(arcs["target"], 0, state_count, "arc targets")
    require_indices(arcs["input"], 0, len(graph.labels.table), "arc labels")
    require_indices(arcs["output"], 0, len(graph.words) + 1, "arc words")
    require(np.abs(arcs["cost"]).max() < _MAX_COST and graph.finals.min() > -_MAX_COST, "costs")


def _check_labels(graph: Graph) -> None:
    senones = graph.labels.senones
    require(senones.ndim == 2 and senones.size > 0, "senones")
    require_indices(senones, 0, _INT32_LIMIT, "senones")

    table = graph.labels.table
    require_indices(table["senone"], 0, len(senones), "labels")
    if graph.letters:
        require(table["phone"].max() < len(graph.letters), "letters")
    require_indices(table.view("<i4"), 0, _INT32_LIMIT, "labels")


def _check_epsilon_arcs(graph: Graph) -> None:
    """Check that the epsilon arcs fill the odd groups of `first` exactly, and form no cycle."""
    epsilon_arcs = np.flatnonzero(graph.arcs["input"] == EPSILON)
    groups = np.searchsorted(graph.first, epsilon_arcs.astype(np.int32), side="right") - 1
    odd_group_sizes = graph.first[2::2] - graph.first[1::2]
    require((groups % 2 == 1).all() and len(epsilon_arcs) == odd_group_sizes.sum(), "order of arcs")

    # The search follows epsilon arcs until nothing improves, which a cycle could prevent. Peel off
    # the arcs that follow no other, until none remain.
    sources = groups // 2
    targets = graph.arcs["target"][epsilon_arcs]
    while len(sources):
        is_entered = np.zeros(len(graph.finals), bool)
        is_entered[targets] = True
        follows_another = is_entered[sources]
        require(not follows_another.all(), "cycle of epsilon arcs")
        sources = sources[follows_another]
        targets = targets[follows_another]
