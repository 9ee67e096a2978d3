"""Choosing the reading of a reference that fits a hypothesis best.

A reference may hold alternatives, as in `{ ok / okay }`, and optional words, as in `(uh)`. It is
turned into an acyclic graph, and the edit distance to the hypothesis is computed over that graph,
with the costs that NIST's sclite aligns with.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..text.alternations import ReferenceItems

# The costs of sclite, times 1000 to leave room for the tie-breaker below.
_SUBSTITUTION_COST = 4000
_GAP_COST = 3000  # An insertion or a deletion.
_OPTIONAL_DELETION_COST = 2000
# Among alternatives that fit equally well, one with words is preferred to an empty one.
_EMPTY_ALTERNATIVE_COST = 1
# With fewer words and states than this, every cost fits into 32 bits.
_MAX_SIZE_FOR_INT32 = 500_000


class _ReferenceArc(NamedTuple):
    """An arc of the reference's graph.

    Attributes:
        source: The state that it leaves.
        word: Its word, or "" for an arc that only joins an alternative to what follows.
        skip_cost: The cost of passing it without a word of the hypothesis.
    """

    source: int
    word: str
    skip_cost: int


# The arcs into each state. States are in topological order, and state 0 is the start.
_ReferenceGraph = list[list[_ReferenceArc]]


def resolve_alternatives(
    reference: ReferenceItems, hypothesis: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Return the reference's best reading and the hypothesis, as plain lists of words.

    An optional word that the hypothesis leaves out is put into both lists, in its parentheses, so
    that it counts as correct.
    """
    if all(isinstance(item, str) for item in reference):
        return list(map(str, reference)), list(hypothesis)

    graph: _ReferenceGraph = [[]]
    final_state = _add_items(graph, reference, state=0, skip_cost=_GAP_COST)
    costs = _edit_costs(graph, hypothesis)

    # Trace the cheapest alignment back from its end. Both lists are built in reverse.
    reference_words = []
    hypothesis_words = []
    state = final_state
    position = len(hypothesis)
    while state > 0 or position > 0:
        arc, takes_hypothesis_word = _last_step(graph, costs, hypothesis, state, position)
        if takes_hypothesis_word:
            position -= 1
            hypothesis_words.append(hypothesis[position])
        if arc is None:
            continue

        state = arc.source
        if not takes_hypothesis_word and arc.skip_cost == _OPTIONAL_DELETION_COST:
            reference_words.append(f"({arc.word})")
            hypothesis_words.append(f"({arc.word})")
        elif arc.word:
            reference_words.append(arc.word)

    return reference_words[::-1], hypothesis_words[::-1]


def _add_items(graph: _ReferenceGraph, items: ReferenceItems, state: int, skip_cost: int) -> int:
    """Add paths for a sequence of words and choices from `state`, and return where they end."""
    for item in items:
        if isinstance(item, str):
            graph.append([_ReferenceArc(state, item, skip_cost)])
        else:
            inner_skip_cost = _OPTIONAL_DELETION_COST if item.is_optional else skip_cost
            joining_arcs = []
            for alternative in item.alternatives:
                end = _add_items(graph, alternative, state, inner_skip_cost)
                joining_cost = _EMPTY_ALTERNATIVE_COST if end == state else 0
                joining_arcs.append(_ReferenceArc(end, "", joining_cost))
            graph.append(joining_arcs)
        state = len(graph) - 1
    return state


def _edit_costs(graph: _ReferenceGraph, hypothesis: Sequence[str]) -> list[np.ndarray]:
    """Return costs[state][n], the least cost of reaching a state with n words of the hypothesis."""
    word_ids = {word: index for index, word in enumerate(hypothesis)}
    hypothesis_ids = np.array([word_ids[word] for word in hypothesis], np.int32)

    dtype = np.int32 if len(hypothesis) + len(graph) < _MAX_SIZE_FOR_INT32 else np.int64
    insertion_costs = _GAP_COST * np.arange(len(hypothesis) + 1, dtype=dtype)

    costs = [insertion_costs]
    for arcs in graph[1:]:
        # Deletions: pass an arc without a word of the hypothesis.
        best = np.min([costs[arc.source] + arc.skip_cost for arc in arcs], axis=0)

        # Matches and substitutions: pass an arc with one word of the hypothesis.
        for arc in arcs:
            if arc.word:
                is_match = hypothesis_ids == word_ids.get(arc.word, -1)
                pairing_costs = np.where(is_match, 0, _SUBSTITUTION_COST)
                best[1:] = np.minimum(best[1:], costs[arc.source][:-1] + pairing_costs)

        # Insertions: their cost grows linearly, so a running minimum covers runs of any length.
        costs.append(np.minimum.accumulate(best - insertion_costs) + insertion_costs)
    return costs


def _last_step(
    graph: _ReferenceGraph,
    costs: list[np.ndarray],
    hypothesis: Sequence[str],
    state: int,
    position: int,
) -> tuple[_ReferenceArc | None, bool]:
    """Return the last step of the cheapest way to `state` with `position` words of the hypothesis.

    A step is the arc that it passes, or None for an insertion, and whether it takes a word of the
    hypothesis.
    """
    cost = costs[state][position]
    for arc in graph[state]:
        source_costs = costs[arc.source]
        if arc.word and position > 0:
            pairing_cost = 0 if arc.word == hypothesis[position - 1] else _SUBSTITUTION_COST
            if cost == source_costs[position - 1] + pairing_cost:
                return arc, True
        if cost == source_costs[position] + arc.skip_cost:
            return arc, False
    return None, True
