"""Paths through a lattice: the best one, the N best, pruning, and each link's posterior.

A path is an array with the indices of its links. `scores` always has the shape (links,), and a
path's score is the sum of its links'. All the functions build on one forward-backward sweep.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Sequence

import numpy as np

from ...config.settings import SearchSettings
from ...kernels.jit import kernel, subroutine
from .lattice import WordLattice, term_weights

# Sums of the same scores in another order differ by less than this.
_ROUNDING_ERROR = 1e-6
# Losses are rounded to as many decimals, so that such sums count as ties.
_LOSS_DECIMALS = 6


def node_scores(
    lattice: WordLattice, scores: np.ndarray, *, sum_paths: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's forward score, from the start, and its backward score, to the end.

    These are the best path's scores or, with `sum_paths`, the log of the sum over all paths.
    """
    forward = np.full(len(lattice.frames), -np.inf)
    backward = np.full(len(lattice.frames), -np.inf)
    _sweep(lattice.links, np.ascontiguousarray(scores, np.float64), sum_paths, forward, backward)
    return forward, backward


def best_path(lattice: WordLattice, scores: np.ndarray) -> np.ndarray:
    """Return the links of the path with the highest score."""
    _, backward = node_scores(lattice, scores)
    path = np.empty(len(lattice.frames), np.int64)
    length = _trace_best(lattice.links, np.ascontiguousarray(scores, np.float64), backward, path)
    return path[:length]


def best_paths_under(
    lattice: WordLattice, candidates: Sequence[SearchSettings], acoustic_scale: float = 1.0
) -> list[np.ndarray]:
    """Return the best path under each candidate's weights, with the acoustic scores scaled."""
    weights = np.array([term_weights(settings) for settings in candidates])
    weights[:, 0] *= acoustic_scale
    scores = weights @ lattice.score_terms()

    node_count = len(lattice.frames)
    paths = np.empty((len(candidates), node_count), np.int64)
    lengths = np.empty(len(candidates), np.int64)
    _trace_best_of_rows(lattice.links, scores, np.empty((2, node_count)), paths, lengths)
    return [path[:length] for path, length in zip(paths, lengths.tolist(), strict=True)]


def link_posteriors(lattice: WordLattice, scores: np.ndarray) -> np.ndarray:
    """Return each link's posterior, if paths' scores are log probabilities up to a constant."""
    links = lattice.links
    forward, backward = node_scores(lattice, scores, sum_paths=True)
    return np.exp(forward[links["source"]] + scores + backward[links["target"]] - backward[0])


def prune_lattice(lattice: WordLattice, scores: np.ndarray, beam: float) -> WordLattice:
    """Return the lattice of the links on paths that score at most `beam` below the best."""
    links = lattice.links
    forward, backward = node_scores(lattice, scores)
    best_through = forward[links["source"]] + scores + backward[links["target"]]
    cutoff = backward[0] - beam - _ROUNDING_ERROR
    return lattice.with_links(links[np.isfinite(best_through) & (best_through >= cutoff)])


def nbest_paths(lattice: WordLattice, scores: np.ndarray, count: int) -> list[np.ndarray]:
    """Return up to `count` paths with distinct words, best first, or else one empty path.

    This is an A* search, whose heuristic is the exact backward score. A link's *loss* is how much
    worse it is than the best way on from its source, so the losses along a path add up to its
    distance from the best path. Each node's links are sorted by loss, and a link is queued only
    once the one before it has been taken.
    """
    links = lattice.links
    _, backward = node_scores(lattice, scores)
    last_node = len(backward) - 1
    link_losses = backward[links["source"]] - scores - backward[links["target"]]
    link_losses = np.maximum(link_losses, 0).round(_LOSS_DECIMALS)

    # From here on, a link is known by its position in this order.
    order = np.lexsort((link_losses, links["source"]))
    first_link = np.searchsorted(links["source"], np.arange(len(backward) + 1)).tolist()
    sources = links["source"][order].tolist()
    targets = links["target"][order].tolist()
    words = links["word"][order].tolist()
    losses = link_losses[order].tolist()

    # A word sequence is numbered by the sequence before it and its last word. The empty one is 0.
    sequence_ids: dict[tuple[int, int], int] = {}
    sequences_at: list[set[int]] = [set() for _ in backward]
    # A partial path is its last link and the index of the one before. The empty one comes first.
    partial_paths = [(-1, -1)]

    # An entry is (loss, tie-breaker, link, partial path before it, that path's word sequence).
    # Of entries with equal losses, the newest comes first.
    tie_breakers = itertools.count(0, -1)
    queue = [(0.0, 0, 0, 0, 0)] if len(links) else []

    paths: list[np.ndarray] = []
    while queue and len(paths) < count:
        loss, _, link, parent, sequence = heapq.heappop(queue)

        # Queue the next best link from the same node.
        if link + 1 < first_link[sources[link] + 1]:
            next_loss = loss - losses[link] + losses[link + 1]
            heapq.heappush(queue, (next_loss, next(tie_breakers), link + 1, parent, sequence))

        # Take the link. Whatever follows, a node's later sequences lose to its first `count`.
        node = targets[link]
        if words[link]:
            sequence = sequence_ids.setdefault((sequence, words[link]), len(sequence_ids) + 1)
        if sequence in sequences_at[node] or len(sequences_at[node]) == count:
            continue
        sequences_at[node].add(sequence)
        partial_paths.append((link, parent))

        # Finish the path, or queue the best link onwards, which adds no loss.
        newest = len(partial_paths) - 1
        if node == last_node:
            paths.append(order[_links_of_partial_path(partial_paths, newest)])
        else:
            heapq.heappush(queue, (loss, next(tie_breakers), first_link[node], newest, sequence))

    return paths or [np.zeros(0, np.int64)]


def _links_of_partial_path(partial_paths: list[tuple[int, int]], index: int) -> list[int]:
    links = []
    while index:
        link, index = partial_paths[index]
        links.append(link)
    return links[::-1]


@kernel
def _sweep(
    links: np.ndarray,
    scores: np.ndarray,
    sum_paths: bool,
    forward: np.ndarray,
    backward: np.ndarray,
) -> None:
    """Fill `forward` and `backward`, which have the shape (nodes,) and hold -inf at first.

        forward[n]  = ⊕ (forward[source] + score)   over the links into n
        backward[n] = ⊕ (backward[target] + score)  over the links out of n

    Here ⊕ is the maximum or, with `sum_paths`, the log of the sum of exponentials.
    """
    # The links are in topological order, so one pass in each direction is enough.
    forward[0] = 0
    for k in range(len(links)):
        source = links[k]["source"]
        target = links[k]["target"]
        forward[target] = _combine(forward[target], forward[source] + scores[k], sum_paths)

    backward[len(backward) - 1] = 0
    for k in range(len(links) - 1, -1, -1):
        source = links[k]["source"]
        target = links[k]["target"]
        backward[source] = _combine(backward[source], backward[target] + scores[k], sum_paths)


@subroutine
def _combine(one: float, other: float, sum_paths: bool) -> float:
    """Return the larger of two log scores or, with `sum_paths`, the log of their sum."""
    high = max(one, other)
    low = min(one, other)
    if sum_paths and low > -np.inf:
        return high + np.log1p(np.exp(low - high))
    return high


@kernel
def _trace_best(
    links: np.ndarray, scores: np.ndarray, backward: np.ndarray, path: np.ndarray
) -> int:
    """Write the best path into `path`, of shape (nodes,), and return its length.

    From the start on, it takes each node's first link that attains the node's backward score.
    """
    node = 0
    length = 0
    for k in range(len(links)):
        target = links[k]["target"]
        if links[k]["source"] == node and backward[target] + scores[k] >= backward[node]:
            path[length] = k
            length += 1
            node = target
    return length


@kernel
def _trace_best_of_rows(
    links: np.ndarray,
    scores: np.ndarray,
    scratch: np.ndarray,
    paths: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Write the best path under each row of `scores` into `paths`, and its length into `lengths`.

    The shapes are (rows, links) for `scores`, (2, nodes) for `scratch`, (rows, nodes) for `paths`
    and (rows,) for `lengths`.
    """
    forward = scratch[0]
    backward = scratch[1]
    for row in range(len(scores)):
        scratch[:] = -np.inf
        _sweep(links, scores[row], sum_paths=False, forward=forward, backward=backward)
        lengths[row] = _trace_best(links, scores[row], backward, paths[row])
