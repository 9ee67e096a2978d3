"""The graph of one transcript: its phones in context, with every pronunciation and optional pause.

Contexts reach across word boundaries. So a word's first phone has a node for each phone that may
precede it, and its last phone has one for each phone that may follow it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..lexicon.phones import SILENCE, SINGLE, Context, context, positions
from ..lexicon.pronunciations import Variants

# The kinds of edges. Between two words an edge takes a pause or takes none. All others are plain.
PLAIN, PAUSE, NO_PAUSE = range(3)
# The source of the edges that start the utterance.
START = -1

# More optional words in a row than this can be left out only by way of a pause. A higher limit
# would give the word before them more right contexts.
_MAX_SKIPPED_WORDS = 5
_SILENCE_CONTEXT = context(SILENCE, SILENCE, SILENCE, SINGLE)

# An exit is a node that a word can be left from: (node, its phone, its right context).
_Exit = tuple[int, int, int]
# The edges into a phone as (source node, kind), grouped by the left context that they give it.
_Incoming = dict[int, list[tuple[int, int]]]


@dataclass(frozen=True)
class TranscriptGraph:
    """An acyclic graph whose nodes are phones in context, in topological order.

    Attributes:
        contexts: (nodes, 4) the left phone, phone, right phone and position in the word.
        words: (nodes,) the index of the node's word in the transcript, or −1 for silence.
        variants: (nodes,) the index of its pronunciation among the word's, or −1 for silence.
        edges: (edges, 3) the source node or `START`, the target node, and the kind.
        probabilities: (edges,) the probability of the pronunciation that an edge enters, or else 1.
        finals: The nodes where a path may end.
        remaining: (nodes,) the fewest phones from each node to the end, itself included.
    """

    contexts: np.ndarray
    words: np.ndarray
    variants: np.ndarray
    edges: np.ndarray
    probabilities: np.ndarray
    finals: np.ndarray
    remaining: np.ndarray

    @property
    def fewest_phones(self) -> int:
        """The number of phones on the shortest path through the graph."""
        sources, targets, _ = self.edges.T
        return int(self.remaining[targets[sources == START]].min())


def pause_weights(probability: float) -> np.ndarray:
    """Return the probability of each kind of edge, given that of a pause between two words."""
    return np.array([1.0, probability, 1 - probability])


def transcript_graph(words: Sequence[Variants]) -> TranscriptGraph:
    """Build the graph of a transcript from the pronunciations of its words.

    Silent words are left out, since silence may come between any two words in any case. A word that
    has an empty pronunciation among others is optional.
    """
    spoken_indices = [index for index, variants in enumerate(words) if any(variants)]
    spoken = [words[index] for index in spoken_indices]

    builder = _TranscriptGraphBuilder()
    exits: list[_Exit] = [(START, SILENCE, SILENCE)]
    for rank, variants in enumerate(spoken):
        silence = builder.add_silence(exits, PAUSE if rank > 0 else PLAIN)
        right_contexts = _first_phones(spoken[rank + 1 : rank + 2 + _MAX_SKIPPED_WORDS])
        word_exits = builder.add_word(
            spoken_indices[rank], variants, exits, silence, right_contexts
        )

        if () in variants:
            # The word is optional, so the exits before it stay open to the words after it.
            exits = [
                (node, phone, right) for node, phone, right in exits if right in right_contexts
            ]
            exits += word_exits
        else:
            exits = word_exits

    last_silence = builder.add_silence(exits, PLAIN)
    last_phones = [node for node, _, _ in exits if node != START]
    return builder.finish([last_silence, *last_phones])


def _first_phones(words: Sequence[Variants]) -> list[int]:
    """Return, in rising order, the phones that these words may begin with. Silence is one."""
    first_phones = {SILENCE}
    for variants in words:
        first_phones.update(phones[0] for phones in variants if phones)
        if () not in variants:
            break
    return sorted(first_phones)


class _TranscriptGraphBuilder:
    """Collects the nodes and edges of a `TranscriptGraph` from left to right."""

    def __init__(self) -> None:
        self._nodes: list[tuple[int, ...]] = []  # The context's four values, the word, the variant.
        self._edges: list[tuple[int, int, int]] = []
        self._probabilities: list[float] = []

    def add_silence(self, exits: list[_Exit], kind: int) -> int:
        """Add a node of silence after those exits whose right context is silence, and return it."""
        silence = self._add_node(_SILENCE_CONTEXT, word=-1, variant=-1)
        for node, _, right in exits:
            if right == SILENCE:
                self._add_edge(node, silence, kind, 1.0)
        return silence

    def add_word(
        self,
        word: int,
        variants: Variants,
        previous_exits: list[_Exit],
        silence: int,
        right_contexts: list[int],
    ) -> list[_Exit]:
        """Add a word after the previous exits or the node `silence`, and return its exits."""
        total_weight = sum(variants.values())

        exits = []
        for variant, (phones, weight) in enumerate(variants.items()):
            if phones:
                incoming = _edges_into_word(phones[0], previous_exits, silence)
                exits += self._add_pronunciation(
                    word, variant, phones, weight / total_weight, incoming, right_contexts
                )
        return exits

    def _add_pronunciation(
        self,
        word: int,
        variant: int,
        phones: tuple[int, ...],
        probability: float,
        incoming: _Incoming,
        right_contexts: list[int],
    ) -> list[_Exit]:
        """Add a node for each phone in each of its contexts, and return the last phone's."""
        exits = []
        for index, position in enumerate(positions(len(phones))):
            phone = phones[index]
            ends_word = index == len(phones) - 1
            rights = right_contexts if ends_word else [phones[index + 1]]

            outgoing = []
            for left, edges in incoming.items():
                for right in rights:
                    node = self._add_node(context(left, phone, right, position), word, variant)
                    for source, kind in edges:
                        self._add_edge(source, node, kind, probability)
                    outgoing.append((node, PLAIN))
                    if ends_word:
                        exits.append((node, phone, right))

            # Only the edges into the first phone carry the pronunciation's probability.
            incoming = {phone: outgoing}
            probability = 1.0
        return exits

    def finish(self, finals: list[int]) -> TranscriptGraph:
        """Return the graph, whose paths may end in these nodes."""
        # The edges are in the order of their targets, so one backward pass finds the distances.
        remaining = [len(self._nodes)] * len(self._nodes)
        for node in finals:
            remaining[node] = 1
        for source, target, _ in reversed(self._edges):
            if source != START and remaining[target] < remaining[source]:
                remaining[source] = remaining[target] + 1

        nodes = np.array(self._nodes, np.int32)
        return TranscriptGraph(
            contexts=nodes[:, :4],
            words=nodes[:, 4],
            variants=nodes[:, 5],
            edges=np.array(self._edges, np.int32),
            probabilities=np.array(self._probabilities),
            finals=np.array(finals),
            remaining=np.array(remaining),
        )

    def _add_node(self, phone_context: Context, word: int, variant: int) -> int:
        self._nodes.append((*phone_context, word, variant))
        return len(self._nodes) - 1

    def _add_edge(self, source: int, target: int, kind: int, probability: float) -> None:
        self._edges.append((source, target, kind))
        self._probabilities.append(probability)


def _edges_into_word(first_phone: int, previous_exits: list[_Exit], silence: int) -> _Incoming:
    """Return the edges into a word: from the pause before it, and from the exits that expect it."""
    incoming = {SILENCE: [(silence, PLAIN)]}
    for node, phone, right in previous_exits:
        if node == START:
            incoming.setdefault(phone, []).append((node, PLAIN))
        elif right == first_phone:
            incoming.setdefault(phone, []).append((node, NO_PAUSE))
    return incoming
