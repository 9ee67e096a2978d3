"""The kernel that turns a search's tokens into word links.

It runs backwards in time. A token's score is the best way to get there, α. A *tail* is a way from a token to the end
of the word in progress, and its score β includes the best way on from there. Tails are extended by every arc and every
duration that ends at their token, while α + β stays above a floor. One that reaches the first state of a word or of
a pause is a *link*, and its token a node, from which a new tail starts.

Tails of a token that have the same words, phones and end are merged. The end is a graph state, so that a word keeps
only its best end time for each (the word-pair approximation), or, with `all_times`, a token: then the lattice is exact.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel, subroutine
from ...lexicon.phones import BEGIN, SINGLE
from ..beam import Limits, WeightedGraph, arc_score, earlier_token

# A tail takes `arc` and goes on as `rest`; the last has no arc. `node` is the slot at which its word ends. `cursor` is
# for one in the middle of a geometric arc: the latest token that may have entered it.
TAIL = np.dtype(
    [(name, np.int32) for name in ("arc", "rest", "token", "next", "node", "cursor")]
    + [("words", np.uint32), ("phones", np.uint32), ("score", np.float32)]
)
_ONWARD, _STAYING, _LINKS = range(3)
# What a token with tails needs. `waiting` counts the epsilon arcs from it whose other end has yet to be done.
SLOT = np.dtype(
    [("token", np.int32), ("next", np.int32), ("waiting", np.int32), ("lists", np.int32, (3,))]
)
TAILS, SLOTS, LINKS, FULL = range(4)


class Trail(NamedTuple):
    """What a search left behind. Row r of `scores` and `shifts` is frame `first_frame` + r."""

    tokens: np.ndarray
    rivals: np.ndarray
    scores: np.ndarray
    shifts: np.ndarray
    first_frame: int
    labels: np.ndarray  # the graph's table of state labels


class Pruning(NamedTuple):
    floor: np.float32
    max_tails: int  # of each kind, for a token
    all_times: bool


class Work(NamedTuple):
    counts: np.ndarray
    tails: np.ndarray
    slots: np.ndarray
    slot_of_token: np.ndarray  # a sparse set
    first_slot: np.ndarray  # of each frame boundary
    ready: np.ndarray  # as long as `slots`
    links: np.ndarray  # tails, latest start first


@kernel
def find_links(
    weighted: WeightedGraph, limits: Limits, trail: Trail, pruning: Pruning, ends: np.ndarray, endings: np.ndarray,
    work: Work,
) -> None:  # fmt: skip
    """Fill `work.links` with the links on paths that end at a token in `ends`, for its score in `endings`.

    Sets counts[FULL] if an array is too short.
    """
    work.counts[:] = 0
    work.first_slot[:] = -1
    for k in range(len(ends)):
        slot = _slot_of(trail, work, ends[k])
        _add(pruning, work, slot, _ONWARD, np.uint32(0), np.uint32(0), endings[k], -1, -1, slot, -1)
    for row in range(len(work.first_slot) - 1, -1, -1):
        depth = _order_epsilons(weighted, trail, work, row)
        while depth and not work.counts[FULL]:
            depth -= 1
            depth = _extend(weighted, limits, trail, pruning, work, work.ready[depth], depth)
        if work.counts[FULL]:
            return


@subroutine
def _order_epsilons(weighted: WeightedGraph, trail: Trail, work: Work, row: int) -> int:
    """Give slots to the tokens behind a frame's epsilon arcs. Returns how many slots wait for none, in `ready`."""
    count, slot = 0, work.first_slot[row]
    while slot >= 0:
        work.ready[count], count, slot = slot, count + 1, work.slots[slot]["next"]
    turn = 0
    while turn < count and not work.counts[FULL]:
        token = trail.tokens[work.slots[work.ready[turn]]["token"]]
        arc, latest, rival = token["arc"], token["latest"], token["rival"]
        while arc >= 0:
            if not weighted.arcs[arc]["input"]:
                before = work.counts[SLOTS]
                source = _slot_of(trail, work, latest)
                work.slots[source]["waiting"] += 1
                if work.counts[SLOTS] > before:
                    work.ready[count], count = source, count + 1
            arc, latest, _, rival = _next_rival(trail, rival)
        turn += 1
    depth = 0
    for turn in range(count):
        work.ready[depth] = work.ready[turn]
        depth += work.slots[work.ready[turn]]["waiting"] == 0
    return depth


@subroutine
def _next_rival(trail: Trail, index: int) -> tuple[np.int32, np.int32, np.float32, np.int32]:
    if index < 0:
        return np.int32(-1), np.int32(-1), np.float32(0), np.int32(-1)
    rival = trail.rivals[index]
    return rival["arc"], rival["latest"], rival["score"], rival["next"]


@subroutine
def _extend(
    weighted: WeightedGraph,
    limits: Limits,
    trail: Trail,
    pruning: Pruning,
    work: Work,
    slot: int,
    depth: int,
) -> int:
    """Extend a slot's tails by each arc that reached its token. Returns the new number of slots that are ready."""
    own = work.slots[slot]
    token = trail.tokens[own["token"]]
    if token["arc"] < 0:  # the start of the utterance
        _list_links(work, own["lists"][_ONWARD])
    elif own["lists"][_LINKS] >= 0:
        end = np.uint32(own["token"] if pruning.all_times else token["state"]) + np.uint32(1)
        best = _list_links(work, own["lists"][_LINKS])
        _add(pruning, work, slot, _ONWARD, _mix(end, 0), np.uint32(0), best, -1, -1, slot, -1)
    best, index = np.float32(-np.inf), own["lists"][_ONWARD]
    while index >= 0:
        best, index = max(best, work.tails[index]["score"]), work.tails[index]["next"]
    number, latest, arrival, rival = token["arc"], token["latest"], token["score"], token["rival"]
    while number >= 0:
        arc = weighted.arcs[number]
        if not arc["input"]:
            source = work.slot_of_token[latest]
            if arrival + best >= pruning.floor:
                _step(
                    weighted,
                    trail,
                    pruning,
                    work,
                    own["lists"][_ONWARD],
                    latest,
                    number,
                    arc_score(arc, limits),
                )
            work.slots[source]["waiting"] -= 1
            if not work.slots[source]["waiting"]:
                work.ready[depth], depth = source, depth + 1
        elif arrival + best >= pruning.floor:
            if weighted.durations[weighted.labels[arc["input"]]["duration"]]["width"]:
                _try_durations(weighted, limits, trail, pruning, work, slot, number, latest, best)
            else:
                _begin_stays(pruning, work, slot, number, latest, arrival)
        number, latest, arrival, rival = _next_rival(trail, rival)
    if token["frame"] > trail.first_frame:
        _extend_stays(weighted, limits, trail, pruning, work, slot)
    return depth


@subroutine
def _list_links(work: Work, index: int) -> np.float32:
    """Returns the best of their scores."""
    best = np.float32(-np.inf)
    while index >= 0:
        work.links[work.counts[LINKS]] = index
        work.counts[LINKS] += 1
        best, index = max(best, work.tails[index]["score"]), work.tails[index]["next"]
    return best


@subroutine
def _try_durations(
    weighted: WeightedGraph, limits: Limits, trail: Trail, pruning: Pruning, work: Work, slot: int, number: int,
    source: int, best: np.float32,
) -> None:  # fmt: skip
    """An arc with a table of durations, from each token of its source state, `source` first."""
    arc, tails = weighted.arcs[number], work.slots[slot]["lists"][_ONWARD]
    label, end = weighted.labels[arc["input"]], trail.tokens[work.slots[slot]["token"]]["frame"]
    row, frame, outputs = weighted.durations[label["duration"]], end, arc_score(arc, limits)
    while source >= 0 and trail.tokens[source]["frame"] >= max(
        end - row["width"], trail.first_frame
    ):
        while frame > trail.tokens[source]["frame"]:
            frame -= 1
            at = frame - trail.first_frame
            outputs += trail.scores[at, label["senone"]] - trail.shifts[at]
        gain = outputs + weighted.leave[row["first"] + end - frame - 1]
        if trail.tokens[source]["score"] + gain + best >= pruning.floor:
            _step(weighted, trail, pruning, work, tails, source, number, gain)
        source = earlier_token(trail.tokens, source)


@subroutine
def _begin_stays(
    pruning: Pruning, work: Work, slot: int, number: int, latest: int, arrival: np.float32
) -> None:
    """A geometric arc has no longest duration, so tails go through it frame by frame, and merge on the way."""
    index = work.slots[slot]["lists"][_ONWARD]
    while index >= 0:
        tail = work.tails[index]
        if arrival + tail["score"] >= pruning.floor:
            words = _mix(tail["words"], number)
            _add(
                pruning,
                work,
                slot,
                _STAYING,
                words,
                tail["phones"],
                tail["score"],
                number,
                index,
                tail["node"],
                latest,
            )
        index = tail["next"]


@subroutine
def _extend_stays(
    weighted: WeightedGraph, limits: Limits, trail: Trail, pruning: Pruning, work: Work, slot: int
) -> None:
    """Each stay either began a frame ago, or goes on. Then the arc also reached this state's token of that frame,
    whose α bounds its own.
    """
    tokens, index = trail.tokens, work.slots[slot]["lists"][_STAYING]
    frame, earlier = (
        tokens[work.slots[slot]["token"]]["frame"] - 1,
        earlier_token(tokens, work.slots[slot]["token"]),
    )
    while index >= 0:
        stay = work.tails[index]
        arc, cursor, at = weighted.arcs[stay["arc"]], int(stay["cursor"]), frame - trail.first_frame
        label = weighted.labels[arc["input"]]
        row = weighted.durations[label["duration"]]
        score = stay["score"] + trail.scores[at, label["senone"]] - trail.shifts[at]
        while cursor >= 0 and tokens[cursor]["frame"] > frame:
            cursor = earlier_token(tokens, cursor)
        if cursor >= 0 and tokens[cursor]["frame"] == frame:
            total = score + row["opening"] + arc_score(arc, limits)
            if tokens[cursor]["score"] + total >= pruning.floor:
                _prepend(weighted, trail, pruning, work, stay["rest"], cursor, stay["arc"], total)
        score += row["loop"]
        goes_on = cursor >= 0 and earlier >= 0 and tokens[earlier]["frame"] == frame
        if goes_on and tokens[earlier]["score"] + score >= pruning.floor:
            words, phones, before = stay["words"], stay["phones"], _slot_of(trail, work, earlier)
            _add(
                pruning,
                work,
                before,
                _STAYING,
                words,
                phones,
                score,
                stay["arc"],
                stay["rest"],
                stay["node"],
                cursor,
            )
        index = stay["next"]


@subroutine
def _step(
    weighted: WeightedGraph, trail: Trail, pruning: Pruning, work: Work, index: int, source: int, number: int,
    gain: np.float32,
) -> None:  # fmt: skip
    """Extend a list of tails to the token `source`."""
    least = pruning.floor - trail.tokens[source]["score"] - gain
    while index >= 0:
        if work.tails[index]["score"] >= least:
            _prepend(
                weighted,
                trail,
                pruning,
                work,
                index,
                source,
                number,
                work.tails[index]["score"] + gain,
            )
        index = work.tails[index]["next"]


@subroutine
def _prepend(
    weighted: WeightedGraph, trail: Trail, pruning: Pruning, work: Work, rest: int, source: int, number: int,
    score: np.float32,
) -> None:  # fmt: skip
    arc, tail, kind = weighted.arcs[number], work.tails[rest], _ONWARD
    label, words, phones = trail.labels[arc["input"]], tail["words"], tail["phones"]
    if arc["output"]:
        words = _mix(words, arc["output"])
    if arc["input"] and label["state"] == 0:
        phones = _mix(phones, label["phone"])
        # The first link reaches back to the start, through any epsilon arcs.
        if (label["position"] == BEGIN or label["position"] == SINGLE) and trail.tokens[source][
            "frame"
        ]:
            kind = _LINKS
    _add(
        pruning,
        work,
        _slot_of(trail, work, source),
        kind,
        words,
        phones,
        score,
        number,
        rest,
        tail["node"],
        -1,
    )


@subroutine
def _mix(digest: np.uint32, value: int) -> np.uint32:
    wide = (np.uint64(digest) << np.uint64(32) | np.uint64(value + 1)) * np.uint64(
        0x9E3779B97F4A7C15
    )
    return np.uint32(
        ((wide ^ (wide >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)) >> np.uint64(32)
    )


@subroutine
def _slot_of(trail: Trail, work: Work, token: int) -> int:
    slot = np.int64(work.slot_of_token[token])
    if slot < work.counts[SLOTS] and work.slots[slot]["token"] == token:
        return int(slot)
    slot, row = work.counts[SLOTS], trail.tokens[token]["frame"] - trail.first_frame
    if slot == len(work.slots):
        work.counts[FULL], work.slot_of_token[token] = 1, 0
        return 0
    fresh, work.slot_of_token[token], work.counts[SLOTS] = work.slots[slot], slot, slot + 1
    fresh["token"], fresh["next"], fresh["waiting"], work.first_slot[row] = (
        token,
        work.first_slot[row],
        0,
        slot,
    )
    fresh["lists"][_ONWARD] = fresh["lists"][_STAYING] = fresh["lists"][_LINKS] = -1
    return int(slot)


@subroutine
def _add(
    pruning: Pruning, work: Work, slot: int, kind: int, words: np.uint32, phones: np.uint32, score: np.float32,
    arc: int, rest: int, node: int, cursor: int,
) -> None:  # fmt: skip
    """The tail takes the place of a worse one with the same key, or of the worst in a list that is full."""
    own, tails = work.slots[slot], work.tails
    index, worst, count = np.int64(own["lists"][kind]), np.int64(own["lists"][kind]), 0
    while index >= 0 and not (tails[index]["words"] == words and tails[index]["phones"] == phones):
        worst = index if tails[index]["score"] < tails[worst]["score"] else worst
        index, count = np.int64(tails[index]["next"]), count + 1
    index = worst if index < 0 and count >= pruning.max_tails else index
    if index < 0:
        index = work.counts[TAILS]
        if index == len(tails):
            work.counts[FULL] = 1
            return
        tails[index]["next"], own["lists"][kind], work.counts[TAILS] = (
            own["lists"][kind],
            index,
            index + 1,
        )
    elif tails[index]["score"] >= score:
        return
    tail = tails[index]
    tail["arc"], tail["rest"], tail["token"], tail["node"], tail["cursor"] = (
        arc,
        rest,
        own["token"],
        node,
        cursor,
    )
    tail["words"], tail["phones"], tail["score"] = words, phones, score


@kernel
def follow_links(
    work: Work, reached: np.ndarray, last_token: int, steps: np.ndarray, sizes: np.ndarray
) -> int:
    """Write out the tails of each link that starts before `last_token` and at a slot that is `reached`, or that such
    links lead to. sizes[k] receives the number of arcs of link k, earliest start first, or 0.

    Returns the number of steps, which are all written only if `steps` is long enough.
    """
    count = 0
    for k in range(len(sizes)):
        index, sizes[k] = work.links[len(sizes) - 1 - k], 0
        token = work.tails[index]["token"]
        if token < last_token and reached[work.slot_of_token[token]]:
            reached[work.tails[index]["node"]] = True
            while work.tails[index]["arc"] >= 0:
                if count < len(steps):
                    steps[count] = index
                index, count, sizes[k] = work.tails[index]["rest"], count + 1, sizes[k] + 1
    return count
