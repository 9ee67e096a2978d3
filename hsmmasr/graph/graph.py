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
from .transducer import ARC, EPSILON, Transducer
from .whole_language import WholeLanguage, pack_language, unpack_language

FORMAT_VERSION = 2
_MAX_COST = 1e9


@dataclass(frozen=True, repr=False)
class Graph:
    """Factored H∘C∘L∘G. Its costs are those of L and G alone, so no weight or bound is built into it.

    State s has the emitting arcs first[2s] to first[2s + 1], cheapest first, then epsilon arcs up to first[2s + 2].
    An arc's input is a state label and its output k is words[k − 1]. In an open vocabulary, the last word stands for
    any new one, and `letters` says how each phone is written. A graph that holds only a part of a large
    language model has the whole in `language`, to rescore lattices with. `phones` says that its words are the
    model's phones, so that the model's weights for phones apply.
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
    language: WholeLanguage | None = None
    phones: bool = False

    def __repr__(self) -> str:
        units = "phones" if self.phones else "words"
        return f"<hsmmasr.Graph: {len(self.words)} {units}, {len(self.finals)} states, {len(self.arcs)} arcs>"

    @classmethod
    def from_transducer(
        cls, transducer: Transducer, labels: StateLabels, words: tuple[str, ...], digest: str
    ) -> Graph:
        """Disambiguation symbols become epsilon."""
        arcs = transducer.arcs.copy()
        arcs["input"][arcs["input"] >= len(labels.table)] = EPSILON
        group = 2 * transducer.sources + (arcs["input"] == EPSILON)
        first = np.append(
            0, np.cumsum(np.bincount(group, minlength=2 * len(transducer.finals)))
        ).astype(np.int32)
        return cls(
            first,
            arcs[np.lexsort((arcs["cost"], group))],
            transducer.finals,
            transducer.start,
            labels,
            words,
            digest,
        )

    @property
    def new_word(self) -> int:
        """Its label, or −1 in a closed vocabulary."""
        return len(self.words) if self.letters else -1

    @cached_property
    def vocabulary(self) -> dict[str, int]:
        """Each word's label."""
        return {word: label for label, word in enumerate(self.words, 1)}

    @property
    def sources(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.finals), dtype=np.int32), np.diff(self.first[::2]))

    @cached_property
    def epsilon_targets(self) -> int:
        """How many states an epsilon arc leads to."""
        reached = np.zeros(len(self.finals), bool)
        reached[self.arcs["target"][self.arcs["input"] == EPSILON]] = True
        return int(reached.sum())

    def transducer(self) -> Transducer:
        return Transducer(self.sources, self.arcs, self.finals, self.start)

    def check_fits(self, model: Model) -> None:
        table, acoustic = self.labels.table, model.acoustic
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
    header = {
        "start": graph.start,
        "words": graph.words,
        "model_digest": graph.model_digest,
        "rejects": graph.rejects,
    }
    header["letters"] = graph.letters
    header["phones"] = graph.phones
    arrays = {"first": graph.first, "arcs": graph.arcs, "finals": graph.finals}
    arrays |= {"labels": graph.labels.table, "senones": graph.labels.senones}
    arrays |= add_prefix("language/", pack_language(graph.language)) if graph.language else {}
    write_archive(path, "graph", FORMAT_VERSION, header, arrays, compress=False)


def load_graph(path: Path) -> Graph:
    with read_archive(path, "graph", FORMAT_VERSION) as (header, arrays):
        graph = Graph(
            arrays["first"],
            arrays["arcs"],
            arrays["finals"],
            int(header["start"]),
            StateLabels(arrays["labels"], arrays["senones"]),
            tuple(map(str, header["words"])),
            str(header["model_digest"]),
            bool(header["rejects"]),
            tuple(map(str, header.get("letters", ()))),
            unpack_language(extract_prefixed("language/", arrays), len(header["words"])),
            phones=bool(header.get("phones", False)),
        )
        _check(graph)
        return graph


def _check(graph: Graph) -> None:
    arcs, table, states = graph.arcs, graph.labels.table, len(graph.finals)
    require(
        arcs.dtype == ARC
        and table.dtype == LABEL
        and arcs.ndim == table.ndim == graph.finals.ndim == 1,
        "arrays",
    )
    require(graph.first.dtype == np.int32 and graph.finals.dtype == np.float32, "arrays")
    require_offsets(graph.first, len(arcs), "arc offsets")
    require(len(graph.first) == 2 * states + 1 and 0 <= graph.start < states, "states")
    require_indices(arcs["target"], 0, states, "arc targets")
    require_indices(arcs["input"], 0, len(table), "arc labels")
    require_indices(arcs["output"], 0, len(graph.words) + 1, "arc words")
    require(np.abs(arcs["cost"]).max() < _MAX_COST and graph.finals.min() > -_MAX_COST, "costs")
    require(graph.labels.senones.ndim == 2 and graph.labels.senones.size, "senones")
    require_indices(graph.labels.senones, 0, 2**31, "senones")
    require_indices(table["senone"], 0, len(graph.labels.senones), "labels")
    require(not graph.letters or table["phone"].max() < len(graph.letters), "letters")
    require_indices(table.view("<i4"), 0, 2**31, "labels")
    epsilons = np.flatnonzero(arcs["input"] == EPSILON)
    groups = np.searchsorted(graph.first, epsilons.astype(np.int32), side="right") - 1
    require(
        (groups % 2).all() and len(epsilons) == (graph.first[2::2] - graph.first[1::2]).sum(),
        "order of arcs",
    )
    _check_acyclic(groups // 2, arcs["target"][epsilons], states)


def _check_acyclic(sources: np.ndarray, targets: np.ndarray, states: int) -> None:
    """The search follows epsilon arcs until nothing improves, which a cycle could prevent."""
    while len(sources):
        entered = np.zeros(states, bool)
        entered[targets] = True
        behind_another = entered[sources]
        require(not behind_another.all(), "cycle of epsilon arcs")
        sources, targets = sources[behind_another], targets[behind_another]
