"""Paths through a lattice: the best, the N best, and each link's share of them all."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Sequence

import numpy as np

from ...config.settings import SearchSettings
from ...kernels.jit import kernel, subroutine
from .lattice import Lattice, link_weights

# Sums of the same scores in another order differ by less.
_ROUNDING = 1e-6


def sweeps(
    lattice: Lattice, scores: np.ndarray, *, add: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """For each node, the best score from the start and to the end, or with `add` the log of the sum over paths."""
    forward, backward = np.full((2, len(lattice.frames)), -np.inf)
    _sweep(lattice.links, np.ascontiguousarray(scores, np.float64), add, forward, backward)
    return forward, backward


def best_route(lattice: Lattice, scores: np.ndarray) -> np.ndarray:
    route = np.empty(len(lattice.frames), np.int64)
    return route[
        : _descend(
            lattice.links,
            np.ascontiguousarray(scores, np.float64),
            sweeps(lattice, scores)[1],
            route,
        )
    ]


def best_routes_under(
    lattice: Lattice, candidates: Sequence[SearchSettings], acoustic_scale: float = 1.0
) -> list[np.ndarray]:
    """The best route under each set of weights."""
    weights = np.array([link_weights(settings) for settings in candidates])
    weights[:, 0] *= acoustic_scale
    scores = weights @ lattice.parts

    nodes = len(lattice.frames)
    routes, lengths = (
        np.empty((len(candidates), nodes), np.int64),
        np.empty(len(candidates), np.int64),
    )
    _descend_all(lattice.links, scores, np.empty((2, nodes)), routes, lengths)
    return [route[:length] for route, length in zip(routes, lengths.tolist(), strict=True)]


def link_posteriors(lattice: Lattice, scores: np.ndarray) -> np.ndarray:
    """`scores` are log probabilities, up to a constant."""
    forward, backward = sweeps(lattice, scores, add=True)
    return np.exp(
        forward[lattice.links["source"]] + scores + backward[lattice.links["target"]] - backward[0]
    )


def within_beam(lattice: Lattice, scores: np.ndarray, beam: float) -> Lattice:
    """The links of the paths that score at most `beam` below the best."""
    forward, backward = sweeps(lattice, scores)
    through = forward[lattice.links["source"]] + scores + backward[lattice.links["target"]]
    return lattice.with_links(
        lattice.links[np.isfinite(through) & (through >= backward[0] - beam - _ROUNDING)]
    )


def best_routes(lattice: Lattice, scores: np.ndarray, count: int) -> list[np.ndarray]:
    """Up to `count` with distinct words, best first, by an A* search that knows the best score of what remains."""
    links, remaining = lattice.links, sweeps(lattice, scores)[1]
    first = np.searchsorted(links["source"], np.arange(len(remaining) + 1)).tolist()
    losses = np.maximum(remaining[links["source"]] - scores - remaining[links["target"]], 0).round(
        6
    )
    order = np.lexsort((losses, links["source"]))
    targets, words, losses = (
        each[order].tolist() for each in (links["target"], links["word"], losses)
    )
    # A text is a number, for its last word and the text before. An entry offers a link, and then its next sibling.
    texts: dict[tuple[int, int], int] = {}
    seen: list[set[int]] = [set() for _ in remaining]
    routes: list[np.ndarray] = []
    taken, turn = [(-1, -1)], itertools.count(0, -1)
    heap = [(0.0, 0, 0, 0, 0)] if len(links) else []
    while heap and len(routes) < count:
        loss, _, link, before, text = heapq.heappop(heap)
        if link + 1 < first[links["source"].item(order.item(link)) + 1]:
            heapq.heappush(
                heap, (loss - losses[link] + losses[link + 1], next(turn), link + 1, before, text)
            )
        node = targets[link]
        text = texts.setdefault((text, words[link]), len(texts) + 1) if words[link] else text
        # A node's later texts lose to its first N whatever comes after them.
        if text in seen[node] or len(seen[node]) == count:
            continue
        seen[node].add(text)
        taken.append((link, before))
        if node == len(remaining) - 1:
            routes.append(order[_chain(taken)])
        else:
            heapq.heappush(heap, (loss, next(turn), first[node], len(taken) - 1, text))
    return routes or [np.zeros(0, np.int64)]


def _chain(taken: list[tuple[int, int]]) -> list[int]:
    links, at = [], len(taken) - 1
    while at:
        link, at = taken[at]
        links.append(link)
    return links[::-1]


@kernel
def _sweep(
    links: np.ndarray, scores: np.ndarray, add: bool, forward: np.ndarray, backward: np.ndarray
) -> None:
    """forward[n] = ⊕ forward[source] + score over the links into n, and backward[n] likewise from the last node."""
    forward[0] = backward[len(backward) - 1] = 0
    for k in range(len(links)):
        source, target = links[k]["source"], links[k]["target"]
        forward[target] = _combined(forward[target], forward[source] + scores[k], add)
    for k in range(len(links) - 1, -1, -1):
        source, target = links[k]["source"], links[k]["target"]
        backward[source] = _combined(backward[source], backward[target] + scores[k], add)


@subroutine
def _combined(one: float, other: float, add: bool) -> float:
    high, low = max(one, other), min(one, other)
    return high + np.log1p(np.exp(low - high)) if add and low > -np.inf else high


@kernel
def _descend(
    links: np.ndarray, scores: np.ndarray, remaining: np.ndarray, route: np.ndarray
) -> int:
    """From the start, take each node's first link that keeps the best score. Returns how many were written."""
    node, length = 0, 0
    for k in range(len(links)):
        if (
            links[k]["source"] == node
            and remaining[links[k]["target"]] + scores[k] >= remaining[node]
        ):
            node, route[length], length = links[k]["target"], k, length + 1
    return length


@kernel
def _descend_all(
    links: np.ndarray, scores: np.ndarray, sums: np.ndarray, routes: np.ndarray, lengths: np.ndarray
) -> None:  # fmt: skip
    """`_sweep` and `_descend` for each row. scores: (rows, links); sums: (2, nodes) scratch; routes: (rows, nodes)."""
    for row in range(len(scores)):
        sums[:] = -np.inf
        _sweep(links, scores[row], False, sums[0], sums[1])
        lengths[row] = _descend(links, scores[row], sums[1], routes[row])
