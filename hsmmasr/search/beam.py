"""The beam search kernel.

A path scores Σ log b + w·Σ log p(d) − α·(graph costs) − penalty·(words). A *token* is the best path that ends in a
graph state at a frame boundary. A *live arc* is an HSMM state in progress: lane d − 1 of its vector is the best
path that entered it d frames ago. A geometric state needs only one number.

Arcs are pruned on their score plus the best duration score that they can still reach. Without that look-ahead, an
arc that has not yet paid for its duration would crowd out those that have. Scores are kept relative to each
frame's best, so float32 stays exact enough for any length of audio.

For a lattice, each token also lists its *rivals*: the other arcs that reached it with nearly as good a score.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels import simd
from ..kernels.jit import kernel, subroutine

LANES = 8
DEAD = np.float32(-1e30)
ALIVE = np.float32(-1e29)  # anything above is a real score
BINS = 128
# A large graph is not in the cache, so the arcs of the token this far ahead are sent for.
_AHEAD = np.uint64(6)
DONE, NEED_ARCS, NEED_POOL, NEED_TOKENS, NEED_RIVALS = range(5)
# The fields of Work.counts.
FRAME, LIVE, POOL_END, SIDE, FIRST_TOKEN, TOKEN_END, EXPANDED, RIVAL_END = range(8)

LIVE_ARC = np.dtype(
    [
        (name, np.int32)
        for name in (
            "arc",
            "target",
            "senone",
            "duration",
            "offset",
            "age",
            "history",
            "entry_history",
        )
    ]
    # `reach` is the score with look-ahead before this frame's output, and `key` after it.
    + [(name, np.float32) for name in ("reach", "key", "entry", "padding")]
)
ENTRY = np.dtype(
    [("arc", np.int32), ("token", np.int32), ("score", np.float32), ("key", np.float32)]
)
# `previous` is the token that the path held before it took `arc`, and `latest` the last one to enter that arc.
# `earlier` is the state's token before this one, if `earlier_token` confirms it.
TOKEN = np.dtype(
    [
        (name, np.int32)
        for name in ("state", "arc", "previous", "frame", "latest", "earlier", "rival")
    ]
    + [("score", np.float32)]
)
RIVAL = np.dtype(
    [("arc", np.int32), ("latest", np.int32), ("next", np.int32), ("score", np.float32)]
)
# `opening` is the best weighted duration score of a state just entered.
LABEL_ROW = np.dtype([("senone", np.int32), ("duration", np.int32), ("opening", np.float32)])
DURATION_ROW = np.dtype(
    [("first", np.int32), ("width", np.int32), ("opening", np.float32), ("loop", np.float32)]
)


class WeightedGraph(NamedTuple):
    """The graph with weighted durations. For d frames in a state with duration row r, `leave[r.first + d − 1]` is
    w·log p(d) and `reach` the best of those for longer stays. Width 0 marks a geometric row, which pays on entry.
    """

    first: np.ndarray
    arcs: np.ndarray
    labels: np.ndarray
    durations: np.ndarray
    leave: np.ndarray
    reach: np.ndarray


class Limits(NamedTuple):
    beam: np.float32
    lm_weight: np.float32
    penalty: np.float32
    new_word_penalty: np.float32  # on top of `penalty`, for the output `new_word`
    opening: np.float32  # the most that a duration and the penalties can add on entering an arc
    lattice_beam: np.float32  # how far a rival may lie behind its token; 0 for none
    max_active: int
    epsilon_targets: int
    new_word: int


class Work(NamedTuple):
    """The two maps are sparse sets: an entry counts only if what it points at points back, so none is ever cleared."""

    counts: np.ndarray
    width: np.ndarray  # (1,): the beam that `max_active` left in the last frame
    live: np.ndarray
    entries: np.ndarray  # as long as `live`
    live_of_arc: np.ndarray
    tokens: np.ndarray
    token_of_state: np.ndarray
    rivals: np.ndarray
    scores: np.ndarray  # (2, n): the live arcs' vectors, for even and odd frames
    histories: np.ndarray  # (2, n): the token behind each lane
    stack: np.ndarray
    histogram: np.ndarray


@kernel
def search_frames(
    scores: np.ndarray, weighted: WeightedGraph, limits: Limits, work: Work, shifts: np.ndarray
) -> tuple[int, int]:
    """Take in scores of shape (frames, senones). Returns a status and the frames done, which are all unless an array
    is full. shifts[t] receives what was subtracted from the path scores at frame t.
    """
    counts = work.counts
    if counts[FRAME] == 0 and counts[TOKEN_END] == 1:
        _follow_epsilons(weighted, limits, work, DEAD)
    for t in range(len(scores)):
        if counts[POOL_END] + LANES * len(work.live) > work.scores.shape[1]:
            return NEED_POOL, t
        if counts[TOKEN_END] + len(work.live) + limits.epsilon_targets > len(work.tokens):
            return NEED_TOKENS, t
        if limits.lattice_beam and counts[RIVAL_END] + 4 * len(
            work.live
        ) + limits.epsilon_targets > len(work.rivals):
            return NEED_RIVALS, t
        best = _enter_arcs(scores[t], weighted, limits, work)
        if best == np.inf:
            return NEED_ARCS, t
        best = best if best > ALIVE else np.float32(0)
        width = _width_for(work.live[: counts[LIVE]], best, limits, work.histogram)
        work.width[0], shifts[t] = width, best
        counts[FRAME] += 1
        counts[FIRST_TOKEN] = counts[TOKEN_END]
        _advance_arcs(scores[t], weighted, limits, work, best, -width)
        _follow_epsilons(weighted, limits, work, -width)
    return DONE, len(scores)


@subroutine
def arc_score(arc: np.ndarray, limits: Limits) -> np.float32:
    penalty = limits.penalty if arc["output"] else np.float32(0)
    penalty += limits.new_word_penalty if arc["output"] == limits.new_word else np.float32(0)
    return -limits.lm_weight * arc["cost"] - penalty


@subroutine
def _largest(values: np.ndarray) -> np.float32:
    whole, peaks = len(values) - len(values) % 32, simd.splat(DEAD, 32)
    for at in range(0, whole, 32):
        peaks = simd.maximum(peaks, simd.load(values, at, 32))
    peak = simd.reduce_max(peaks)
    for at in range(whole, len(values)):
        peak = max(peak, values[at])
    return peak


@subroutine
def _enter_arcs(
    frame: np.ndarray, weighted: WeightedGraph, limits: Limits, work: Work
) -> np.float32:
    """Set each live arc's key, and enter arcs from the tokens. Returns the best key, or +inf without room.

    A mispredicted branch costs more than all the arithmetic here, so records are always written and then counted.
    """
    live, entries, best = work.live, work.entries, DEAD
    count, found = np.uint64(work.counts[LIVE]), np.uint64(0)
    for index in range(count):
        each = live[index]
        each["key"] = each["reach"] + frame[np.uint32(each["senone"])]
        best = each["key"] if each["key"] > best else best
    cutoff = best - min(limits.beam, work.width[0] * np.float32(1.05) + np.float32(1))
    ceiling, last = _largest(frame) + limits.opening, np.uint64(work.counts[TOKEN_END] - 1)
    for token in range(np.uint64(work.counts[FIRST_TOKEN]), np.uint64(work.counts[TOKEN_END])):
        coming = work.tokens[min(token + _AHEAD, last)]["state"]
        simd.prefetch(weighted.arcs, weighted.first[2 * np.uint32(coming)])
        state, score = np.uint32(work.tokens[token]["state"]), work.tokens[token]["score"]
        first, end = np.uint32(weighted.first[2 * state]), np.uint32(weighted.first[2 * state + 1])
        if np.int64(count + found) + np.int64(end) - np.int64(first) >= len(live):
            return np.float32(np.inf)
        for number in range(first, end):
            arc = weighted.arcs[number]
            if score - limits.lm_weight * arc["cost"] + ceiling < cutoff:
                break  # a state's arcs come cheapest first
            label, entry = weighted.labels[np.uint32(arc["input"])], entries[found]
            entry["arc"], entry["token"], entry["score"] = (
                number,
                token,
                score + arc_score(arc, limits),
            )
            entry["key"] = entry["score"] + label["opening"] + frame[np.uint32(label["senone"])]
            simd.prefetch(work.live_of_arc, number)
            found += np.uint64(entry["key"] >= cutoff)
    before = count
    for position in range(found):
        entry = entries[position]
        number = np.uint32(entry["arc"])
        arc, fresh = weighted.arcs[number], live[count]
        label = weighted.labels[np.uint32(arc["input"])]
        fresh["arc"], fresh["target"], fresh["senone"], fresh["duration"] = (
            number,
            arc["target"],
            label["senone"],
            label["duration"],
        )
        fresh["offset"], fresh["age"], fresh["history"], fresh["key"] = 0, 0, entry["token"], DEAD
        known = min(np.uint64(work.live_of_arc[number]), before)
        index = known if live[known]["arc"] == entry["arc"] else count
        count += np.uint64(index == count)
        each = live[index]
        each["entry"], each["entry_history"] = entry["score"], entry["token"]
        old_key, old_history, new_key, new_history = (
            each["key"],
            each["history"],
            entry["key"],
            entry["token"],
        )
        each["history"] = new_history if new_key > old_key else old_history
        each["key"] = new_key if new_key > old_key else old_key
        best = new_key if new_key > best else best
    work.counts[LIVE] = count
    return best


@subroutine
def _width_for(
    live: np.ndarray, best: np.float32, limits: Limits, histogram: np.ndarray
) -> np.float32:
    """The beam, narrowed until about `max_active` arcs are inside it. Equal keys stay together."""
    if len(live) <= limits.max_active:
        return limits.beam
    low, step = np.float32(0), min(limits.beam, np.float32(4096))
    room = limits.max_active
    while step > 0.02:
        step /= np.float32(BINS)
        histogram[:] = 0
        scale = np.float32(1) / step
        for index in range(len(live)):
            place = (best - live[index]["key"] - low) * scale
            histogram[
                np.uint32(min(max(place + np.float32(1), np.float32(0)), np.float32(BINS + 1)))
            ] += 1
        inside, edge = histogram[0], 1
        while edge <= BINS and inside + histogram[edge] <= room:
            inside += histogram[edge]
            edge += 1
        if edge > BINS:
            return limits.beam if low == 0 else low + np.float32(BINS) * step
        low += np.float32(edge - 1) * step
        if histogram[edge] * 50 <= room:
            break
    return low + step


@subroutine
def _advance_arcs(
    frame: np.ndarray,
    weighted: WeightedGraph,
    limits: Limits,
    work: Work,
    best: np.float32,
    cutoff: np.float32,
) -> None:
    """Take the frame into the arcs within the beam, make tokens of their exits, and drop the rest.

    Whether an arc exits or lives on cannot be predicted, so both records are always written and only then counted.
    """
    live, tokens, counts = work.live, work.tokens, work.counts
    counts[SIDE] = 1 - counts[SIDE]
    at = base = counts[SIDE] * work.scores.shape[1]
    kept, exits = np.uint64(0), np.uint64(counts[TOKEN_END])
    for index in range(counts[LIVE]):
        each = live[index]
        key = each["key"] - best
        if key < cutoff:
            continue
        row = weighted.durations[np.uint32(each["duration"])]
        if row["width"] == 0:
            score, history, reach, age = key, each["history"], key + row["loop"], 0
            lives = True
        else:
            output = frame[np.uint32(each["senone"])] - best
            score, history, reach, age = _advance_lanes(
                each, row["first"], output, cutoff, weighted, work, at
            )
            lives = age > 0
        arc, leaving, after = each["arc"], tokens[exits], live[kept]
        leaving["state"], leaving["arc"], leaving["previous"], leaving["score"] = (
            each["target"],
            arc,
            history,
            score,
        )
        leaving["latest"] = each["entry_history"]
        simd.prefetch(work.token_of_state, each["target"])
        simd.prefetch(weighted.first, 2 * each["target"])
        after["arc"], after["target"], after["senone"], after["duration"] = (
            arc,
            each["target"],
            each["senone"],
            each["duration"],
        )
        after["history"], after["entry_history"] = each["history"], each["entry_history"]
        after["offset"], after["age"], after["reach"], after["entry"] = at, age, reach, DEAD
        work.live_of_arc[np.uint32(arc)] = kept
        at += (age + LANES - 1) & -LANES
        exits += np.uint64(score >= cutoff)
        kept += np.uint64(lives)
    for index in range(counts[TOKEN_END], np.int64(exits)):
        leaving = tokens[np.uint64(index)]
        _offer(
            limits,
            work,
            leaving["state"],
            leaving["arc"],
            leaving["previous"],
            leaving["latest"],
            leaving["score"],
        )
    counts[EXPANDED] += kept
    counts[LIVE], counts[POOL_END] = kept, at - base


@subroutine
def _advance_lanes(
    each: np.ndarray,
    table: int,
    output: np.float32,
    cutoff: np.float32,
    weighted: WeightedGraph,
    work: Work,
    at: int,
) -> tuple[np.float32, np.int32, np.float32, int]:
    """Write an arc's vector, a frame older, at `at`. Returns its best exit and the token behind that, the best
    score with look-ahead of staying, and the number of lanes up to the last that is within the beam.
    """
    known = simd.splat(np.float32(each["age"]), LANES) > 0
    entry_history = simd.splat(each["entry_history"], LANES)
    old = simd.where(known, simd.load(work.scores, each["offset"], LANES), DEAD)
    old_history = simd.where(known, simd.load(work.histories, each["offset"], LANES), entry_history)
    paths = simd.shift_in(simd.splat(each["entry"], LANES), old) + output
    leaving_history = simd.shift_in(entry_history, old_history)
    simd.store(work.scores, at, paths)
    simd.store(work.histories, at, leaving_history)
    leaving, reach = (
        paths + simd.load(weighted.leave, table, LANES),
        paths + simd.load(weighted.reach, table, LANES),
    )
    age = simd.bit_length(simd.mask_bits(reach > cutoff))
    d = LANES
    while d <= each["age"]:
        before, before_history = old, old_history
        old, old_history = simd.splat(DEAD, LANES), entry_history
        if d < each["age"]:
            old = simd.load(work.scores, each["offset"] + d, LANES)
            old_history = simd.load(work.histories, each["offset"] + d, LANES)
        paths, history = (
            simd.shift_in(before, old) + output,
            simd.shift_in(before_history, old_history),
        )
        simd.store(work.scores, at + d, paths)
        simd.store(work.histories, at + d, history)
        exits, staying = (
            paths + simd.load(weighted.leave, table + d, LANES),
            paths + simd.load(weighted.reach, table + d, LANES),
        )
        leaving_history = simd.where(exits > leaving, history, leaving_history)
        leaving, reach = simd.maximum(exits, leaving), simd.maximum(staying, reach)
        within = simd.bit_length(simd.mask_bits(staying > cutoff))
        age = d + within if within else age
        d += LANES
    score = simd.reduce_max(leaving)
    winner = simd.lowest_bit(~simd.mask_bits(score > leaving)) & (LANES - 1)
    return score, simd.lane(leaving_history, winner), simd.reduce_max(reach), age


@subroutine
def _offer(
    limits: Limits, work: Work, state: int, arc: int, previous: int, latest: int, score: np.float32
) -> int:
    """Make this path the state's token if it beats the one there. Returns the token, or -1 if it does not."""
    tokens, end = work.tokens, work.counts[TOKEN_END]
    index = np.int64(work.token_of_state[np.uint32(state)])
    if not (work.counts[FIRST_TOKEN] <= index < end and tokens[index]["state"] == state):
        token = tokens[np.uint64(end)]
        token["state"], token["frame"], token["earlier"], token["rival"] = (
            state,
            work.counts[FRAME],
            index,
            -1,
        )
        index = work.token_of_state[np.uint32(state)] = end
        work.counts[TOKEN_END] = end + 1
    else:
        token, place = tokens[np.uint64(index)], work.counts[RIVAL_END]
        wins = score > token["score"]
        if abs(score - token["score"]) < limits.lattice_beam and place < len(work.rivals):
            rival = work.rivals[np.uint64(place)]
            rival["arc"], rival["latest"] = (
                token["arc"] if wins else arc,
                token["latest"] if wins else latest,
            )
            rival["score"], rival["next"] = min(score, token["score"]), token["rival"]
            token["rival"], work.counts[RIVAL_END] = place, place + 1
        if not wins:
            return -1
    token["arc"], token["previous"], token["latest"], token["score"] = arc, previous, latest, score
    return index


@subroutine
def earlier_token(tokens: np.ndarray, index: int) -> int:
    """The same state's last token before this one, or −1."""
    earlier = np.int64(tokens[index]["earlier"])
    return (
        earlier
        if 0 <= earlier < index and tokens[earlier]["state"] == tokens[index]["state"]
        else -1
    )


@subroutine
def _follow_epsilons(
    weighted: WeightedGraph, limits: Limits, work: Work, cutoff: np.float32
) -> None:
    """Visit the tokens in turn, and again any that improves after its turn. A frame of -1 marks those."""
    tokens, turn, depth = work.tokens, work.counts[FIRST_TOKEN], 0
    while depth or turn < work.counts[TOKEN_END]:
        if depth:
            depth -= 1
            index = np.int64(work.stack[depth])
            tokens[index]["frame"] = work.counts[FRAME]
        else:
            index = turn
            turn += 1
        state = np.uint32(tokens[index]["state"])
        for number in range(weighted.first[2 * state + 1], weighted.first[2 * state + 2]):
            arc = weighted.arcs[number]
            score = tokens[index]["score"] + arc_score(arc, limits)
            if score >= cutoff:
                improved = _offer(limits, work, arc["target"], number, index, index, score)
                if 0 <= improved < turn and tokens[improved]["frame"] >= 0:
                    tokens[improved]["frame"] = -1
                    work.stack[depth] = improved
                    depth += 1
