"""The N best distinct word sequences, by the tree-trellis method of Soong and Huang.

The beam search leaves, for each graph state and frame, the best score of getting there. An A* search then runs
backwards from the end, with those scores as its exact estimate of what remains. Paths that reach the same token
with the same words after it are merged, so complete paths come out best first and all differ in their words.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..graph.graph import Graph
from ..kernels.jit import kernel, subroutine
from .beam import ALIVE, Limits, WeightedGraph, arc_score
from .search import Path, Search

# A path from `token` to the end: it takes `arc`, then goes on as `rest`. `words` is a hash of its words.
_SUFFIX = np.dtype(
    [("token", np.int32), ("arc", np.int32), ("rest", np.int32), ("words", np.uint64), ("score", np.float64)],
    align=True,
)
_HEAP_ENTRY = np.dtype([("total", np.float64), ("suffix", np.int64)])
_FULL = -1
_FIRST_GAP = 16.0
_MAX_SUFFIXES = 2**24


class Incoming(NamedTuple):
    """State s is entered by arcs[first[s]] to arcs[first[s + 1]]; arc a leaves sources[a]."""

    first: np.ndarray
    arcs: np.ndarray
    sources: np.ndarray


class _Trellis(NamedTuple):
    """Tokens in the order of their `keys`, state · (frames + 1) + frame. sums[t, k] = Σ_(s < t) scores[s, k]."""

    keys: np.ndarray
    forward: np.ndarray
    sums: np.ndarray


class _Work(NamedTuple):
    suffixes: np.ndarray
    heap: np.ndarray
    visited: np.ndarray  # an open hash set of (token, words)
    visits: np.ndarray  # per token
    sizes: np.ndarray  # of `suffixes` and `heap`


def incoming_arcs(graph: Graph) -> Incoming:
    targets = graph.arcs["target"]
    first = np.append(0, np.cumsum(np.bincount(targets, minlength=len(graph.finals))))
    return Incoming(first, np.argsort(targets, kind="stable"), graph.sources)


def best_paths(search: Search, incoming: Incoming, scores: np.ndarray, count: int) -> list[Path]:
    """After a search that kept its tokens. Fewer than `count` come back where the beam holds no more."""
    tokens, frames, limits = search.tokens, len(scores), search.limits
    keys = tokens["state"].astype(np.int64) * (frames + 1) + tokens["frame"]
    order = np.argsort(keys)
    offsets, filler = search.running_sums()
    sums = np.zeros((frames + 1, scores.shape[1]))
    np.cumsum(scores, axis=0, dtype=np.float64, out=sums[1:])
    tokens = tokens[order]
    trellis = _Trellis(keys[order], tokens["score"] + offsets[tokens["frame"]], sums)
    last = np.flatnonzero((tokens["frame"] == frames) & np.isfinite(search.graph.finals[tokens["state"]]))
    if not len(last):
        return [search.best_path()]
    endings = -float(limits.lm_weight) * search.graph.finals[tokens["state"][last]].astype(np.float64)
    best, start = (trellis.forward[last] + endings).max(), int(order.argmin())

    # Only suffixes within `gap` of the best path are stored. The gap doubles until it holds enough paths.
    gap, size, complete, paths = _FIRST_GAP, 2**16, np.empty(count, np.int64), [search.best_path()]
    while size <= _MAX_SUFFIXES:
        arrays = np.empty(size, _SUFFIX), np.empty(size, _HEAP_ENTRY), np.zeros(2 * size, np.uint64)
        work = _Work(*arrays, np.zeros(len(tokens), np.int32), np.zeros(2, np.int64))
        found = _extend_backwards(
            search.weighted, limits, incoming, trellis, last, endings, start, best - gap, work, complete
        )
        if found == _FULL:
            size *= 4
            continue
        paths = [_path_of(search, work.suffixes, index, tokens["frame"], filler) for index in complete[:found]]
        if found == count or gap > min(2 * float(limits.beam), 1e5):
            break
        gap *= 2
    return paths


def _path_of(search: Search, suffixes: np.ndarray, index: int, frames: np.ndarray, filler: np.ndarray) -> Path:
    chain, rest = [index], suffixes["rest"]
    while (index := rest.item(index)) >= 0:
        chain.append(index)
    steps = suffixes[chain]
    score = float(steps["score"][0])
    return search.make_path(steps["arc"][:-1], frames[steps["token"][1:]], score - steps["score"][1:], score, filler)


@kernel
def _extend_backwards(
    weighted: WeightedGraph, limits: Limits, incoming: Incoming, trellis: _Trellis, last: np.ndarray,
    endings: np.ndarray, start: int, floor: float, work: _Work, complete: np.ndarray,
) -> int:  # fmt: skip
    """Pop suffixes by forward score + own score, and extend each by every arc and duration that ends at its token.

    Fills `complete` with suffixes that reach the token `start`. Returns their number, or _FULL.
    """
    stride, found = len(trellis.sums), 0
    for k in range(len(last)):
        if not _push(work, last[k], -1, -1, np.uint64(1), endings[k], trellis.forward[last[k]], floor):
            return _FULL
    while work.sizes[1] and found < len(complete):
        index = _pop(work)
        suffix = work.suffixes[index]
        token = suffix["token"]
        # A token's later suffixes lose to its first N whatever comes before them.
        if work.visits[token] == len(complete) or not _is_new(work.visited, _mix(suffix["words"], token)):
            continue
        work.visits[token] += 1
        if token == start:
            complete[found] = index
            found += 1
            continue
        state, end = trellis.keys[token] // stride, trellis.keys[token] % stride
        for place in range(incoming.first[state], incoming.first[state + 1]):
            number = incoming.arcs[place]
            arc, base = weighted.arcs[number], np.int64(incoming.sources[number]) * stride
            score = suffix["score"] + arc_score(arc, limits)
            words = _mix(suffix["words"], arc["output"]) if arc["output"] else suffix["words"]
            label = weighted.labels[arc["input"]]
            row = weighted.durations[label["duration"]]
            shortest, longest = (1, min(row["width"], end) if row["width"] else end) if arc["input"] else (0, 0)
            before = _first_at_least(trellis.keys, base + end - longest)
            while before < len(trellis.keys) and trellis.keys[before] <= base + end - shortest:
                length, total = base + end - trellis.keys[before], score
                if length:
                    total += trellis.sums[end, label["senone"]] - trellis.sums[end - length, label["senone"]]
                    total += (
                        weighted.leave[row["first"] + length - 1]
                        if row["width"]
                        else row["opening"] + (length - 1) * row["loop"]
                    )
                if total > ALIVE and not _push(
                    work, before, number, index, words, total, trellis.forward[before], floor
                ):
                    return _FULL
                before += 1
    return found


@subroutine
def _first_at_least(keys: np.ndarray, key: int) -> int:
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low


@subroutine
def _mix(digest: np.uint64, value: int) -> np.uint64:
    """A 64-bit hash that is never zero."""
    digest = (digest + np.uint64(value)) * np.uint64(0x9E3779B97F4A7C15)
    digest = (digest ^ (digest >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return (digest ^ (digest >> np.uint64(32))) | np.uint64(1)


@subroutine
def _is_new(table: np.ndarray, digest: np.uint64) -> bool:
    at = np.int64(digest >> np.uint64(8)) % len(table)
    while table[at] and table[at] != digest:
        at = (at + 1) % len(table)
    new = table[at] == 0
    table[at] = digest
    return bool(new)


@subroutine
def _push(
    work: _Work, token: int, arc: int, rest: int, words: np.uint64, score: float, forward: float, floor: float
) -> bool:
    """False without room."""
    if score + forward < floor:
        return True
    index, at, heap = work.sizes[0], work.sizes[1], work.heap
    if index == len(work.suffixes):
        return False
    suffix = work.suffixes[index]
    suffix["token"], suffix["arc"], suffix["rest"], suffix["words"], suffix["score"] = token, arc, rest, words, score
    work.sizes[0], work.sizes[1] = index + 1, at + 1
    while at and heap[(at - 1) // 2]["total"] < score + forward:
        heap[at] = heap[(at - 1) // 2]
        at = (at - 1) // 2
    heap[at]["total"], heap[at]["suffix"] = score + forward, index
    return True


@subroutine
def _pop(work: _Work) -> int:
    heap, top = work.heap, work.heap[0]["suffix"]
    work.sizes[1] -= 1
    size, at = work.sizes[1], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and heap[child + 1]["total"] > heap[child]["total"]:
            child += 1
        if heap[child]["total"] <= heap[size]["total"]:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = heap[size]
    return top
