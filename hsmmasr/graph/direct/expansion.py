"""The kernel that composes H∘C with a graph of phones, and determinizes and shares states as it goes.

A *phone in waiting* has its left neighbour and the node after it, but not yet its right neighbour. Each arc of that
node makes it one chain of states. The chains are joined in a tree, so that those which begin alike are searched once.
A leaf of the tree is a *boundary*: the phones that may come next, each in waiting. Boundaries with the same members,
and inner states with the same arcs, are one state.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import kernel, subroutine
from ...lexicon.phones import BEGIN, FIRST_SPEECH, SILENCE, SINGLE
from ..transducer import ARC

# `input`, `output`, `cost` and `target` are those of the phone's arc; `key` is its left neighbour, or else its chain.
MEMBER = np.dtype([*ARC.descr, ("key", "<i4")])
# A boundary's members lie from `first` to `end`. `state` is −1 until its arcs have been written.
BOUNDARY = np.dtype([(name, np.int32) for name in ("first", "end", "state")])
ENTRY = np.dtype([("digest", np.int64), ("target", np.int32)], align=True)
STATES, ARCS, MEMBERS, BOUNDARIES, ENTRIES, WAITING, FULL = range(7)


class Phones(NamedTuple):
    """A `PhoneGraph`, and the chains of state labels. After the phone p, label c before the phone r has the chain
    chain_of[row_of[p, c], r]. The chains are in sorted order.
    """

    first: np.ndarray
    arcs: np.ndarray
    backoffs: np.ndarray
    backoff_costs: np.ndarray
    row_of: np.ndarray
    chain_of: np.ndarray
    chains: np.ndarray


class Work(NamedTuple):
    """An arc's target is a state, or −1 − b for the boundary b. `first`, `arcs` and `finals` are as in `Graph`."""

    counts: np.ndarray
    first: np.ndarray
    arcs: np.ndarray
    finals: np.ndarray
    members: np.ndarray
    boundaries: np.ndarray
    waiting: np.ndarray  # a stack of boundaries
    table: (
        np.ndarray
    )  # an open hash table, a power of two long, in which a digest of 0 marks a free place
    choices: np.ndarray  # scratch, as long as a node's arcs
    branches: np.ndarray  # the same
    own: np.ndarray  # scratch, for the arcs of one boundary


@kernel
def expand(phones: Phones, start: int, work: Work) -> None:
    """Write all states that can be reached from the node `start`. Boundary 0 is the graph's start.

    Sets counts[FULL] if an array is too short.
    """
    count, cost = 0, np.float32(0)
    while start >= 0:
        for number in range(phones.first[start], phones.first[start + 1]):
            if phones.arcs[number]["input"]:
                _set(work.choices[count], phones.arcs[number], cost, SILENCE)
                count += 1
        start, cost = phones.backoffs[start], cost + phones.backoff_costs[start]
    _boundary_of(work, 0, count, SILENCE, np.float32(0))
    while work.counts[WAITING] and not work.counts[FULL]:
        work.counts[WAITING] -= 1
        _write_boundary(phones, work, work.waiting[work.counts[WAITING]])
    for number in range(0 if work.counts[FULL] else work.counts[ARCS]):
        if work.arcs[number]["target"] < 0:
            work.arcs[number]["target"] = work.boundaries[-1 - work.arcs[number]["target"]]["state"]


@subroutine
def _write_boundary(phones: Phones, work: Work, index: int) -> None:
    boundary, count, final = work.boundaries[index], 0, np.float32(np.inf)
    for place in range(boundary["first"], boundary["end"]):
        member = work.members[place]
        if not member["input"]:
            final = min(final, member["cost"])
            continue
        node, cost, position = member["target"], member["cost"], (member["input"] - 1) % 4
        # Before a word's first phone, an epsilon arc would write its word while the one before is still in progress.
        inlined = member["output"] and position in (BEGIN, SINGLE)
        while node >= 0:
            count = _add_trees(phones, work, member, node, cost, count)
            node, cost = phones.backoffs[node], cost + phones.backoff_costs[node]
            if node >= 0 and not inlined:
                choice = work.choices[0]
                choice["input"], choice["output"], choice["cost"], choice["target"] = (
                    member["input"],
                    0,
                    0,
                    node,
                )
                target = _boundary_of(work, 0, 1, member["key"], np.float32(0))
                count, node = _append(work, count, 0, member["output"], cost, target), -1
    boundary["state"] = _write_state(work, work.own, 0, count, final)


@subroutine
def _add_trees(
    phones: Phones, work: Work, member: Any, node: int, cost: np.float32, count: int
) -> int:
    """Append the first arcs of a phone in waiting to `work.own`. The tree is built from its leaves up."""
    choices, branches, row = (
        work.choices,
        work.branches,
        phones.row_of[member["key"], member["input"]],
    )
    size = phones.first[node + 1] - phones.first[node]
    for k in range(size):
        arc, at = phones.arcs[phones.first[node] + k], k
        chain = phones.chain_of[row, max(arc["input"] - 1, 0) // 4]
        while at and choices[at - 1]["key"] > chain:
            choices[at] = choices[at - 1]
            at -= 1
        _set(choices[at], arc, np.float32(0), chain)
    for depth in range(phones.chains.shape[1] - 1, -1, -1):
        leaves, low, kept = depth == phones.chains.shape[1] - 1, 0, 0
        items = choices if leaves else branches
        while low < size:
            chain, high, least = items[low]["key"], low + 1, items[low]["cost"]
            while high < size and _begin_alike(phones.chains, chain, items[high]["key"], depth):
                high, least = high + 1, min(least, items[high]["cost"])
            if leaves:
                target = _boundary_of(work, low, high, (member["input"] - 1) // 4, least)
            else:
                target = _inner_state(work, low, high, least)
            branch = branches[kept]
            branch["input"], branch["output"], branch["cost"] = (
                phones.chains[chain, depth],
                0,
                least,
            )
            branch["target"], branch["key"], low, kept = target, chain, high, kept + 1
        size = kept
    for k in range(size):
        branch = branches[k]
        count = _append(
            work, count, branch["input"], member["output"], cost + branch["cost"], branch["target"]
        )
    return count


@subroutine
def _begin_alike(chains: np.ndarray, one: int, other: int, depth: int) -> bool:
    while depth >= 0 and chains[one, depth] == chains[other, depth]:
        depth -= 1
    return depth < 0


@subroutine
def _boundary_of(work: Work, low: int, high: int, left: int, paid: np.float32) -> int:
    """The target for the choices from `low` to `high`, after the phone `left`."""
    digest, counts = np.uint64(1), work.counts
    for k in range(low, high):
        choice = work.choices[k]
        choice["cost"] -= paid
        choice["key"] = left if (choice["input"] - 1) // 4 >= FIRST_SPEECH else SILENCE
        digest = _mix(_digest_of(digest, choice), choice["key"])
    entry = work.table[_place_of(work, digest)]
    if not entry["digest"]:
        first, index = counts[MEMBERS], counts[BOUNDARIES]
        if first + high - low > len(work.members) or index == len(work.boundaries):
            counts[FULL] = 1
            return 0
        for k in range(low, high):
            work.members[first + k - low] = work.choices[k]
        fresh, work.waiting[counts[WAITING]] = work.boundaries[index], index
        fresh["first"], fresh["end"], fresh["state"] = first, first + high - low, -1
        counts[MEMBERS], counts[BOUNDARIES], counts[WAITING] = (
            fresh["end"],
            index + 1,
            counts[WAITING] + 1,
        )
        _enter(work, entry, digest, -1 - index)
    return entry["target"]


@subroutine
def _inner_state(work: Work, low: int, high: int, paid: np.float32) -> int:
    digest = np.uint64(2)
    for k in range(low, high):
        work.branches[k]["cost"] -= paid
        digest = _digest_of(digest, work.branches[k])
    entry = work.table[_place_of(work, digest)]
    if not entry["digest"]:
        _enter(
            work, entry, digest, _write_state(work, work.branches, low, high, np.float32(np.inf))
        )
    return entry["target"]


@subroutine
def _write_state(work: Work, source: np.ndarray, low: int, high: int, final: np.float32) -> int:
    """Its arcs are sorted: those that emit first, and the cheapest first."""
    state, base, arcs, emitting = work.counts[STATES], work.counts[ARCS], work.arcs, 0
    if state == len(work.finals) or base + high - low > len(arcs):
        work.counts[FULL] = 1
        return 0
    for k in range(low, high):
        arc, at = source[k], base + k - low
        while at > base and (arcs[at - 1]["input"] == 0, arcs[at - 1]["cost"]) > (
            arc["input"] == 0,
            arc["cost"],
        ):
            arcs[at] = arcs[at - 1]
            at -= 1
        arcs[at]["input"], arcs[at]["output"] = arc["input"], arc["output"]
        arcs[at]["cost"], arcs[at]["target"] = arc["cost"], arc["target"]
        emitting += arc["input"] > 0
    work.first[2 * state + 1], work.first[2 * state + 2], work.finals[state] = (
        base + emitting,
        base + high - low,
        final,
    )
    work.counts[STATES], work.counts[ARCS] = state + 1, base + high - low
    return state


@subroutine
def _set(member: np.ndarray, arc: np.ndarray, extra: np.float32, key: int) -> None:
    member["input"], member["output"], member["target"] = arc["input"], arc["output"], arc["target"]
    member["cost"], member["key"] = arc["cost"] + extra, key


@subroutine
def _append(work: Work, count: int, label: int, word: int, cost: np.float32, target: int) -> int:
    if count == len(work.own):
        work.counts[FULL] = 1
        return count
    arc = work.own[count]
    arc["input"], arc["output"], arc["cost"], arc["target"] = label, word, cost, target
    return count + 1


@subroutine
def _digest_of(digest: np.uint64, arc: Any) -> np.uint64:
    """Costs that round alike count as the same."""
    digest = _mix(digest, np.int64(arc["input"]) << 32 | arc["output"])
    return _mix(digest, np.int64(arc["target"]) << 32 | np.int64(arc["cost"] * 8192))


@subroutine
def _mix(digest: np.uint64, value: np.int64) -> np.uint64:
    digest = (digest + np.uint64(value)) * np.uint64(0x9E3779B97F4A7C15)
    digest = (digest ^ (digest >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return (digest ^ (digest >> np.uint64(32))) | np.uint64(1)


@subroutine
def _place_of(work: Work, digest: np.uint64) -> np.int64:
    mask = len(work.table) - 1
    at = np.int64(digest >> np.uint64(8)) & mask
    while work.table[at]["digest"] and work.table[at]["digest"] != np.int64(digest):
        at = (at + 1) & mask
    return at


@subroutine
def _enter(work: Work, entry: np.ndarray, digest: np.uint64, target: int) -> None:
    if 5 * work.counts[ENTRIES] > 4 * len(work.table):
        work.counts[FULL] = 1
    else:
        entry["digest"], entry["target"] = np.int64(digest), target
        work.counts[ENTRIES] += 1
