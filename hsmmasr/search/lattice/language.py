"""Scoring a lattice exactly, with a language model that the graph holds only a part of."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...config.settings import SearchSettings
from ...graph.rescoring_model import RescoringModel
from ...kernels.jit import kernel
from ...lexicon.phones import SILENCE, pronunciation_keys
from ...lm.automaton import NgramAutomaton, follow_label
from ...lm.trie import END_LABEL
from .contexts import neighbours, split_by_context
from .lattice import Lattice

# A node in one state of the language model. `next` is the node's next copy.
_COPY = np.dtype(
    [("node", np.int32), ("state", np.int32), ("next", np.int32), ("score", np.float64)]
)
_LINK_COPY = np.dtype(
    [("link", np.int32), ("source", np.int32), ("target", np.int32), ("cost", np.float64)]
)


class _Work(NamedTuple):
    first_copy: np.ndarray  # of each node
    best: np.ndarray  # each node's best score from the start
    copies: np.ndarray
    links: np.ndarray


def with_language(
    lattice: Lattice, language: RescoringModel, weights: SearchSettings, beam: float
) -> Lattice:
    """The graph's costs give way to those of `language`. Histories that lose by more than `beam` are not followed."""
    links = lattice.links
    lattice = split_by_context(
        lattice, links["acoustic"] + weights.duration_weight * links["state_durations"]
    )
    links, phones = lattice.links, lattice.phones
    pauses, paused = (
        language.pauses[links["word"]],
        neighbours(lattice)[1][links["target"]] == SILENCE,
    )
    own = language.pronunciation_costs(
        pronunciation_keys(links["word"], phones.phones, phones.first)
    )
    links["language"] = np.where(
        links["word"] > 0, np.log(np.where(paused, pauses, 1 - pauses)) - own, 0
    )
    scores, size, nodes = lattice.scores(weights), 8 * len(links), len(lattice.frames)
    while True:
        work = _Work(
            np.full(nodes, -1, np.int32),
            np.full(nodes, -np.inf),
            np.empty(size, _COPY),
            np.empty(size, _LINK_COPY),
        )
        copies, count = _expand(links, scores, language.ngrams, weights.lm_weight, beam, work)
        if count >= 0:
            break
        size *= 4
    expanded = work.links[:count]
    links = links[expanded["link"]]
    links["source"], links["target"] = expanded["source"], expanded["target"]
    links["language"] -= expanded["cost"]
    return lattice.with_links(links, lattice.frames[work.copies["node"][:copies]])


@kernel
def _expand(
    links: np.ndarray,
    scores: np.ndarray,
    model: NgramAutomaton,
    weight: float,
    beam: float,
    work: _Work,
) -> tuple[int, int]:
    """Copy each node for each state of the model that reaches it within `beam` of its best, and each link for each copy
    of its source, with the cost of its word. Returns the numbers of both, or −1 links without room.
    """
    copies, end, count, link_count = work.copies, len(work.best) - 1, 1, 0
    start, work.first_copy[0], work.best[0] = copies[0], 0, 0
    start["node"], start["state"], start["next"], start["score"] = 0, model.start, -1, 0
    for k in range(len(links)):
        node, word, source = (
            links[k]["target"],
            links[k]["word"],
            work.first_copy[links[k]["source"]],
        )
        while source >= 0:
            before = copies[source]
            if before["score"] >= work.best[before["node"]] - beam:
                state, cost = (
                    follow_label(model, before["state"], word)
                    if word
                    else (int(before["state"]), 0.0)
                )
                if node == end:
                    state, cost = (
                        0,
                        cost + follow_label(model, state, END_LABEL)[1] + model.start_cost,
                    )
                cost = min(
                    cost, 1e4
                )  # so that a lattice of impossible sentences still has a best one
                score, target = before["score"] + scores[k] - weight * cost, work.first_copy[node]
                if score >= work.best[node] - beam:
                    if link_count == len(work.links) or count == len(copies):
                        return count, -1
                    while target >= 0 and copies[target]["state"] != state:
                        target = copies[target]["next"]
                    if target < 0:
                        fresh, target, count = copies[count], count, count + 1
                        fresh["node"], fresh["state"], fresh["score"] = node, state, score
                        fresh["next"], work.first_copy[node] = work.first_copy[node], target
                    copies[target]["score"] = max(copies[target]["score"], score)
                    work.best[node] = max(work.best[node], score)
                    link, link_count = work.links[link_count], link_count + 1
                    link["link"], link["source"], link["target"], link["cost"] = (
                        k,
                        source,
                        target,
                        cost,
                    )
            source = before["next"]
    return count, link_count
