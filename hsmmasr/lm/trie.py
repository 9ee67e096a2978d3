"""A back-off n-gram model as a tree of its n-grams, and cutting one down. Costs are negative natural logs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..formats.language.arpa import END, IMPOSSIBLE, START, NgramModel

END_LABEL, START_LABEL = 0, 2**31 - 1
_UNUSABLE = -1


@dataclass(frozen=True)
class NgramTrie:
    """Node 0 is the empty history, and node k is the n-gram parents[k] followed by labels[k]. Nodes are sorted by
    those two, and the n-grams of order n are the nodes from orders[n] to orders[n + 1].
    """

    parents: np.ndarray
    labels: np.ndarray
    costs: np.ndarray
    backoffs: np.ndarray
    orders: list[int]

    @property
    def levels(self) -> list[slice]:
        """The nodes of each order, from the first."""
        return [slice(*pair) for pair in itertools.pairwise(self.orders[1:])]

    @cached_property
    def lower(self) -> tuple[np.ndarray, np.ndarray]:
        """Each n-gram's longest proper suffix that is a node, and the cost of its word after its history's suffix.

        A cost that is NaN becomes that of backing off.
        """
        keys = _keys(self.parents, self.labels)
        suffixes, costs = np.zeros(len(keys), np.int32), np.full(len(keys), np.inf, np.float32)
        for order, level in enumerate(self.levels):
            nodes = np.arange(level.start, level.stop) if order else np.zeros(0, np.int64)
            histories, passed = suffixes[self.parents[nodes]], np.zeros(len(nodes), np.float32)
            while len(nodes):
                found = _find(keys, _keys(histories, self.labels[nodes]))
                hit, on = found >= 0, (found < 0) & (histories > 0)
                suffixes[nodes[hit]], costs[nodes[hit]] = (
                    found[hit],
                    passed[hit] + self.costs[found[hit]],
                )
                nodes, passed, histories = (
                    nodes[on],
                    (passed + self.backoffs[histories])[on],
                    suffixes[histories[on]],
                )
            unlisted = level.start + np.flatnonzero(np.isnan(self.costs[level]))
            self.costs[unlisted] = self.backoffs[self.parents[unlisted]] + costs[unlisted]
        return suffixes, costs


def ngram_trie(model: NgramModel, label_of: Mapping[str, int]) -> NgramTrie:
    """Of the n-grams whose words all have labels. Pruned models may list an n-gram but not its history: it is added."""
    known = {**label_of, START: START_LABEL, END: END_LABEL}
    table = np.array([known.get(word, _UNUSABLE) for word in model.vocabulary], np.int32)
    rows, costs, backoffs = [], [], []
    for order, ngrams in enumerate(model.orders, 1):
        words = table[ngrams.words]
        usable = (
            (words >= 0).all(axis=1)
            & (words[:, :-1] > 0).all(axis=1)
            & (words[:, 1:] < START_LABEL).all(axis=1)
        )
        rows.append(words[usable])
        costs.append(_costs(ngrams.probability[usable]))
        backoffs.append(_costs(ngrams.backoff[usable] * (order < len(model.orders))))
    if END_LABEL not in rows[0]:  # then a sentence may end anywhere
        rows[0] = np.vstack([rows[0], [END_LABEL]])
        costs[0], backoffs[0] = np.append(costs[0], 0), np.append(backoffs[0], 0)
    levels = [(np.array([-1]), np.zeros(1, np.float32), np.zeros(1, np.float32))]
    orders, nodes = [0, 1], [np.zeros(len(each), np.int64) for each in rows]
    for depth in range(len(rows)):
        wanted = [
            _keys(own, words[:, depth])
            for own, words in zip(nodes[depth:], rows[depth:], strict=True)
        ]
        keys = np.sort(np.concatenate(wanted))
        keys = keys[np.diff(keys, prepend=-1) > 0]
        places = [np.searchsorted(keys, each) for each in wanted]
        own_costs, own_backoffs = (
            np.full(len(keys), np.nan, np.float32),
            np.zeros(len(keys), np.float32),
        )
        own_costs[places[0]], own_backoffs[places[0]] = costs[depth], backoffs[depth]
        levels.append((keys, own_costs, own_backoffs))
        nodes[depth:] = [orders[-1] + each for each in places]
        orders.append(orders[-1] + len(keys))
    keys, all_costs, all_backoffs = map(np.concatenate, zip(*levels, strict=True))
    trie = NgramTrie(
        (keys >> 31).astype(np.int32),
        (keys & START_LABEL).astype(np.int32),
        all_costs,
        all_backoffs,
        orders,
    )
    trie.lower  # noqa: B018, it fills in the costs of added histories
    return trie


def pruned(trie: NgramTrie, count: int) -> NgramTrie:
    """All single words, about `count` longer n-grams, and back-off weights that take up what the rest had.

    An n-gram is worth P(h w) · log(P(w | h) / what backing off would give), after Seymore and Rosenfeld, "Scalable
    backoff language models".
    """
    if len(trie.labels) - trie.orders[2] <= count:
        return trie
    parents, lower, size = (
        np.maximum(trie.parents, 0),
        trie.lower[1].astype(np.float64),
        len(trie.labels),
    )
    joint = np.where(trie.labels == START_LABEL, trie.costs[1], trie.costs).astype(
        np.float64
    )  # as often as the end
    joint[0] = 0
    for level in trie.levels:
        joint[level] += joint[parents[level]]
    with np.errstate(invalid="ignore"):
        worth = np.nan_to_num(np.exp(-joint) * (trie.backoffs[parents] + lower - trie.costs))
    for level in reversed(
        trie.levels
    ):  # a history is worth as much as the best n-gram that needs it
        np.maximum.at(worth, parents[level], worth[level])
    kept = worth > np.partition(worth[trie.orders[2] :], -count - 1)[-count - 1]
    kept[: trie.orders[2]] = True

    def total(probabilities: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return np.bincount(parents[chosen], probabilities[chosen], size)

    below, every = np.exp(-lower), np.ones(size, bool)
    left = np.exp(-trie.backoffs.astype(np.float64)) * np.maximum(1 - total(below, every), 0)
    left += total(np.exp(-trie.costs.astype(np.float64)), ~kept)
    backoffs = np.log(np.maximum(1 - total(below, kept), 1e-6)) - np.log(np.maximum(left, 1e-30))
    number = np.append(0, np.cumsum(kept, dtype=np.int32))
    new_parents = np.append(-1, number[parents[kept][1:]]).astype(np.int32)
    return NgramTrie(
        new_parents,
        trie.labels[kept],
        trie.costs[kept],
        backoffs[kept].astype(np.float32),
        number[trie.orders].tolist(),
    )


def _keys(parents: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return parents.astype(np.int64) << 31 | labels


def _find(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, places, -1)


def _costs(logs: np.ndarray) -> np.ndarray:
    return np.where(logs <= IMPOSSIBLE, np.inf, -logs * math.log(10))
