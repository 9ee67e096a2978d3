"""A back-off n-gram model as a tree of its n-grams, and the pruning of such a model.

Costs are negative natural logs.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..formats.language.arpa import ARPA_LOG_ZERO, SENTENCE_END, SENTENCE_START, NgramModel

# Words have labels from 1 on, so the end of a sentence sorts before them and the start after them.
END_LABEL = 0
START_LABEL = 2**31 - 1
_NO_LABEL = -1

# The node of the empty history.
ROOT = 0
# A node's key is its parent followed by this many bits of its label.
_LABEL_BITS = 31
_LABEL_MASK = 2**_LABEL_BITS - 1

# These floors keep the denominator and the numerator of a new back-off weight above zero.
_MIN_LOWER_ORDER_MASS = 1e-6
_MIN_BACKOFF_MASS = 1e-30


class LowerOrder(NamedTuple):
    """What each n-gram (h, w) of a trie would back off to.

    Attributes:
        suffixes: (nodes,) its longest proper suffix that is a node.
        costs: (nodes,) the cost of w after the suffix of h. It is infinite for a unigram.
    """

    suffixes: np.ndarray
    costs: np.ndarray


@dataclass(frozen=True)
class NgramTrie:
    """A tree whose root is the empty history, and whose other nodes are n-grams.

    The nodes are sorted by parent and then by label, and so also by order.

    Attributes:
        parents: (nodes,) the n-gram without its last word, or −1 for the root.
        labels: (nodes,) its last word.
        costs: (nodes,) the cost of that word after the parent.
        backoffs: (nodes,) the cost of backing off from the n-gram as a history.
        order_offsets: The n-grams of order n are the nodes from element n to element n + 1.
    """

    parents: np.ndarray
    labels: np.ndarray
    costs: np.ndarray
    backoffs: np.ndarray
    order_offsets: list[int]

    @property
    def levels(self) -> list[slice]:
        """The nodes of each order, from the unigrams up."""
        return [slice(start, stop) for start, stop in itertools.pairwise(self.order_offsets[1:])]

    @cached_property
    def lower_order(self) -> LowerOrder:
        """The suffix of each n-gram, and the cost of its word at the lower order.

        Computing this also completes `costs`: a cost that is NaN becomes that of backing off. The
        two go together, since each order needs the completed costs of the order below.
        """
        keys = _node_keys(self.parents, self.labels)
        lower = LowerOrder(
            suffixes=np.zeros(len(keys), np.int32), costs=np.full(len(keys), np.inf, np.float32)
        )
        for order, level in enumerate(self.levels, 1):
            if order > 1:
                self._link_suffixes(level, keys, lower)
            unlisted = level.start + np.flatnonzero(np.isnan(self.costs[level]))
            self.costs[unlisted] = self.backoffs[self.parents[unlisted]] + lower.costs[unlisted]
        return lower

    def _link_suffixes(self, level: slice, keys: np.ndarray, lower: LowerOrder) -> None:
        """Fill in `lower` for one order, by looking each word up after ever shorter histories."""
        nodes = np.arange(level.start, level.stop)
        histories = lower.suffixes[self.parents[nodes]]
        backoff_costs = np.zeros(len(nodes), np.float32)
        while len(nodes):
            matches = _find_keys(keys, _node_keys(histories, self.labels[nodes]))
            is_listed = matches >= 0
            lower.suffixes[nodes[is_listed]] = matches[is_listed]
            lower.costs[nodes[is_listed]] = (
                backoff_costs[is_listed] + self.costs[matches[is_listed]]
            )

            backs_off = ~is_listed & (histories != ROOT)
            nodes = nodes[backs_off]
            backoff_costs = (backoff_costs + self.backoffs[histories])[backs_off]
            histories = lower.suffixes[histories[backs_off]]


class _LabelledNgrams(NamedTuple):
    """The n-grams of one order: labels of shape (count, order), and costs of shape (count,)."""

    labels: np.ndarray
    costs: np.ndarray
    backoffs: np.ndarray


def ngram_trie(model: NgramModel, label_of: Mapping[str, int]) -> NgramTrie:
    """Build the trie of those n-grams of a model whose words all have labels.

    A pruned model may list an n-gram but not its history. That history is then added, at the cost
    that backing off gives it.
    """
    listed = _label_ngrams(model, label_of)

    # The nodes are collected an order at a time, after the root.
    node_keys = [np.array([-1])]
    node_costs = [np.zeros(1, np.float32)]
    node_backoffs = [np.zeros(1, np.float32)]
    order_offsets = [0, 1]

    # For each listed n-gram, this is the node of the words that have been read so far.
    prefixes = [np.full(len(ngrams.labels), ROOT, np.int64) for ngrams in listed]
    for depth, ngrams in enumerate(listed):
        # The nodes at this depth are the n-grams of this order and the prefixes of longer ones.
        prefix_keys = [
            _node_keys(nodes, longer.labels[:, depth])
            for nodes, longer in zip(prefixes[depth:], listed[depth:], strict=True)
        ]
        keys = np.sort(np.concatenate(prefix_keys))
        keys = keys[np.diff(keys, prepend=-1) > 0]
        prefix_indices = [np.searchsorted(keys, wanted) for wanted in prefix_keys]
        prefixes[depth:] = [order_offsets[-1] + indices for indices in prefix_indices]

        costs = np.full(len(keys), np.nan, np.float32)
        costs[prefix_indices[0]] = ngrams.costs
        backoffs = np.zeros(len(keys), np.float32)
        backoffs[prefix_indices[0]] = ngrams.backoffs

        node_keys.append(keys)
        node_costs.append(costs)
        node_backoffs.append(backoffs)
        order_offsets.append(order_offsets[-1] + len(keys))

    all_keys = np.concatenate(node_keys)
    trie = NgramTrie(
        parents=(all_keys >> _LABEL_BITS).astype(np.int32),
        labels=(all_keys & _LABEL_MASK).astype(np.int32),
        costs=np.concatenate(node_costs),
        backoffs=np.concatenate(node_backoffs),
        order_offsets=order_offsets,
    )
    _ = trie.lower_order  # This fills in the costs of the added histories.
    return trie


def _label_ngrams(model: NgramModel, label_of: Mapping[str, int]) -> list[_LabelledNgrams]:
    """Return, for each order, the n-grams that a sentence of labelled words can contain."""
    all_labels = {**label_of, SENTENCE_START: START_LABEL, SENTENCE_END: END_LABEL}
    label_table = np.array([all_labels.get(word, _NO_LABEL) for word in model.vocabulary], np.int32)

    listed = []
    for order, ngrams in enumerate(model.orders, 1):
        labels = label_table[ngrams.words]
        is_usable = (
            (labels != _NO_LABEL).all(axis=1)
            & (labels[:, :-1] != END_LABEL).all(axis=1)
            & (labels[:, 1:] != START_LABEL).all(axis=1)
        )
        log_backoffs = ngrams.backoff[is_usable]
        if order == len(model.orders):
            log_backoffs *= 0  # The longest n-grams are no histories, whatever the model says.
        listed.append(
            _LabelledNgrams(
                labels=labels[is_usable],
                costs=_costs_from_log10(ngrams.probability[is_usable]),
                backoffs=_costs_from_log10(log_backoffs),
            )
        )

    # In a model without `</s>`, a sentence may end anywhere at no cost.
    unigrams = listed[0]
    if END_LABEL not in unigrams.labels:
        listed[0] = _LabelledNgrams(
            labels=np.vstack([unigrams.labels, [END_LABEL]]),
            costs=np.append(unigrams.costs, 0),
            backoffs=np.append(unigrams.backoffs, 0),
        )
    return listed


def prune_trie(trie: NgramTrie, count: int) -> NgramTrie:
    """Return a model with all unigrams, and about `count` of the longer n-grams that matter most.

    Its back-off weights take up the probability of the n-grams that were dropped.
    """
    first_bigram = trie.order_offsets[2]
    if len(trie.labels) - first_bigram <= count:
        return trie

    # With the root as its own parent, these can serve as indices.
    parents = np.maximum(trie.parents, ROOT)
    lower_costs = trie.lower_order.costs.astype(np.float64)

    importance = _weighted_differences(trie, parents, lower_costs)
    threshold = np.partition(importance[first_bigram:], -count - 1)[-count - 1]
    is_kept = importance > threshold
    is_kept[:first_bigram] = True
    backoffs = _renormalized_backoffs(trie, parents, lower_costs, is_kept)

    new_index = np.append(0, np.cumsum(is_kept, dtype=np.int32))
    return NgramTrie(
        parents=np.append(-1, new_index[parents[is_kept][1:]]).astype(np.int32),
        labels=trie.labels[is_kept],
        costs=trie.costs[is_kept],
        backoffs=backoffs[is_kept].astype(np.float32),
        order_offsets=new_index[trie.order_offsets].tolist(),
    )


def _weighted_differences(
    trie: NgramTrie, parents: np.ndarray, lower_costs: np.ndarray
) -> np.ndarray:
    """Return how much each n-gram (h, w) matters, of shape (nodes,).

    The measure is that of Seymore and Rosenfeld, "Scalable backoff language models":

        P(h, w) · log(P(w | h) / what backing off would give)
    """
    # Sentences start as often as they end, and the end is the first of the unigrams.
    end_cost = trie.costs[1]
    joint_costs = np.where(trie.labels == START_LABEL, end_cost, trie.costs).astype(np.float64)
    joint_costs[ROOT] = 0
    for level in trie.levels:
        joint_costs[level] += joint_costs[parents[level]]

    with np.errstate(invalid="ignore"):
        log_ratios = trie.backoffs[parents] + lower_costs - trie.costs
        importance = np.nan_to_num(np.exp(-joint_costs) * log_ratios)

    # A history matters as much as the most important n-gram that needs it.
    for level in reversed(trie.levels):
        np.maximum.at(importance, parents[level], importance[level])
    return importance


def _renormalized_backoffs(
    trie: NgramTrie, parents: np.ndarray, lower_costs: np.ndarray, is_kept: np.ndarray
) -> np.ndarray:
    """Return each history's back-off cost once only the kept n-grams are listed.

    The weight is the probability of the words that the history no longer lists, divided by the
    probability of the same words at the lower order.
    """

    def sum_by_history(probabilities: np.ndarray, nodes: np.ndarray | slice) -> np.ndarray:
        return np.bincount(parents[nodes], probabilities[nodes], len(parents))

    probabilities = np.exp(-trie.costs.astype(np.float64))
    lower_probabilities = np.exp(-lower_costs)
    old_weights = np.exp(-trie.backoffs.astype(np.float64))

    # These are the words that were never listed, and then those that are dropped now.
    never_listed = np.maximum(1 - sum_by_history(lower_probabilities, slice(None)), 0)
    backoff_mass = old_weights * never_listed + sum_by_history(probabilities, ~is_kept)
    lower_mass = 1 - sum_by_history(lower_probabilities, is_kept)

    backoff_mass = np.maximum(backoff_mass, _MIN_BACKOFF_MASS)
    lower_mass = np.maximum(lower_mass, _MIN_LOWER_ORDER_MASS)
    return np.log(lower_mass) - np.log(backoff_mass)


def _node_keys(parents: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Pack parents and labels into integers that sort as the nodes do."""
    return parents.astype(np.int64) << _LABEL_BITS | labels


def _find_keys(sorted_keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the index of each wanted key, or −1 where it is missing."""
    indices = np.minimum(np.searchsorted(sorted_keys, wanted), len(sorted_keys) - 1)
    return np.where(sorted_keys[indices] == wanted, indices, -1)


def _costs_from_log10(logs: np.ndarray) -> np.ndarray:
    return np.where(logs <= ARPA_LOG_ZERO, np.inf, -logs * math.log(10))
