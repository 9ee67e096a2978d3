"""The time-synchronous Viterbi beam search for hidden semi-Markov models (HSMMs).

The notation is that of Oura et al., "A fully consistent hidden semi-Markov model-based speech
recognition system" (2008).

The recursion
-------------
An HSMM state j emits frames with the density b_j(o), and lasts d frames with the probability
p_j(d). With a maximum in place of the sums in the paper's forward recursion, the best log score of
leaving j after frame t is

    α_t(j) = max_d max_i [α_{t−d}(i) + log a_ij + w·log p_j(d) + Σ_{s=t−d+1..t} log b_j(o_s)]

where w is the duration weight. An HMM has to look back only one frame. An HSMM has to try every
duration d, since the price of a stay is known only when it ends.

In the graph H∘C∘L∘G, each emitting *arc* is one HSMM state j, and the graph's states are the
junctions between them. The transition score log a_ij is the arc's cost times −lm_weight, less a
penalty if the arc writes a word. Epsilon arcs, such as the language model's back-off, take no
frames.

Tokens and active arcs
----------------------
The search splits the recursion between two kinds of record, which `structures.py` defines.

A *token* is the best path that ends in a graph state at a frame boundary. It holds the maximum
over i, and a backpointer to the token before it. Following these from the end gives the result.

An *active arc* is an HSMM state in progress. It keeps apart the paths that entered it at different
times, since they will pay different duration scores. It has a *lane* for each d:

    v_t(d) = the score of the path that entered d frames ago, without any duration score

A frame moves every path up by one lane, and adds the same output score to all of them:

    v_t(1) = (the source state's token at t − 1) + log a_ij + log b_j(o_t)
    v_t(d) = v_{t−1}(d − 1) + log b_j(o_t)
    α_t(j) = max_d [v_t(d) + w·log p_j(d)]

Each lane remembers the token that its path entered from, which becomes the backpointer if that
duration wins. The lanes are SIMD vectors, so eight durations take one instruction.

A state with geometric durations, which is an HMM state or a pause, needs no lanes. Each further
frame costs the same whenever a path entered, so only the best path is kept. It pays for leaving as
it enters, and for the self-loop in each frame after that.

Pruning with look-ahead
-----------------------
A path inside an arc has not paid for its duration yet, and would crowd out the paths that have.
So an arc is pruned on its score plus the best duration score that it can still reach:

    max_d [v_t(d) + max_{d′≥d} w·log p_j(d′)]

This is its *pruning score*. For example, take a state that may last 2 to 4 frames, with the
duration scores −3, −1 and −2. Lanes 1 to 3 look ahead to −1, lane 4 to −2, and a path that would
move to lane 5 is dropped.
The pruning score may also hold the acoustic look-ahead of `lookahead.py`.

The steps of a frame
--------------------
1. Score: add the frame's output score to each active arc's pruning score.
2. Enter: let each token enter the arcs that leave its state, unless it falls outside the beam.
3. Prune: narrow the beam until about `max_active` arcs lie inside it (histogram pruning).
4. Advance: shift the lanes of the arcs inside the beam, and find each one's best exit.
5. Recombine: of the exits that reach the same graph state, make the best one its token.
6. Follow epsilon arcs from the new tokens.

Every score is kept relative to the frame's best pruning score, so float32 stays exact enough for
any length of audio. The amounts that were subtracted are handed back as `shifts`.

For a lattice, each token also lists its *competing arcs*: those that lost to it in steps 5 and 6 by
less than the lattice beam. `lattice/backward.py` makes the lattice from them.

Notes on the code
-----------------
A kernel cannot allocate. When an array is too short, `search_frames` says which, and its caller,
`Search.advance`, enlarges the array and calls again.

Indices are cast to unsigned types, which spares Numba's test for a negative index. In the inner
loops a mispredicted branch costs more than all the arithmetic. So a record is always written to the
next free place, and then counted only if it is wanted, which the compiler can do without a branch.
"""

from __future__ import annotations

import numpy as np

from ..kernels import simd
from ..kernels.jit import kernel, subroutine
from .structures import (
    ACTIVE_COUNT,
    ACTIVE_TOTAL,
    COMPETITOR_COUNT,
    FIRST_TOKEN,
    FRAME,
    HISTOGRAM_BINS,
    IMPOSSIBLE,
    LANE_COUNT,
    LANE_ROW,
    LANES,
    TOKEN_COUNT,
    Limits,
    SearchWorkspace,
    WeightedGraph,
)

# The statuses of `search_frames`: it has finished, or it needs a longer array.
DONE = 0
NEED_ARCS = 1
NEED_LANES = 2
NEED_TOKENS = 3
NEED_COMPETITORS = 4

# Any score above this is a real one, and not IMPOSSIBLE plus something.
_LOWEST_REAL_SCORE = np.float32(-1e29)
# A large graph is not in the CPU's cache, so the arcs of the token this far ahead are prefetched.
_PREFETCH_DISTANCE = np.uint64(6)
# Arcs are entered before the frame's beam is known, so they are held to the last frame's beam,
# widened by this factor and this margin. Larger values enter more arcs that are pruned at once.
_BEAM_GROWTH = np.float32(1.05)
_BEAM_MARGIN = np.float32(1)
# The beam may be practically infinite, so the histogram covers at most this range of scores.
_HISTOGRAM_RANGE = np.float32(4096)
# Histogram pruning stops refining once its bins are this narrow, or once the bin at the beam's
# edge holds at most one part in _MAX_ACTIVE_PRECISION of `max_active`.
_NARROWEST_BIN = 0.02
_MAX_ACTIVE_PRECISION = 50
# A frame starts only with room for this many competing arcs for each possible active arc. If it
# finds even more, it drops them.
_COMPETITORS_PER_ARC = 4
# The number of lanes with which a frame's best output score is found.
_WIDE_LANES = 32
# While a token waits on the revisit stack, this stands in place of its frame.
_ON_STACK = -1
# An unsigned counter plus a plain 1 would become a float in Numba.
_ONE = np.uint64(1)


@kernel
def search_frames(
    scores: np.ndarray,
    guided_scores: np.ndarray,
    graph: WeightedGraph,
    limits: Limits,
    workspace: SearchWorkspace,
    shifts: np.ndarray,
) -> tuple[int, int]:
    """Advance the search through some frames, by the six steps in the module's docstring.

    Args:
        scores: (frames, senones + 1) The output scores log b_j(o_t), and last the filler's.
        guided_scores: The same scores plus any acoustic look-ahead. Steps 1 to 3 use these.
        graph: The graph, with its weighted duration scores.
        limits: The beams and the weights.
        workspace: The search's state, which is updated.
        shifts: (frames,) Receives what was subtracted from all path scores at each frame.

    Returns:
        A status, and the number of frames done. Unless the status is DONE, the search can go on
        from that frame once the array that the status names has been enlarged.
    """
    counts = workspace.counts

    # Before the first frame, the start token spreads along epsilon arcs.
    if counts[FRAME] == 0 and counts[TOKEN_COUNT] == 1:
        _follow_epsilons(graph, limits, workspace, IMPOSSIBLE)

    for t in range(len(scores)):
        status = _check_room(limits, workspace)
        if status != DONE:
            return status, t
        frame_scores = guided_scores[t]

        # 1. Score the active arcs.
        best = _score_active_arcs(frame_scores, workspace)

        # 2. Enter arcs from the tokens.
        entry_beam = min(limits.beam, workspace.last_beam[0] * _BEAM_GROWTH + _BEAM_MARGIN)
        has_room, entry_count = _list_entries(
            frame_scores, graph, limits, workspace, best - entry_beam
        )
        if not has_room:
            return NEED_ARCS, t
        best = _merge_entries(graph, workspace, entry_count, best)
        if not best > _LOWEST_REAL_SCORE:
            best = np.float32(0)  # No path is left.

        # 3. Choose the beam. From here on, scores are relative to `best`.
        active_arcs = workspace.active_arcs[: counts[ACTIVE_COUNT]]
        beam = _histogram_beam(active_arcs, best, limits, workspace.histogram)
        workspace.last_beam[0] = beam
        shifts[t] = best

        # 4 to 6. Advance the arcs, and make the tokens of the next frame boundary.
        counts[FRAME] += 1
        counts[FIRST_TOKEN] = counts[TOKEN_COUNT]
        exits_end = _advance_arcs(scores[t], frame_scores, graph, workspace, best, -beam)
        _recombine_exits(limits, workspace, exits_end)
        _follow_epsilons(graph, limits, workspace, -beam)

    return DONE, len(scores)


@subroutine
def transition_score(arc: np.ndarray, limits: Limits) -> np.float32:
    """Return log a_ij for a graph arc: the negative of its weighted cost and its penalties."""
    penalty = limits.insertion_penalty if arc["output"] else np.float32(0)
    penalty += limits.new_word_penalty if arc["output"] == limits.new_word else np.float32(0)
    return -limits.lm_weight * arc["cost"] - penalty


@subroutine
def _check_room(limits: Limits, workspace: SearchWorkspace) -> int:
    """Return the status that names an array which the next frame might overrun, or else DONE."""
    counts = workspace.counts
    max_arcs = len(workspace.active_arcs)

    # In one frame, an arc grows by at most one vector, and makes at most one token.
    if counts[LANE_COUNT] + LANES * max_arcs > workspace.lane_scores.shape[1]:
        return NEED_LANES
    if counts[TOKEN_COUNT] + max_arcs + limits.epsilon_targets > len(workspace.tokens):
        return NEED_TOKENS

    competitors = _COMPETITORS_PER_ARC * max_arcs + limits.epsilon_targets
    if limits.lattice_beam and counts[COMPETITOR_COUNT] + competitors > len(workspace.competitors):
        return NEED_COMPETITORS
    return DONE


@subroutine
def _score_active_arcs(frame_scores: np.ndarray, workspace: SearchWorkspace) -> np.float32:
    """Step 1: set each active arc's pruning score for this frame, and return the best of them."""
    best = IMPOSSIBLE
    for index in range(np.uint64(workspace.counts[ACTIVE_COUNT])):
        active = workspace.active_arcs[index]
        pruning_score = active["stay_score"] + frame_scores[np.uint32(active["senone"])]
        active["pruning_score"] = pruning_score
        best = pruning_score if pruning_score > best else best
    return best


@subroutine
def _list_entries(
    frame_scores: np.ndarray,
    graph: WeightedGraph,
    limits: Limits,
    workspace: SearchWorkspace,
    cutoff: np.float32,
) -> tuple[bool, int]:
    """Step 2, first half: list the arcs that a token enters with a pruning score within `cutoff`.

    Returns whether `active_arcs` has room for them, and how many `workspace.entries` were written.
    """
    tokens = workspace.tokens
    first_token = np.uint64(workspace.counts[FIRST_TOKEN])
    token_count = np.uint64(workspace.counts[TOKEN_COUNT])
    active_count = np.uint64(workspace.counts[ACTIVE_COUNT])
    entry_count = np.uint64(0)

    # Apart from its cost, no arc can add more than this to a token's score.
    max_gain = _largest(frame_scores) + limits.max_entry_gain

    for token in range(first_token, token_count):
        upcoming = tokens[min(token + _PREFETCH_DISTANCE, token_count - _ONE)]
        simd.prefetch(graph.arcs, graph.first[2 * np.uint32(upcoming["state"])])

        state = np.uint32(tokens[token]["state"])
        score = tokens[token]["score"]
        first_arc = np.uint32(graph.first[2 * state])
        end_arc = np.uint32(graph.first[2 * state + 1])
        arc_count = np.int64(end_arc) - np.int64(first_arc)
        if np.int64(active_count + entry_count) + arc_count >= len(workspace.active_arcs):
            return False, entry_count

        for arc_index in range(first_arc, end_arc):
            arc = graph.arcs[arc_index]
            if score - limits.lm_weight * arc["cost"] + max_gain < cutoff:
                break  # A state's arcs come cheapest first, so the rest would fail too.

            label = graph.labels[np.uint32(arc["input"])]
            output_score = frame_scores[np.uint32(label["senone"])]
            entry_score = score + transition_score(arc, limits)
            pruning_score = entry_score + label["entry_lookahead"] + output_score

            entry = workspace.entries[entry_count]
            entry["arc"] = arc_index
            entry["token"] = token
            entry["score"] = entry_score
            entry["pruning_score"] = pruning_score
            simd.prefetch(workspace.active_of_arc, arc_index)
            if pruning_score >= cutoff:
                entry_count += _ONE

    return True, entry_count


@subroutine
def _merge_entries(
    graph: WeightedGraph, workspace: SearchWorkspace, entry_count: int, best: np.float32
) -> np.float32:
    """Step 2, second half: put each entry into its active arc, which is made if there is none.

    Returns the frame's best pruning score, given the `best` of the arcs that were already active.
    """
    active_arcs = workspace.active_arcs
    old_count = np.uint64(workspace.counts[ACTIVE_COUNT])
    active_count = old_count

    for position in range(entry_count):
        entry = workspace.entries[position]
        arc_index = entry["arc"]
        token = entry["token"]

        # Prepare an empty record in the next free place, in case the arc is not active yet.
        arc = graph.arcs[np.uint32(arc_index)]
        label = graph.labels[np.uint32(arc["input"])]
        spare = active_arcs[active_count]
        spare["arc"] = arc_index
        spare["target"] = arc["target"]
        spare["senone"] = label["senone"]
        spare["duration"] = label["duration"]
        spare["offset"] = 0
        spare["lanes"] = 0
        spare["best_entry"] = token
        spare["pruning_score"] = IMPOSSIBLE

        # Use the arc's own record if the sparse set confirms that it has one, or else the spare.
        candidate = min(np.uint64(workspace.active_of_arc[np.uint32(arc_index)]), old_count)
        index = candidate if active_arcs[candidate]["arc"] == arc_index else active_count
        if index == active_count:
            active_count += _ONE

        # Step 4 will shift the entering path into the first lane.
        active = active_arcs[index]
        active["entry_score"] = entry["score"]
        active["last_entry"] = token

        # The entering path competes with those that stay.
        staying_score = active["pruning_score"]
        staying_token = active["best_entry"]
        entering_score = entry["pruning_score"]
        active["best_entry"] = token if entering_score > staying_score else staying_token
        active["pruning_score"] = max(staying_score, entering_score)
        best = entering_score if entering_score > best else best

    workspace.counts[ACTIVE_COUNT] = active_count
    return best


@subroutine
def _histogram_beam(
    active_arcs: np.ndarray, best: np.float32, limits: Limits, histogram: np.ndarray
) -> np.float32:
    """Step 3: return the beam, narrowed until about `max_active` arcs lie inside it.

    Each round makes a histogram of the arcs' distances below `best`, and finds the bin in which
    the count passes `max_active`. The next round divides that bin again. Arcs with equal scores
    stay together.
    """
    if len(active_arcs) <= limits.max_active:
        return limits.beam

    # The beam's edge is known to lie between the distances `low` and `low + bin_width`.
    low = np.float32(0)
    bin_width = min(limits.beam, _HISTOGRAM_RANGE)
    while bin_width > _NARROWEST_BIN:
        bin_width /= np.float32(HISTOGRAM_BINS)
        _fill_histogram(active_arcs, best, low, bin_width, histogram)

        inside = histogram[0]
        edge = 1
        while edge <= HISTOGRAM_BINS and inside + histogram[edge] <= limits.max_active:
            inside += histogram[edge]
            edge += 1

        if edge > HISTOGRAM_BINS:  # The whole range fits.
            return limits.beam if low == 0 else low + np.float32(HISTOGRAM_BINS) * bin_width
        low += np.float32(edge - 1) * bin_width
        if histogram[edge] * _MAX_ACTIVE_PRECISION <= limits.max_active:
            break

    return low + bin_width


@subroutine
def _fill_histogram(
    active_arcs: np.ndarray,
    best: np.float32,
    low: np.float32,
    bin_width: np.float32,
    histogram: np.ndarray,
) -> None:
    """Count the arcs by their distance below `best`, in bins that start at the distance `low`.

    The first count is of the arcs before all bins, and the last of those beyond them.
    """
    histogram[:] = 0
    scale = np.float32(1) / bin_width
    for index in range(len(active_arcs)):
        distance = best - active_arcs[index]["pruning_score"]
        position = (distance - low) * scale + np.float32(1)
        clipped = min(max(position, np.float32(0)), np.float32(HISTOGRAM_BINS + 1))
        histogram[np.uint32(clipped)] += 1


@subroutine
def _advance_arcs(
    frame_scores: np.ndarray,
    guided_scores: np.ndarray,
    graph: WeightedGraph,
    workspace: SearchWorkspace,
    best: np.float32,
    cutoff: np.float32,
) -> int:
    """Step 4: take the frame into the arcs inside the beam, and drop the others.

    The surviving arcs move to the front of `active_arcs`. The exits that score at least `cutoff`
    are written after the last token, and the index at which they end is returned.
    """
    counts = workspace.counts
    counts[LANE_ROW] = 1 - counts[LANE_ROW]
    row_start = counts[LANE_ROW] * workspace.lane_scores.shape[1]
    offset = row_start
    survivor_count = np.uint64(0)
    exits_end = np.uint64(counts[TOKEN_COUNT])

    for index in range(counts[ACTIVE_COUNT]):
        active = workspace.active_arcs[index]
        pruning_score = active["pruning_score"] - best
        if pruning_score < cutoff:
            continue

        # The acoustic look-ahead is no part of a path's score, so it moves into the cutoff.
        senone = np.uint32(active["senone"])
        lookahead = guided_scores[senone] - frame_scores[senone]
        arc_cutoff = cutoff - lookahead

        # Find the best way to leave the arc after this frame, and the best way to stay in it.
        duration = graph.durations[np.uint32(active["duration"])]
        if duration["width"] == 0:
            # A geometric arc's one path has already paid for leaving.
            exit_score = pruning_score - lookahead
            backpointer = active["best_entry"]
            stay_score = exit_score + duration["self_loop"]
            lanes = 0
            survives = True
        else:
            output_score = frame_scores[senone] - best
            exit_score, backpointer, stay_score, lanes = _advance_lanes(
                graph, workspace, active, duration["first"], output_score, arc_cutoff, offset
            )
            survives = lanes > 0

        # Write the exit, and prefetch what steps 5 and 6 will need for it.
        arc_index = active["arc"]
        target = active["target"]
        last_entry = active["last_entry"]
        arc_exit = workspace.tokens[exits_end]
        arc_exit["state"] = target
        arc_exit["arc"] = arc_index
        arc_exit["previous"] = backpointer
        arc_exit["last_entry"] = last_entry
        arc_exit["score"] = exit_score
        simd.prefetch(workspace.token_of_state, target)
        simd.prefetch(graph.first, 2 * target)

        # Write the arc's record for the next frame.
        survivor = workspace.active_arcs[survivor_count]
        survivor["arc"] = arc_index
        survivor["target"] = target
        survivor["senone"] = active["senone"]
        survivor["duration"] = active["duration"]
        survivor["offset"] = offset
        survivor["lanes"] = lanes
        survivor["best_entry"] = active["best_entry"]
        survivor["last_entry"] = last_entry
        survivor["stay_score"] = stay_score
        survivor["entry_score"] = IMPOSSIBLE
        workspace.active_of_arc[np.uint32(arc_index)] = survivor_count

        offset += (lanes + LANES - 1) & -LANES  # Rounded up to whole vectors.
        if exit_score >= arc_cutoff:
            exits_end += _ONE
        if survives:
            survivor_count += _ONE

    counts[ACTIVE_COUNT] = survivor_count
    counts[ACTIVE_TOTAL] += np.int64(survivor_count)
    counts[LANE_COUNT] = offset - row_start
    return np.int64(exits_end)


@subroutine
def _advance_lanes(
    graph: WeightedGraph,
    workspace: SearchWorkspace,
    active: np.ndarray,
    table_start: int,
    output_score: np.float32,
    cutoff: np.float32,
    new_offset: int,
) -> tuple[np.float32, np.int32, np.float32, int]:
    """Compute an arc's lanes v_t(d) from v_{t−1}(d − 1), and write them at `new_offset`.

    `table_start` is where the arc's duration scores begin in the graph's tables.

    Returns:
        The score α_t(j) of the best exit; the token from which that path entered; the best score
        with look-ahead of staying longer; and the number of lanes up to the last one that can stay
        inside the beam.
    """
    lane_scores = workspace.lane_scores
    lane_tokens = workspace.lane_tokens

    # Load the first vector. An arc that has just become active has only impossible paths there.
    entry_scores = simd.splat(active["entry_score"], LANES)
    entry_tokens = simd.splat(active["last_entry"], LANES)
    has_lanes = simd.splat(np.float32(active["lanes"]), LANES) > 0
    old_scores = simd.where(has_lanes, simd.load(lane_scores, active["offset"], LANES), IMPOSSIBLE)
    old_tokens = simd.where(
        has_lanes, simd.load(lane_tokens, active["offset"], LANES), entry_tokens
    )

    # Shift it by one lane, with the entering path in the first.
    scores = simd.shift_in(entry_scores, old_scores) + output_score
    tokens = simd.shift_in(entry_tokens, old_tokens)
    simd.store(lane_scores, new_offset, scores)
    simd.store(lane_tokens, new_offset, tokens)

    # These three hold the best so far in each of the vector's lanes.
    best_exits = scores + simd.load(graph.exit_scores, table_start, LANES)
    best_exit_tokens = tokens
    best_stays = scores + simd.load(graph.lookaheads, table_start, LANES)
    lanes = simd.bit_length(simd.mask_bits(best_stays > cutoff))

    # Do the same for each further vector, which takes over the last lane of the one before.
    start = LANES
    while start <= active["lanes"]:
        carried_scores = old_scores
        carried_tokens = old_tokens
        if start < active["lanes"]:
            old_scores = simd.load(lane_scores, active["offset"] + start, LANES)
            old_tokens = simd.load(lane_tokens, active["offset"] + start, LANES)
        else:  # The arc grows by a vector.
            old_scores = simd.splat(IMPOSSIBLE, LANES)
            old_tokens = entry_tokens

        scores = simd.shift_in(carried_scores, old_scores) + output_score
        tokens = simd.shift_in(carried_tokens, old_tokens)
        simd.store(lane_scores, new_offset + start, scores)
        simd.store(lane_tokens, new_offset + start, tokens)

        exits = scores + simd.load(graph.exit_scores, table_start + start, LANES)
        stays = scores + simd.load(graph.lookaheads, table_start + start, LANES)
        best_exit_tokens = simd.where(exits > best_exits, tokens, best_exit_tokens)
        best_exits = simd.maximum(exits, best_exits)
        best_stays = simd.maximum(stays, best_stays)

        lanes_in_beam = simd.bit_length(simd.mask_bits(stays > cutoff))
        lanes = start + lanes_in_beam if lanes_in_beam else lanes
        start += LANES

    # Take the maximum over d. The winner is the first lane that the maximum does not exceed.
    exit_score = simd.reduce_max(best_exits)
    winner = simd.lowest_bit(~simd.mask_bits(exit_score > best_exits)) & (LANES - 1)
    return exit_score, simd.lane(best_exit_tokens, winner), simd.reduce_max(best_stays), lanes


@subroutine
def _recombine_exits(limits: Limits, workspace: SearchWorkspace, exits_end: int) -> None:
    """Step 5: reduce the exits to one token for each graph state.

    This works in place, since an exit makes at most one token, and is read before that is written.
    """
    for index in range(workspace.counts[TOKEN_COUNT], exits_end):
        arc_exit = workspace.tokens[np.uint64(index)]
        _offer_path(
            limits,
            workspace,
            state=arc_exit["state"],
            arc=arc_exit["arc"],
            previous=arc_exit["previous"],
            last_entry=arc_exit["last_entry"],
            score=arc_exit["score"],
        )


@subroutine
def _follow_epsilons(
    graph: WeightedGraph, limits: Limits, workspace: SearchWorkspace, cutoff: np.float32
) -> None:
    """Step 6: extend the newest tokens along epsilon arcs, until no token improves.

    The tokens are visited in order, the new ones too. One that improves after its visit goes on a
    stack to be visited again. This ends because the graph has no cycle of epsilon arcs.
    """
    tokens = workspace.tokens
    next_unvisited = workspace.counts[FIRST_TOKEN]
    stack_size = 0

    while stack_size or next_unvisited < workspace.counts[TOKEN_COUNT]:
        if stack_size:
            stack_size -= 1
            index = np.int64(workspace.revisit_stack[stack_size])
            tokens[index]["frame"] = workspace.counts[FRAME]
        else:
            index = next_unvisited
            next_unvisited += 1

        state = np.uint32(tokens[index]["state"])
        for arc_index in range(graph.first[2 * state + 1], graph.first[2 * state + 2]):
            arc = graph.arcs[arc_index]
            score = tokens[index]["score"] + transition_score(arc, limits)
            if score < cutoff:
                continue

            improved = _offer_path(
                limits,
                workspace,
                state=arc["target"],
                arc=arc_index,
                previous=index,
                last_entry=index,
                score=score,
            )
            if 0 <= improved < next_unvisited and tokens[improved]["frame"] != _ON_STACK:
                tokens[improved]["frame"] = _ON_STACK
                workspace.revisit_stack[stack_size] = improved
                stack_size += 1


@subroutine
def _offer_path(
    limits: Limits,
    workspace: SearchWorkspace,
    state: int,
    arc: int,
    previous: int,
    last_entry: int,
    score: np.float32,
) -> int:
    """Make a path the token of `state` at this frame, unless that has an equal or better one.

    Returns the token's index, or -1 if the path lost.
    """
    tokens = workspace.tokens
    token_count = workspace.counts[TOKEN_COUNT]
    index = np.int64(workspace.token_of_state[np.uint32(state)])

    if workspace.counts[FIRST_TOKEN] <= index < token_count and tokens[index]["state"] == state:
        # Two paths meet. The loser may still belong in a lattice.
        token = tokens[np.uint64(index)]
        is_close = abs(score - token["score"]) < limits.lattice_beam
        if not score > token["score"]:
            if is_close:
                _add_competitor(workspace, token, arc, last_entry, score)
            return -1
        if is_close:
            _add_competitor(workspace, token, token["arc"], token["last_entry"], token["score"])
    else:
        # This is the first path to reach the state at this frame.
        token = tokens[np.uint64(token_count)]
        token["state"] = state
        token["frame"] = workspace.counts[FRAME]
        token["earlier"] = index
        token["first_competitor"] = -1
        index = token_count
        workspace.token_of_state[np.uint32(state)] = index
        workspace.counts[TOKEN_COUNT] = token_count + 1

    token["arc"] = arc
    token["previous"] = previous
    token["last_entry"] = last_entry
    token["score"] = score
    return index


@subroutine
def _add_competitor(
    workspace: SearchWorkspace, token: np.ndarray, arc: int, last_entry: int, score: np.float32
) -> None:
    """Put an arc at the head of a token's list of competing arcs, if there is room."""
    index = workspace.counts[COMPETITOR_COUNT]
    if index >= len(workspace.competitors):
        return

    competitor = workspace.competitors[np.uint64(index)]
    competitor["arc"] = arc
    competitor["last_entry"] = last_entry
    competitor["score"] = score
    competitor["next"] = token["first_competitor"]
    token["first_competitor"] = index
    workspace.counts[COMPETITOR_COUNT] = index + 1


@subroutine
def _largest(values: np.ndarray) -> np.float32:
    """Return the maximum of an array, by whole vectors as far as they go."""
    vectors_end = len(values) - len(values) % _WIDE_LANES
    maxima = simd.splat(IMPOSSIBLE, _WIDE_LANES)
    for start in range(0, vectors_end, _WIDE_LANES):
        maxima = simd.maximum(maxima, simd.load(values, start, _WIDE_LANES))

    maximum = simd.reduce_max(maxima)
    for index in range(vectors_end, len(values)):
        maximum = max(maximum, values[index])
    return maximum
