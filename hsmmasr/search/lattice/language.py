"""Rescoring a lattice with a language model of which the graph holds only a pruned part.

The graph's costs are thrown away, and those of the lexicon and the whole n-gram model take their
place. A word's cost depends on the words before it, so the lattice is composed with the model: each
node is copied for each state of the model that reaches it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...config.settings import SearchSettings
from ...graph.rescoring_model import RescoringModel
from ...kernels.jit import kernel, subroutine
from ...lexicon.phones import SILENCE, pronunciation_keys
from ...lm.automaton import NgramAutomaton, follow_label
from ...lm.trie import END_LABEL
from .contexts import merge_by_context, node_contexts
from .lattice import WordLattice

# No word costs more than this, so that a lattice of impossible sentences still has a best one.
_MAX_WORD_COST = 1e4
# The composition starts with room for so many copies of each link.
_INITIAL_COPIES = 8
# The factor by which that room grows whenever the composition overflows and has to be repeated.
_GROWTH = 4

# A node of the lattice in one state of the language model.
_NODE_COPY = np.dtype(
    [
        ("node", np.int32),
        ("state", np.int32),
        ("next", np.int32),  # The same node's next copy, or -1.
        ("score", np.float64),  # The best score from the start.
    ]
)

# A link of the lattice between two copies of nodes, with the cost of its word there.
_LINK_COPY = np.dtype(
    [("link", np.int32), ("source", np.int32), ("target", np.int32), ("cost", np.float64)]
)


class _ComposedLattice(NamedTuple):
    """The arrays that the composition fills.

    Attributes:
        first_copy: (nodes,) The head of each node's list of copies, or -1.
        best_scores: (nodes,) The best score of any of each node's copies.
        node_copies: (capacity,) of _NODE_COPY.
        link_copies: (capacity,) of _LINK_COPY.
    """

    first_copy: np.ndarray
    best_scores: np.ndarray
    node_copies: np.ndarray
    link_copies: np.ndarray


def rescore_language(
    lattice: WordLattice, language: RescoringModel, settings: SearchSettings, beam: float
) -> WordLattice:
    """Return the lattice with the scores of `language` in place of the graph's.

    A history that lies more than `beam` behind the best one at the same node is not followed. In
    the result, each node has one phone before it and one after.
    """
    # Back-off arcs put several copies of a word into the lattice, so these are merged first.
    links = lattice.links
    acoustic_scores = links["acoustic"] + settings.duration_weight * links["state_durations"]
    lattice = merge_by_context(lattice, acoustic_scores)

    lattice.links["language"] = _lexicon_scores(lattice, language)
    node_copies, link_copies = _compose(lattice, language.ngrams, settings, beam)

    links = lattice.links[link_copies["link"]]
    links["source"] = link_copies["source"]
    links["target"] = link_copies["target"]
    links["language"] -= link_copies["cost"]
    return lattice.with_links(links, lattice.frames[node_copies["node"]])


def _lexicon_scores(lattice: WordLattice, language: RescoringModel) -> np.ndarray:
    """Return each word's log probability of its pronunciation, and of a pause or none after it."""
    words = lattice.links["word"]
    phones = lattice.phones
    costs = language.pronunciation_costs(pronunciation_keys(words, phones.phones, phones.first))

    _, next_phones = node_contexts(lattice)
    pause_follows = next_phones[lattice.links["target"]] == SILENCE
    pause_probabilities = language.pauses[words]
    probabilities = np.where(pause_follows, pause_probabilities, 1 - pause_probabilities)
    return np.where(words > 0, np.log(probabilities) - costs, 0)


def _compose(
    lattice: WordLattice, ngrams: NgramAutomaton, settings: SearchSettings, beam: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the copies of the nodes and of the links, from ever larger arrays until they fit."""
    scores = lattice.scores(settings)
    capacity = _INITIAL_COPIES * len(lattice.links)

    while True:
        composed = _ComposedLattice(
            first_copy=np.full(len(lattice.frames), -1, np.int32),
            best_scores=np.full(len(lattice.frames), -np.inf),
            node_copies=np.empty(capacity, _NODE_COPY),
            link_copies=np.empty(capacity, _LINK_COPY),
        )
        node_count, link_count = _expand_links(
            lattice.links, scores, ngrams, settings.lm_weight, beam, composed
        )
        if link_count >= 0:
            return composed.node_copies[:node_count], composed.link_copies[:link_count]
        capacity *= _GROWTH


@kernel
def _expand_links(
    links: np.ndarray,
    scores: np.ndarray,
    ngrams: NgramAutomaton,
    lm_weight: float,
    beam: float,
    composed: _ComposedLattice,
) -> tuple[int, int]:
    """Copy each link for each copy of its source that lies within `beam` of that node's best.

    `links` are in topological order, and `scores`, of shape (links,), lack only the n-gram costs.
    Returns the numbers of node copies and link copies. The second is -1 if they do not fit.
    """
    node_copies = composed.node_copies
    best_scores = composed.best_scores
    last_node = len(best_scores) - 1

    # The first node has one copy, in the model's start state.
    _add_node_copy(composed, 0, 0, ngrams.start, 0.0)
    best_scores[0] = 0
    node_count = 1
    link_count = 0

    for k in range(len(links)):
        node = links[k]["target"]
        next_source = composed.first_copy[links[k]["source"]]
        while next_source >= 0:
            source = next_source
            history = node_copies[source]
            next_source = history["next"]
            if history["score"] < best_scores[history["node"]] - beam:
                continue

            # Score the link's word after this history.
            state, cost = _follow_word(
                ngrams, history["state"], links[k]["word"], ends_sentence=node == last_node
            )
            score = history["score"] + scores[k] - lm_weight * cost
            if not score >= best_scores[node] - beam:
                continue
            if link_count == len(composed.link_copies) or node_count == len(node_copies):
                return node_count, -1

            # Find the target's copy for the new state, or make one.
            target = composed.first_copy[node]
            while target >= 0 and node_copies[target]["state"] != state:
                target = node_copies[target]["next"]
            if target < 0:
                target = node_count
                node_count += 1
                _add_node_copy(composed, target, node, state, score)
            node_copies[target]["score"] = max(node_copies[target]["score"], score)
            best_scores[node] = max(best_scores[node], score)

            # Join the two copies.
            link_copy = composed.link_copies[link_count]
            link_copy["link"] = k
            link_copy["source"] = source
            link_copy["target"] = target
            link_copy["cost"] = cost
            link_count += 1

    return node_count, link_count


@subroutine
def _follow_word(
    ngrams: NgramAutomaton, state: int, word: int, ends_sentence: bool
) -> tuple[int, float]:
    """Return the model's state after a word, and the word's cost. A pause changes nothing."""
    next_state = int(state)
    cost = 0.0
    if word:
        next_state, cost = follow_label(ngrams, state, word)

    if ends_sentence:
        _, end_cost = follow_label(ngrams, next_state, END_LABEL)
        cost = cost + end_cost + ngrams.start_cost
        next_state = 0  # All paths end in the same copy of the last node.
    return next_state, min(cost, _MAX_WORD_COST)


@subroutine
def _add_node_copy(
    composed: _ComposedLattice, index: int, node: int, state: int, score: float
) -> None:
    """Write a copy of `node` at `index`, and put it at the head of that node's list."""
    node_copy = composed.node_copies[index]
    node_copy["node"] = node
    node_copy["state"] = state
    node_copy["score"] = score
    node_copy["next"] = composed.first_copy[node]
    composed.first_copy[node] = index
