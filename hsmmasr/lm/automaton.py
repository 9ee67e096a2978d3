"""A back-off n-gram model as a deterministic automaton.

It has a state for each history that some listed n-gram continues. Backing off is exact: it happens
only for a word that the state has no arc for. Costs are negative natural logs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels.jit import kernel, subroutine
from .trie import END_LABEL, ROOT, START_LABEL, NgramTrie

_EMPTY_HISTORY = 0


class NgramAutomaton(NamedTuple):
    """The arrays of the automaton, which kernels can read. State 0 is the empty history.

    Attributes:
        first: (states + 1,) offsets into the arcs. A state's arcs are sorted by label.
        labels: (arcs,) the word that each arc reads.
        costs: (arcs,) its cost.
        targets: (arcs,) the state that it leads to.
        backoff_targets: (states,) the earlier state in which to look up a word that a state lacks.
        backoff_costs: (states,) the cost of doing so.
        start: The state at the start of a sentence.
        start_cost: The cost of backing off from the history `<s>` to that state.
    """

    first: np.ndarray
    labels: np.ndarray
    costs: np.ndarray
    targets: np.ndarray
    backoff_targets: np.ndarray
    backoff_costs: np.ndarray
    start: int
    start_cost: float

    def follow(self, states: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the state that labels[k] leads to from states[k], and its cost, for every k."""
        targets = np.empty(len(states), np.int32)
        costs = np.empty(len(states))
        _follow_labels(self, states.astype(np.int32), labels.astype(np.int32), targets, costs)
        return targets, costs


def build_automaton(trie: NgramTrie) -> NgramAutomaton:
    """Convert a trie. Its nodes become arcs, and those that have children also become states."""
    suffixes = trie.lower_order.suffixes
    arc_nodes = 1 + np.flatnonzero(trie.labels[1:] != START_LABEL)
    child_counts = np.bincount(trie.parents[arc_nodes], minlength=len(trie.labels))
    is_state = child_counts > 0

    # After an n-gram without children, any word would back off. So such a node stands for the state
    # of its suffix, and the arc into it pays for backing off at once.
    state_of = np.cumsum(is_state, dtype=np.int32) - 1
    prepaid = np.zeros(len(child_counts), np.float32)
    for level in trie.levels:
        leaves = level.start + np.flatnonzero(~is_state[level])
        state_of[leaves] = state_of[suffixes[leaves]]
        prepaid[leaves] = trie.backoffs[leaves] + prepaid[suffixes[leaves]]

    # No word follows the end of a sentence, so nothing is paid in advance there.
    labels = trie.labels[arc_nodes]
    costs = trie.costs[arc_nodes] + np.where(labels != END_LABEL, prepaid[arc_nodes], 0)

    # If the model has `<s>`, its label makes it the last of the unigrams.
    last_unigram = trie.order_offsets[2] - 1
    start_node = last_unigram if trie.labels[last_unigram] == START_LABEL else ROOT

    return NgramAutomaton(
        first=np.append(0, np.cumsum(child_counts[is_state])).astype(np.int32),
        labels=labels,
        costs=costs,
        targets=state_of[arc_nodes],
        backoff_targets=state_of[suffixes[is_state]],
        backoff_costs=trie.backoffs[is_state] + prepaid[suffixes[is_state]],
        start=int(state_of[start_node]),
        start_cost=float(prepaid[start_node]),
    )


@subroutine
def follow_label(model: NgramAutomaton, state: int, label: int) -> tuple[int, float]:
    """Return the next state and −log P(label | state), which is infinite for an unknown label."""
    cost = 0.0
    while True:
        # Search the state's arcs by bisection.
        low = np.int64(model.first[state])
        high = np.int64(model.first[state + 1])
        while low < high:
            middle = (low + high) // 2
            if model.labels[middle] < label:
                low = middle + 1
            else:
                high = middle
        if low < model.first[state + 1] and model.labels[low] == label:
            return int(model.targets[low]), cost + model.costs[low]

        # The state lacks the word, so back off to a shorter history if there is one.
        if state == _EMPTY_HISTORY:
            return _EMPTY_HISTORY, np.inf
        cost += model.backoff_costs[state]
        state = model.backoff_targets[state]


@kernel
def _follow_labels(
    model: NgramAutomaton,
    states: np.ndarray,
    labels: np.ndarray,
    targets: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Fill `targets` and `costs` with the results of `follow_label`. All four arrays are (n,)."""
    for k in range(len(states)):
        targets[k], costs[k] = follow_label(model, states[k], labels[k])
