"""A back-off n-gram model as an automaton, with a state for each history that something follows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels.jit import kernel, subroutine
from .trie import START_LABEL, NgramTrie


class NgramAutomaton(NamedTuple):
    """State s has the arcs from first[s] to first[s + 1], sorted by label. A word that it lacks is looked up in
    backoff_targets[s], an earlier state, for backoff_costs[s] more. State 0 is the empty history.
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
        """Where each label leads from its state, and at what cost."""
        targets, costs = np.empty(len(states), np.int32), np.empty(len(states))
        _follow_all(self, states.astype(np.int32), labels.astype(np.int32), targets, costs)
        return targets, costs


def automaton_of(trie: NgramTrie) -> NgramAutomaton:
    suffixes, arcs = trie.lower[0], 1 + np.flatnonzero(trie.labels[1:] != START_LABEL)
    children = np.bincount(trie.parents[arcs], minlength=len(trie.labels))
    is_state = children > 0
    # Any word after an n-gram that nothing follows would back off, so the arc into it pays for that at once.
    states, passed = np.cumsum(is_state, dtype=np.int32) - 1, np.zeros(len(children), np.float32)
    for level in trie.levels:
        nodes = level.start + np.flatnonzero(~is_state[level])
        states[nodes], passed[nodes] = (
            states[suffixes[nodes]],
            trie.backoffs[nodes] + passed[suffixes[nodes]],
        )
    start = trie.orders[2] - 1 if trie.labels[trie.orders[2] - 1] == START_LABEL else 0
    return NgramAutomaton(
        np.append(0, np.cumsum(children[is_state])).astype(np.int32),
        trie.labels[arcs],
        trie.costs[arcs] + np.where(trie.labels[arcs] > 0, passed[arcs], 0),
        states[arcs],
        states[suffixes[is_state]],
        trie.backoffs[is_state] + passed[suffixes[is_state]],
        int(states[start]),
        float(passed[start]),
    )


@subroutine
def follow_label(model: NgramAutomaton, state: int, label: int) -> tuple[int, float]:
    """The next state, and −log P(label | state), which is infinite for a label that the model lacks."""
    cost = 0.0
    while True:
        low, high = np.int64(model.first[state]), np.int64(model.first[state + 1])
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if model.labels[middle] < label else (low, middle)
        if low < model.first[state + 1] and model.labels[low] == label:
            return int(model.targets[low]), cost + model.costs[low]
        if not state:
            return 0, np.inf
        state, cost = model.backoff_targets[state], cost + model.backoff_costs[state]


@kernel
def _follow_all(
    model: NgramAutomaton,
    states: np.ndarray,
    labels: np.ndarray,
    targets: np.ndarray,
    costs: np.ndarray,
) -> None:
    """All arrays are (n,)."""
    for k in range(len(states)):
        targets[k], costs[k] = follow_label(model, states[k], labels[k])
