"""The kernel that composes H∘C with L∘G, and determinizes and shares states as it goes.

A *pending phone* is an arc of L∘G together with the phone before it. Its right context is still
open: each arc of the node after it gives it one, and so one chain of HSMM states. Those chains are
joined in a prefix tree, so that the states with which several of them begin are searched only once.

A leaf of such a tree is a *boundary*: the set of phones that may come next, each of them pending in
its turn. Every boundary becomes a state of the graph, whose arcs are the first arcs of its members'
trees. Here the pending phone `a` may be followed by `b`, `c` or `d`, of which the decision trees
tie the first two:

                              ┌─a₃─▶ {b, c}
    {a} ──a₁─▶ ○ ──a₂─▶ ○ ────┤
                              └─a₃′─▶ {d}

Each arc costs what the cheapest phone below it adds. Boundaries with the same members are one
state, and so are inner states with the same arcs. Both are recognized by a 64-bit digest.

A boundary gets its state only when it is taken from the stack. Until the very end, arcs therefore
refer to boundary b by the target −1 − b.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import kernel, subroutine
from ...lexicon.phones import BEGIN, FIRST_SPEECH, POSITION_COUNT, SILENCE, SINGLE
from ..transducer import ARC, EPSILON
from . import NO_BACKOFF

# An arc with one more field. In a boundary, `key` is the pending phone's left context. While a tree
# is being built, it is the index of a chain that passes through the arc.
KEYED_ARC = np.dtype([*ARC.descr, ("key", "<i4")])
# A boundary's members lie from `first` to `end`. Its `state` is −1 until its arcs are written.
BOUNDARY = np.dtype([("first", np.int32), ("end", np.int32), ("state", np.int32)])
# A digest of 0 marks a free entry. `target` is how arcs refer to the state or the boundary.
HASH_ENTRY = np.dtype([("digest", np.int64), ("target", np.int32)], align=True)

# The elements of `ExpansionWorkspace.counts`. OVERFLOW becomes 1 if any array is too short.
STATE_COUNT, ARC_COUNT, MEMBER_COUNT, BOUNDARY_COUNT, HASH_COUNT, STACK_SIZE, OVERFLOW = range(7)

# Digests take costs in steps of one over this. Coarser steps would share more states, and round
# the costs of paths more.
_COST_STEPS = 8192
# The hash table counts as full at this load, since linear probing slows down as it fills.
_MAX_LOAD_PERCENT = 80
# Digests start from different seeds, so that a boundary is never taken for an inner state.
_BOUNDARY_SEED = np.uint64(1)
_INNER_STATE_SEED = np.uint64(2)
# These odd multipliers spread each bit of a digest over the higher bits.
_FIRST_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_SECOND_MULTIPLIER = np.uint64(0xD6E8FEB86659FD93)

# Kernels keep all costs in single precision.
_FREE = np.float32(0)
_NOT_FINAL = np.float32(np.inf)

# An element of a structured array. In a kernel it is a view, so writing to it changes the array.
_Record = Any


class ExpansionInput(NamedTuple):
    """L∘G, and the tables that stand in for H∘C.

    After the phone p and before the phone r, the phone label c is modelled by the state labels
    chains[chain_of[row_of[p, c], r]].

    Attributes:
        first, arcs, backoff_targets, backoff_costs: The arrays of a `PhoneGraph`.
        row_of: (phones, phone labels) rows of `chain_of`.
        chain_of: (rows, phones) rows of `chains`.
        chains: (chains, states) state labels. The rows are sorted, so that those which begin alike
            are neighbours.
    """

    first: np.ndarray
    arcs: np.ndarray
    backoff_targets: np.ndarray
    backoff_costs: np.ndarray
    row_of: np.ndarray
    chain_of: np.ndarray
    chains: np.ndarray


class ExpansionWorkspace(NamedTuple):
    """The graph that the kernel writes, and its working memory.

    Attributes:
        counts: How much of each array is in use, and whether one has overflowed. It starts at zero.
        first, arcs, finals: The arrays of a `Graph`.
        members: The pending phones of all boundaries, of dtype `KEYED_ARC`.
        boundaries: Records of dtype `BOUNDARY`.
        stack: The boundaries whose arcs have yet to be written.
        hash_table: Records of dtype `HASH_ENTRY`, with open addressing. Its length is a power of 2.
        next_phones: Scratch of dtype `KEYED_ARC`, for the arcs of one node of L∘G.
        branches: Scratch of the same kind, for the arcs of one level of a tree.
        boundary_arcs: Scratch of the same dtype, for the arcs that leave one boundary.
    """

    counts: np.ndarray
    first: np.ndarray
    arcs: np.ndarray
    finals: np.ndarray
    members: np.ndarray
    boundaries: np.ndarray
    stack: np.ndarray
    hash_table: np.ndarray
    next_phones: np.ndarray
    branches: np.ndarray
    boundary_arcs: np.ndarray


@kernel
def expand_phone_graph(source: ExpansionInput, start: int, work: ExpansionWorkspace) -> None:
    """Write the part of H∘C∘L∘G that can be reached from the node `start` of L∘G.

    The state of boundary 0 is the graph's start. If an array of `work` is too short, this sets
    counts[OVERFLOW], and what it has written is of no use.
    """
    # The first boundary holds the phones of the start and of every node that it backs off to.
    phone_count = 0
    node = start
    backoff_cost = _FREE
    while node != NO_BACKOFF:
        for index in range(source.first[node], source.first[node + 1]):
            arc = source.arcs[index]
            if arc["input"] != EPSILON:
                _copy_with_key(work.next_phones[phone_count], arc, backoff_cost, SILENCE)
                phone_count += 1
        backoff_cost += source.backoff_costs[node]
        node = source.backoff_targets[node]
    _find_or_add_boundary(work, 0, phone_count, SILENCE, _FREE)

    # Writing a boundary's arcs puts the new boundaries that they lead to on the stack.
    while work.counts[STACK_SIZE] > 0 and not work.counts[OVERFLOW]:
        work.counts[STACK_SIZE] -= 1
        _write_boundary(source, work, work.stack[work.counts[STACK_SIZE]])
    if work.counts[OVERFLOW]:
        return

    # Every boundary now has a state, which replaces the references to it.
    for index in range(work.counts[ARC_COUNT]):
        arc = work.arcs[index]
        if arc["target"] < 0:
            arc["target"] = work.boundaries[-1 - arc["target"]]["state"]


@subroutine
def _write_boundary(source: ExpansionInput, work: ExpansionWorkspace, index: int) -> None:
    """Write the state of a boundary, with the trees of all its pending phones."""
    boundary = work.boundaries[index]
    arc_count = 0
    final_cost = _NOT_FINAL
    for member in range(boundary["first"], boundary["end"]):
        pending = work.members[member]
        if pending["input"] == EPSILON:
            final_cost = min(final_cost, pending["cost"])
        else:
            arc_count = _add_pending_phone(source, work, pending, arc_count)

    boundary["state"] = _write_state(work, work.boundary_arcs, 0, arc_count, final_cost)


@subroutine
def _add_pending_phone(
    source: ExpansionInput, work: ExpansionWorkspace, pending: _Record, arc_count: int
) -> int:
    """Append the arcs of a pending phone to `work.boundary_arcs`, and return their new count.

    The phone's right context may also come from a node that its target backs off to. As a rule, an
    epsilon arc then leads to a boundary where the same phone is pending before that node.
    """
    # Before a word's first phone, an epsilon arc would write its word while the previous word is
    # still in progress. Such a phone gets a tree for each node that it backs off to instead.
    position = (pending["input"] - 1) % POSITION_COUNT
    inlines_backoffs = pending["output"] != EPSILON and position in (BEGIN, SINGLE)

    node = pending["target"]
    cost = pending["cost"]
    while True:
        arc_count = _add_tree(source, work, pending, node, cost, arc_count)
        cost += source.backoff_costs[node]
        node = source.backoff_targets[node]
        if node == NO_BACKOFF:
            return arc_count

        if not inlines_backoffs:
            _set_arc(work.next_phones[0], pending["input"], EPSILON, _FREE, node)
            target = _find_or_add_boundary(work, 0, 1, pending["key"], _FREE)
            return _append_boundary_arc(work, arc_count, EPSILON, pending["output"], cost, target)


@subroutine
def _add_tree(
    source: ExpansionInput,
    work: ExpansionWorkspace,
    pending: _Record,
    node: int,
    cost: np.float32,
    arc_count: int,
) -> int:
    """Build the tree of a pending phone before the arcs of `node`, from its leaves up.

    The tree's first arcs write the phone's word and pay `cost` more. They are appended to
    `work.boundary_arcs`, whose new count is returned.
    """
    width = _sort_next_phones(source, work, pending, node)
    for depth in range(source.chains.shape[1] - 1, -1, -1):
        width = _add_tree_level(source, work, _phone_of(pending["input"]), depth, width)

    for k in range(width):
        branch = work.branches[k]
        branch_cost = cost + branch["cost"]
        arc_count = _append_boundary_arc(
            work, arc_count, branch["input"], pending["output"], branch_cost, branch["target"]
        )
    return arc_count


@subroutine
def _sort_next_phones(
    source: ExpansionInput, work: ExpansionWorkspace, pending: _Record, node: int
) -> int:
    """Copy the arcs of `node` to `work.next_phones`, and return their number.

    Each is keyed by the chain that it gives the pending phone, and they are sorted by that key.
    """
    next_phones = work.next_phones
    row = source.row_of[pending["key"], pending["input"]]
    count = source.first[node + 1] - source.first[node]
    for k in range(count):
        arc = source.arcs[source.first[node] + k]
        right_phone = SILENCE if arc["input"] == EPSILON else _phone_of(arc["input"])
        chain = source.chain_of[row, right_phone]

        # This is a stable insertion sort.
        slot = k
        while slot > 0 and next_phones[slot - 1]["key"] > chain:
            next_phones[slot] = next_phones[slot - 1]
            slot -= 1
        _copy_with_key(next_phones[slot], arc, _FREE, chain)
    return count


@subroutine
def _add_tree_level(
    source: ExpansionInput, work: ExpansionWorkspace, phone: int, depth: int, child_count: int
) -> int:
    """Put the arcs for HSMM state `depth` of a phone into `work.branches`, and return their number.

    Children whose chains agree up to that state come under one arc. For the last state they are the
    next phones. Otherwise they are the arcs of the level below, which this level overwrites.
    """
    is_last_state = depth == source.chains.shape[1] - 1
    children = work.next_phones if is_last_state else work.branches

    branch_count = 0
    low = 0
    while low < child_count:
        # Find the run of children from `low` to `high`, and the least of their costs.
        chain = children[low]["key"]
        min_cost = children[low]["cost"]
        high = low + 1
        while high < child_count and _agree(source.chains, chain, children[high]["key"], depth):
            min_cost = min(min_cost, children[high]["cost"])
            high += 1

        if is_last_state:
            target = _find_or_add_boundary(work, low, high, phone, min_cost)
        else:
            target = _find_or_add_inner_state(work, low, high, min_cost)

        branch = work.branches[branch_count]
        _set_arc(branch, source.chains[chain, depth], EPSILON, min_cost, target)
        branch["key"] = chain
        branch_count += 1
        low = high
    return branch_count


@subroutine
def _agree(chains: np.ndarray, one: int, other: int, depth: int) -> bool:
    """Return whether two chains have the same labels, from their first state to state `depth`."""
    while depth >= 0 and chains[one, depth] == chains[other, depth]:
        depth -= 1
    return depth < 0


@subroutine
def _find_or_add_boundary(
    work: ExpansionWorkspace, low: int, high: int, left_phone: int, paid: np.float32
) -> int:
    """Return the target for the boundary of next_phones[low:high], after `left_phone`.

    The arc into the boundary has `paid` so much of each member's cost.
    """
    digest = _BOUNDARY_SEED
    for k in range(low, high):
        pending = work.next_phones[k]
        pending["cost"] -= paid
        is_speech = _phone_of(pending["input"]) >= FIRST_SPEECH
        pending["key"] = left_phone if is_speech else SILENCE
        digest = _mix(_mix_arc(digest, pending), pending["key"])

    entry = work.hash_table[_hash_slot(work, digest)]
    if entry["digest"] != 0:
        return entry["target"]

    # The boundary is new, so its members are stored.
    counts = work.counts
    index = counts[BOUNDARY_COUNT]
    first = counts[MEMBER_COUNT]
    end = first + high - low
    if end > len(work.members) or index == len(work.boundaries):
        counts[OVERFLOW] = 1
        return 0
    for k in range(low, high):
        work.members[first + k - low] = work.next_phones[k]
    counts[MEMBER_COUNT] = end

    boundary = work.boundaries[index]
    boundary["first"] = first
    boundary["end"] = end
    boundary["state"] = -1
    counts[BOUNDARY_COUNT] += 1

    # Its arcs are written later.
    work.stack[counts[STACK_SIZE]] = index
    counts[STACK_SIZE] += 1
    _fill_hash_entry(work, entry, digest, -1 - index)
    return entry["target"]


@subroutine
def _find_or_add_inner_state(
    work: ExpansionWorkspace, low: int, high: int, paid: np.float32
) -> int:
    """Return the state with the arcs branches[low:high], less the cost `paid` on the way in."""
    digest = _INNER_STATE_SEED
    for k in range(low, high):
        work.branches[k]["cost"] -= paid
        digest = _mix_arc(digest, work.branches[k])

    entry = work.hash_table[_hash_slot(work, digest)]
    if entry["digest"] == 0:
        state = _write_state(work, work.branches, low, high, _NOT_FINAL)
        _fill_hash_entry(work, entry, digest, state)
    return entry["target"]


@subroutine
def _write_state(
    work: ExpansionWorkspace, new_arcs: np.ndarray, low: int, high: int, final_cost: np.float32
) -> int:
    """Append a state with the arcs new_arcs[low:high] to the graph, and return its number."""
    arcs = work.arcs
    state = work.counts[STATE_COUNT]
    first = work.counts[ARC_COUNT]
    end = first + high - low
    if state == len(work.finals) or end > len(arcs):
        work.counts[OVERFLOW] = 1
        return 0

    # A stable insertion sort puts the arcs in the order that the search needs.
    emitting_count = 0
    for k in range(low, high):
        arc = new_arcs[k]
        slot = first + k - low
        while slot > first and _sorts_after(arcs[slot - 1], arc):
            arcs[slot] = arcs[slot - 1]
            slot -= 1

        arcs[slot]["input"] = arc["input"]
        arcs[slot]["output"] = arc["output"]
        arcs[slot]["cost"] = arc["cost"]
        arcs[slot]["target"] = arc["target"]
        if arc["input"] != EPSILON:
            emitting_count += 1

    work.first[2 * state + 1] = first + emitting_count
    work.first[2 * state + 2] = end
    work.finals[state] = final_cost
    work.counts[STATE_COUNT] = state + 1
    work.counts[ARC_COUNT] = end
    return state


@subroutine
def _sorts_after(arc: _Record, other: _Record) -> bool:
    """Compare two arcs of a state. Emitting arcs come first, and within each kind the cheapest."""
    is_epsilon = arc["input"] == EPSILON
    if is_epsilon != (other["input"] == EPSILON):
        return is_epsilon
    return arc["cost"] > other["cost"]


@subroutine
def _append_boundary_arc(
    work: ExpansionWorkspace, count: int, label: int, word: int, cost: np.float32, target: int
) -> int:
    """Add an arc after the first `count` of `work.boundary_arcs`, and return their new count."""
    if count == len(work.boundary_arcs):
        work.counts[OVERFLOW] = 1
        return count
    _set_arc(work.boundary_arcs[count], label, word, cost, target)
    return count + 1


@subroutine
def _set_arc(arc: _Record, label: int, word: int, cost: np.float32, target: int) -> None:
    """Fill in a `KEYED_ARC`, apart from its key. Numba would warn if an `ARC` were passed too."""
    arc["input"] = label
    arc["output"] = word
    arc["cost"] = cost
    arc["target"] = target


@subroutine
def _copy_with_key(keyed_arc: _Record, arc: _Record, extra_cost: np.float32, key: int) -> None:
    _set_arc(keyed_arc, arc["input"], arc["output"], arc["cost"] + extra_cost, arc["target"])
    keyed_arc["key"] = key


@subroutine
def _phone_of(label: int) -> int:
    """Do what `labels.phone_of` does, inside a kernel."""
    return (label - 1) // POSITION_COUNT


@subroutine
def _mix_arc(digest: np.uint64, arc: _Record) -> np.uint64:
    """Return the digest with an arc mixed in. Costs that round alike count as the same."""
    digest = _mix(digest, np.int64(arc["input"]) << 32 | arc["output"])
    rounded_cost = np.int64(arc["cost"] * _COST_STEPS)
    return _mix(digest, np.int64(arc["target"]) << 32 | rounded_cost)


@subroutine
def _mix(digest: np.uint64, value: np.int64) -> np.uint64:
    """Return the digest with a value mixed in. It is odd, and so never marks a free entry."""
    digest = (digest + np.uint64(value)) * _FIRST_MULTIPLIER
    digest = (digest ^ (digest >> np.uint64(32))) * _SECOND_MULTIPLIER
    return (digest ^ (digest >> np.uint64(32))) | np.uint64(1)


@subroutine
def _hash_slot(work: ExpansionWorkspace, digest: np.uint64) -> np.int64:
    """Return the index of the entry that holds a digest, or of the free one where it belongs."""
    table = work.hash_table
    mask = len(table) - 1
    slot = np.int64(digest >> np.uint64(8)) & mask
    while table[slot]["digest"] != 0 and table[slot]["digest"] != np.int64(digest):
        slot = (slot + 1) & mask
    return slot


@subroutine
def _fill_hash_entry(
    work: ExpansionWorkspace, entry: _Record, digest: np.uint64, target: int
) -> None:
    if 100 * work.counts[HASH_COUNT] > _MAX_LOAD_PERCENT * len(work.hash_table):
        work.counts[OVERFLOW] = 1
    else:
        entry["digest"] = np.int64(digest)
        entry["target"] = target
        work.counts[HASH_COUNT] += 1
