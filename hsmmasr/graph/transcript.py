"""The graph of one transcript: its phones in context, with every pronunciation and optional silence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..lexicon.phones import SILENCE, SINGLE, Context, context, positions
from ..lexicon.variants import Variants

# What an edge says about the pause between two words.
PLAIN, PAUSE, NO_PAUSE = range(3)
START = -1
# More optional words in a row than this are left out only by way of a pause.
_MAX_SKIPPED = 5
_SILENCE_CONTEXT = context(SILENCE, SILENCE, SILENCE, SINGLE)

# A node that a word can be left from: (node, its phone, the next phone that its context expects).
_Exit = tuple[int, int, int]


@dataclass(frozen=True)
class TranscriptGraph:
    """Nodes are phones, in an order that edges follow.

    contexts: (nodes, 4). words, variants: (nodes,), the word's index in the transcript and its pronunciation's
    among those of the word, or -1 for silence. edges: (edges, 3) of source (or START), target and kind.
    probabilities: (edges,), of the pronunciation that an edge enters. finals: the nodes where a path may end.
    remaining: (nodes,), the fewest phones from each node to the end, itself included.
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
        return int(self.remaining[self.edges[self.edges[:, 0] == START, 1]].min())


def pause_weights(probability: float) -> np.ndarray:
    """The probability of each kind of edge."""
    return np.array([1.0, probability, 1 - probability])


def transcript_graph(words: Sequence[Variants]) -> TranscriptGraph:
    """Silent words are left out, since silence may come between any two words. One that may be silent is optional."""
    builder = _Builder()
    spoken = [(index, variants) for index, variants in enumerate(words) if any(variants)]
    exits: list[_Exit] = [(START, SILENCE, SILENCE)]
    for place, (index, variants) in enumerate(spoken):
        silence = builder.add_silence(exits, PAUSE if place else PLAIN)
        rights = {SILENCE}
        for _, following in spoken[place + 1 : place + 2 + _MAX_SKIPPED]:
            rights |= {phones[0] for phones in following if phones}
            if () not in following:
                break
        passing = [each for each in exits if () in variants and each[2] in rights]
        exits = passing + builder.add_word(index, variants, exits, silence, sorted(rights))
    silence = builder.add_silence(exits, PLAIN)
    return builder.finish([silence, *(node for node, _, _ in exits if node != START)])


class _Builder:
    def __init__(self) -> None:
        self._nodes: list[tuple[int, ...]] = []
        self._edges: list[tuple[int, int, int]] = []
        self._probabilities: list[float] = []

    def add_silence(self, exits: list[_Exit], kind: int) -> int:
        silence = self._add_node(_SILENCE_CONTEXT, -1, -1)
        for node, _, expected in exits:
            if expected == SILENCE:
                self._add_edge(node, silence, kind, 1.0)
        return silence

    def add_word(
        self, index: int, variants: Variants, before: list[_Exit], silence: int, rights: list[int]
    ) -> list[_Exit]:
        exits = []
        total = sum(variants.values())
        for variant, (phones, weight) in enumerate(variants.items()):
            if not phones:
                continue
            # The nodes that lead to the next phone, grouped by the left context that they give it.
            sources = {SILENCE: [(silence, PLAIN)]}
            for node, last, expected in before:
                if node == START or expected == phones[0]:
                    sources.setdefault(last, []).append(
                        (node, PLAIN if node == START else NO_PAUSE)
                    )
            for place, (phone, position) in enumerate(
                zip(phones, positions(len(phones)), strict=True)
            ):
                ends_word = place == len(phones) - 1
                nodes = []
                for left, incoming in sources.items():
                    for right in rights if ends_word else (phones[place + 1],):
                        node = self._add_node(context(left, phone, right, position), index, variant)
                        for source, kind in incoming:
                            self._add_edge(source, node, kind, 1.0 if place else weight / total)
                        nodes.append((node, PLAIN))
                        if ends_word:
                            exits.append((node, phone, right))
                sources = {phone: nodes}
        return exits

    def finish(self, finals: list[int]) -> TranscriptGraph:
        nodes, edges = np.array(self._nodes, np.int32), np.array(self._edges, np.int32)
        remaining = [len(nodes)] * len(nodes)
        for node in finals:
            remaining[node] = 1
        for source, target, _ in reversed(self._edges):
            if source != START and remaining[target] < remaining[source]:
                remaining[source] = remaining[target] + 1
        return TranscriptGraph(
            nodes[:, :4],
            nodes[:, 4],
            nodes[:, 5],
            edges,
            *map(np.array, (self._probabilities, finals, remaining)),
        )

    def _add_node(self, phone: Context, word: int, variant: int) -> int:
        self._nodes.append((*phone, word, variant))
        return len(self._nodes) - 1

    def _add_edge(self, source: int, target: int, kind: int, probability: float) -> None:
        self._edges.append((source, target, kind))
        self._probabilities.append(probability)
