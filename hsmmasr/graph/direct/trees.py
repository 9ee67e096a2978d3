"""L∘G: for each state of G, a tree of the pronunciations of the words that follow it.

Each arc costs what the cheapest word below it adds, so words are paid for as early as can be. Where only one word is
left, its arc writes it, and goes on in a chain of phones that all words with the same ending and the same next state
share.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lexicon.phones import SILENCE, SINGLE
from ..grammar import Grammar
from ..labels import phone_label
from ..transducer import ARC, EPSILON

START = 0


@dataclass(frozen=True)
class Pronunciations:
    """Number k is of the word words[k], in rising order, and has the phone labels from first[k] to first[k + 1]."""

    words: np.ndarray
    costs: np.ndarray
    labels: np.ndarray
    first: np.ndarray


@dataclass(frozen=True)
class PhoneGraph:
    """Node n has the arcs from first[n] to first[n + 1], which read phone labels. An arc that reads none ends the
    utterance. Backing off leads to backoffs[n], or is impossible where that is −1.
    """

    first: np.ndarray
    arcs: np.ndarray
    backoffs: np.ndarray
    backoff_costs: np.ndarray


def phone_graph(grammar: Grammar, said: Pronunciations, pauses: np.ndarray) -> PhoneGraph:
    """Nodes come in this order: the start; the root of each state of G; the ends of words, which are roots that allow
    a pause first; the insides of the trees and of the chains.
    """
    g, states = grammar.transducer, len(grammar.transducer.finals)
    backing = g.arcs["input"] == grammar.backoff_label
    first_variant = np.searchsorted(said.words, np.arange(len(grammar.words) + 2))
    sources, arcs = g.sources[~backing], g.arcs[~backing]
    # An *entry* is an arc of G with one pronunciation of its word.
    of_arc, variants = _expanded(first_variant, arcs["input"])
    order = np.lexsort((_alphabetical_ranks(said)[variants], sources[of_arc]))
    of_arc, variants = of_arc[order], variants[order]
    words, chances = said.words[variants], np.unique(pauses, return_inverse=True)
    # The start is like the end of a word after which a pause and none are both free.
    ends, end_of = np.unique(
        arcs["target"][of_arc].astype(np.int64) << 32 | chances[1][words], return_inverse=True
    )
    end_states, end_pauses = (
        np.append(g.start, ends >> 32),
        np.append(0.5, chances[0][ends & 0xFFFFFFFF]),
    )
    end_nodes = np.append(START, 1 + states + np.arange(len(ends)))
    costs = arcs["cost"][of_arc] + said.costs[variants] - np.log1p(-pauses[words])

    parts = _Parts(1 + states + len(ends))
    parts.add_trees(said, 1 + sources[of_arc], variants, costs, end_nodes[1:][end_of])
    final = np.flatnonzero(np.isfinite(g.finals))
    parts.add(1 + final, EPSILON, EPSILON, g.finals[final], START)
    first, roots = parts.by_source(1 + states)
    of_end, copied = _expanded(first, 1 + end_states)
    spoken = (of_end > 0) | (
        roots["input"][copied] != EPSILON
    )  # an utterance has at least one phone
    parts.add(end_nodes[of_end[spoken]], *(roots[name][copied[spoken]] for name in ARC.names or ()))
    odds = np.log1p(-end_pauses) - np.log(end_pauses)
    parts.add(end_nodes, phone_label(SILENCE, SINGLE), EPSILON, odds, 1 + end_states)

    backoffs, backoff_costs = np.full(parts.nodes, -1, np.int32), np.zeros(parts.nodes, np.float32)
    backoffs[1 + g.sources[backing]] = 1 + g.arcs["target"][backing]
    backoff_costs[1 + g.sources[backing]] = g.arcs["cost"][backing]
    backoffs[end_nodes], backoff_costs[end_nodes] = (
        backoffs[1 + end_states],
        backoff_costs[1 + end_states],
    )
    return PhoneGraph(*parts.by_source(parts.nodes), backoffs, backoff_costs)


class _Parts:
    def __init__(self, nodes: int) -> None:
        self.nodes = nodes
        self._sources: list[np.ndarray] = []
        self._arcs: list[np.ndarray] = []

    def add(self, sources: np.ndarray, *columns: np.ndarray | int) -> None:
        arcs = np.empty(len(sources), ARC)
        arcs["input"], arcs["output"], arcs["cost"], arcs["target"] = columns
        self._sources.append(sources.astype(np.int32))
        self._arcs.append(arcs)

    def by_source(self, nodes: int) -> tuple[np.ndarray, np.ndarray]:
        """The offsets and the arcs of the first so many nodes."""
        sources, arcs = np.concatenate(self._sources), np.concatenate(self._arcs)
        order = np.flatnonzero(sources < nodes)
        order = order[np.argsort(sources[order], kind="stable")]
        return np.append(0, np.cumsum(np.bincount(sources[order], minlength=nodes))).astype(
            np.int32
        ), arcs[order]

    def add_trees(
        self,
        said: Pronunciations,
        nodes: np.ndarray,
        variants: np.ndarray,
        costs: np.ndarray,
        ends: np.ndarray,
    ) -> None:
        """All trees at once, a phone at a time. The entries are sorted by their root and then by their phones."""
        places, leaves = said.first[variants], []
        while len(nodes):
            labels, last = said.labels[places], places + 1 == said.first[variants + 1]
            opens = (
                np.append(True, (np.diff(nodes) != 0) | (np.diff(labels) != 0)) | last
            )  # homophones part here
            alone = opens & np.append(opens[1:], True)
            leaves.append([each[alone] for each in (nodes, variants, places, costs, ends)])
            nodes, variants, places, costs, ends, opens = (
                each[~alone] for each in (nodes, variants, places, costs, ends, opens)
            )
            if len(nodes):
                heads, branch = np.flatnonzero(opens), np.cumsum(opens) - 1
                least, children = np.minimum.reduceat(costs, heads), self._new_nodes(len(heads))
                self.add(nodes[heads], said.labels[places[heads]], EPSILON, least, children)
                nodes, places, costs = children[branch], places + 1, costs - least[branch]
        nodes, variants, places, costs, ends = map(np.concatenate, zip(*leaves, strict=True))
        chains = self._chains(said.labels, places + 1, said.first[variants + 1], ends)
        self.add(nodes, said.labels[places], said.words[variants], costs, chains)

    def _chains(
        self, labels: np.ndarray, firsts: np.ndarray, stops: np.ndarray, ends: np.ndarray
    ) -> np.ndarray:
        """For each k, a node from which labels[firsts[k]:stops[k]] lead to ends[k]. They are built from the back."""
        nodes, growing, back = ends.astype(np.int64), np.flatnonzero(stops > firsts), 1
        while len(growing):
            keys, index = np.unique(
                nodes[growing] << 16 | labels[stops[growing] - back], return_inverse=True
            )
            fresh = self._new_nodes(len(keys))
            self.add(fresh, keys & 0xFFFF, EPSILON, 0, keys >> 16)
            nodes[growing], growing, back = (
                fresh[index],
                growing[(stops - firsts)[growing] > back],
                back + 1,
            )
        return nodes

    def _new_nodes(self, count: int) -> np.ndarray:
        self.nodes += count
        return np.arange(self.nodes - count, self.nodes)


def _expanded(first: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each k and each member of the group groups[k]: k, and the member. Group g is first[g] to first[g + 1]."""
    sizes = first[groups + 1] - first[groups]
    owners = np.repeat(np.arange(len(groups)), sizes)
    return owners, (first[groups + 1] - np.cumsum(sizes))[owners] + np.arange(len(owners))


def _alphabetical_ranks(said: Pronunciations) -> np.ndarray:
    text, first = said.labels.astype(">u2").tobytes(), (2 * said.first).tolist()
    return np.argsort(sorted(range(len(said.words)), key=lambda k: text[first[k] : first[k + 1]]))
