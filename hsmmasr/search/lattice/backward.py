"""The backward pass that turns a search's tokens into word links.

The beam search keeps only the best way into each token, whose score is the forward score α. A
lattice also needs the other ways. The tokens' lists of competing arcs say which arcs to try, and
this pass tries every duration of those arcs, going back in time from the end of the utterance.

A *suffix* is a way from a token to the end of the word in progress. Its score β also includes the
best way on from there, so α + β is the score of the best whole path through it. A suffix grows
backwards, one arc at a time, for as long as α + β stays above a floor. Since α is exact, no work
is spent on paths outside the lattice beam.

A suffix that reaches the first state of a word or of a pause is a *link*. Its token becomes a node
of the lattice, and a new, empty suffix starts there for the word before.

Suffixes of the same token are merged if they have the same words, the same phones and the same
end. The end is normally a graph state, so a word keeps only its best end time for each such state.
That is the word-pair approximation. With `all_times` the end is a token, so that only the
beams and the limits on suffixes and competing arcs drop a path.

Few tokens get any suffix. Each that does gets a *slot*, which holds its lists of suffixes.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import kernel, subroutine
from ...lexicon.phones import BEGIN, SINGLE
from ..beam import transition_score
from ..structures import Limits, WeightedGraph
from ..tokens import earlier_token

SUFFIX = np.dtype(
    [
        # The suffix takes this arc, and goes on as the suffix `rest`. An empty one has -1 in both.
        ("arc", np.int32),
        ("rest", np.int32),
        # The token at which it starts, and the next suffix in the same list of that token, or -1.
        ("token", np.int32),
        ("next", np.int32),
        # The slot at which its word ends.
        ("end_slot", np.int32),
        # For a suffix that starts inside a geometric arc, the last token that may have entered it.
        ("last_entry", np.int32),
        # Hashes of its end and its words, and of its phones. Suffixes merge if both agree.
        ("word_hash", np.uint32),
        ("phone_hash", np.uint32),
        ("score", np.float32),  # β
    ]
)

SLOT = np.dtype(
    [
        ("token", np.int32),
        # The next slot of the same frame boundary, or -1.
        ("next", np.int32),
        # How many epsilon arcs lead from this token to a slot that has not been extended yet.
        ("waiting", np.int32),
        # The heads of its three lists of suffixes, or -1.
        ("lists", np.int32, (3,)),
    ]
)

# The indices of a slot's lists.
_PARTIAL = 0  # Suffixes that have not reached the start of their word.
_IN_SELF_LOOP = 1  # Suffixes that start in the middle of a geometric arc.
_COMPLETE = 2  # Suffixes that are links.

# The indices of `BackwardWorkspace.counts`.
SUFFIX_COUNT = 0
SLOT_COUNT = 1
LINK_COUNT = 2
OVERFLOW = 3  # Set to 1 if an array was too short.

# An arc that reached a token: its index, the last token that entered it, its α, and the token's
# next competing arc. The types are int32, int32, float32 and int32, which Numba checks.
_Arrival = tuple[Any, Any, Any, Any]

_EMPTY_HASH = np.uint32(0)
# Two odd multipliers that mix the bits of a hash well.
_FIRST_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_SECOND_MULTIPLIER = np.uint64(0xD6E8FEB86659FD93)


class SearchHistory(NamedTuple):
    """What a forward search was given, and what it left behind.

    Attributes:
        graph: The graph that was searched.
        state_labels: (input labels,) The graph's table of each label's phone, position and state.
        limits: The search's weights.
        tokens: (tokens,) of TOKEN.
        competitors: The tokens' competing arcs.
        scores: (rows, senones + 1) The acoustic scores. Row r is the frame `first_frame` + r.
        shifts: (rows,) What the search subtracted from its scores at each of those frames.
        first_frame: The first frame that is still kept.
    """

    graph: WeightedGraph
    state_labels: np.ndarray
    limits: Limits
    tokens: np.ndarray
    competitors: np.ndarray
    scores: np.ndarray
    shifts: np.ndarray
    first_frame: int


class SuffixPruning(NamedTuple):
    """Which suffixes are kept.

    Attributes:
        floor: The lowest α + β that is allowed.
        max_suffixes: The most suffixes in each of a token's lists.
        all_times: Whether a word keeps all its end times, and not only the best.
    """

    floor: np.float32
    max_suffixes: int
    all_times: bool


class BackwardWorkspace(NamedTuple):
    """The arrays that the backward pass fills.

    Attributes:
        counts: (4,) The counters that SUFFIX_COUNT and the constants after it index.
        suffixes: (capacity,) of SUFFIX.
        slots: (capacity,) of SLOT.
        slot_of_token: (at least tokens,) A sparse set: an entry counts if its slot points back.
        first_slot: (rows + 1,) The head of each frame boundary's list of slots, or -1.
        ready: (capacity,) A stack of the slots that can be extended now.
        links: (capacity,) The suffixes that are links, latest start first.
    """

    counts: np.ndarray
    suffixes: np.ndarray
    slots: np.ndarray
    slot_of_token: np.ndarray
    first_slot: np.ndarray
    ready: np.ndarray
    links: np.ndarray


@kernel
def find_links(
    history: SearchHistory,
    pruning: SuffixPruning,
    workspace: BackwardWorkspace,
    end_tokens: np.ndarray,
    end_scores: np.ndarray,
) -> None:
    """Fill `workspace.links` with the links on all good paths that end at one of `end_tokens`.

    `end_scores` has the β of each of these tokens, such as its weighted final score. If an array is
    too short, counts[OVERFLOW] is set, and the pass has to be repeated with a larger workspace.
    """
    workspace.counts[:] = 0
    workspace.first_slot[:] = -1

    # Start an empty suffix wherever a path may end.
    for k in range(len(end_tokens)):
        slot = _slot_of(history, workspace, end_tokens[k])
        _add_empty_suffix(pruning, workspace, slot, _EMPTY_HASH, end_scores[k])

    # Go back through the frame boundaries, and extend the suffixes of each one's slots.
    for row in range(len(workspace.first_slot) - 1, -1, -1):
        ready_count = _find_ready_slots(history, workspace, row)
        while ready_count and not workspace.counts[OVERFLOW]:
            ready_count -= 1
            slot = workspace.ready[ready_count]
            _finish_links(history, pruning, workspace, slot)
            ready_count = _extend_slot(history, pruning, workspace, slot, ready_count)
        if workspace.counts[OVERFLOW]:
            return


@kernel
def trace_links(
    workspace: BackwardWorkspace,
    reached: np.ndarray,
    token_limit: int,
    steps: np.ndarray,
    sizes: np.ndarray,
) -> int:
    """Write out the arcs of the links that can be reached, earliest link first.

    Args:
        workspace: As `find_links` left it.
        reached: (slots,) The slots at which a path may start. Those that links lead to are added.
        token_limit: Only links that start at an earlier token than this one count.
        steps: Receives a suffix for each arc of each link.
        sizes: (links,) Receives each link's number of arcs, or 0 for a link that is left out.

    Returns:
        The number of steps. They have all been written only if `steps` is that long.
    """
    suffixes = workspace.suffixes
    step_count = 0
    for k in range(len(sizes)):
        index = workspace.links[len(sizes) - 1 - k]
        token = suffixes[index]["token"]
        sizes[k] = 0
        if token >= token_limit or not reached[workspace.slot_of_token[token]]:
            continue

        reached[suffixes[index]["end_slot"]] = True
        while suffixes[index]["arc"] >= 0:
            if step_count < len(steps):
                steps[step_count] = index
            step_count += 1
            sizes[k] += 1
            index = suffixes[index]["rest"]
    return step_count


@subroutine
def _find_ready_slots(history: SearchHistory, workspace: BackwardWorkspace, row: int) -> int:
    """Stack up the slots of a frame boundary that can be extended first, and return their number.

    An epsilon arc joins two tokens of the same frame. Its source gets suffixes from its target, and
    has to wait for it. Counting these waits lets the slots be taken in topological order.
    """
    slots = workspace.slots
    queue = workspace.ready

    # Queue the slots that later frames have made.
    queue_size = 0
    slot = workspace.first_slot[row]
    while slot >= 0:
        queue[queue_size] = slot
        queue_size += 1
        slot = slots[slot]["next"]

    # The source of each epsilon arc into a queued slot waits for it, and joins the queue if new.
    position = 0
    while position < queue_size and not workspace.counts[OVERFLOW]:
        token = history.tokens[slots[queue[position]]["token"]]
        arc_index, last_entry, _, competitor = _winning_arc(token)
        while arc_index >= 0:
            if not history.graph.arcs[arc_index]["input"]:
                old_slot_count = workspace.counts[SLOT_COUNT]
                source_slot = _slot_of(history, workspace, last_entry)
                slots[source_slot]["waiting"] += 1
                if workspace.counts[SLOT_COUNT] > old_slot_count:
                    queue[queue_size] = source_slot
                    queue_size += 1
            arc_index, last_entry, _, competitor = _competing_arc(history, competitor)
        position += 1

    # Keep those that wait for none.
    ready_count = 0
    for position in range(queue_size):
        if slots[queue[position]]["waiting"] == 0:
            workspace.ready[ready_count] = queue[position]
            ready_count += 1
    return ready_count


@subroutine
def _winning_arc(token: np.ndarray) -> _Arrival:
    """Return the arc by which a token's own path reached it."""
    return token["arc"], token["last_entry"], token["score"], token["first_competitor"]


@subroutine
def _competing_arc(history: SearchHistory, index: int) -> _Arrival:
    """Return the competing arc at `index`, or the arc -1 after the end of a list."""
    if index < 0:
        return np.int32(-1), np.int32(-1), np.float32(0), np.int32(-1)
    competitor = history.competitors[index]
    return competitor["arc"], competitor["last_entry"], competitor["score"], competitor["next"]


@subroutine
def _finish_links(
    history: SearchHistory, pruning: SuffixPruning, workspace: BackwardWorkspace, slot: int
) -> None:
    """Record the links that start at a slot, and start the suffix of the word before them."""
    lists = workspace.slots[slot]["lists"]
    token_index = workspace.slots[slot]["token"]
    token = history.tokens[token_index]

    if token["arc"] < 0:
        # This is the start of the utterance, where every suffix is complete.
        _record_links(workspace, lists[_PARTIAL])
    elif lists[_COMPLETE] >= 0:
        _record_links(workspace, lists[_COMPLETE])
        word_end = token_index if pruning.all_times else token["state"]
        word_hash = _extend_hash(np.uint32(word_end + 1), 0)
        best_score = _best_score(workspace, lists[_COMPLETE])
        _add_empty_suffix(pruning, workspace, slot, word_hash, best_score)


@subroutine
def _record_links(workspace: BackwardWorkspace, index: int) -> None:
    """Append the list of suffixes that begins at `index` to the links."""
    while index >= 0:
        workspace.links[workspace.counts[LINK_COUNT]] = index
        workspace.counts[LINK_COUNT] += 1
        index = workspace.suffixes[index]["next"]


@subroutine
def _best_score(workspace: BackwardWorkspace, index: int) -> np.float32:
    """Return the best β in the list of suffixes that begins at `index`."""
    best = np.float32(-np.inf)
    while index >= 0:
        best = max(best, workspace.suffixes[index]["score"])
        index = workspace.suffixes[index]["next"]
    return best


@subroutine
def _extend_slot(
    history: SearchHistory,
    pruning: SuffixPruning,
    workspace: BackwardWorkspace,
    slot: int,
    ready_count: int,
) -> int:
    """Extend a slot's suffixes back along each arc that reached its token.

    Slots that waited only for this one go on the stack of ready slots, whose new size is returned.
    """
    graph = history.graph
    token = history.tokens[workspace.slots[slot]["token"]]
    best_beta = _best_score(workspace, workspace.slots[slot]["lists"][_PARTIAL])

    arc_index, last_entry, alpha, competitor = _winning_arc(token)
    while arc_index >= 0:
        arc = graph.arcs[arc_index]
        is_in_beam = alpha + best_beta >= pruning.floor

        if not arc["input"]:
            source_slot = workspace.slot_of_token[last_entry]
            if is_in_beam:
                gain = transition_score(arc, history.limits)
                _extend_suffixes(history, pruning, workspace, slot, arc_index, last_entry, gain)
            workspace.slots[source_slot]["waiting"] -= 1
            if not workspace.slots[source_slot]["waiting"]:
                workspace.ready[ready_count] = source_slot
                ready_count += 1
        elif is_in_beam:
            duration = graph.durations[graph.labels[arc["input"]]["duration"]]
            if duration["width"]:
                _try_durations(history, pruning, workspace, slot, arc_index, last_entry, best_beta)
            else:
                _enter_self_loop(pruning, workspace, slot, arc_index, last_entry, alpha)

        arc_index, last_entry, alpha, competitor = _competing_arc(history, competitor)

    if token["frame"] > history.first_frame:
        _extend_self_loops(history, pruning, workspace, slot)
    return ready_count


@subroutine
def _try_durations(
    history: SearchHistory,
    pruning: SuffixPruning,
    workspace: BackwardWorkspace,
    slot: int,
    arc_index: int,
    last_entry: int,
    best_beta: np.float32,
) -> None:
    """Extend a slot's suffixes along an arc with a table of durations, by each duration in turn.

    There is a duration for each token of the arc's source state, from `last_entry` backwards.
    """
    graph = history.graph
    tokens = history.tokens
    arc = graph.arcs[arc_index]
    label = graph.labels[arc["input"]]
    duration = graph.durations[label["duration"]]
    end_frame = tokens[workspace.slots[slot]["token"]]["frame"]
    earliest_frame = max(end_frame - duration["width"], history.first_frame)

    # This is the arc's score from `frame` to `end_frame`, without the duration's.
    stay_score = transition_score(arc, history.limits)
    frame = end_frame
    source = last_entry
    while source >= 0 and tokens[source]["frame"] >= earliest_frame:
        while frame > tokens[source]["frame"]:
            frame -= 1
            row = frame - history.first_frame
            stay_score += history.scores[row, label["senone"]] - history.shifts[row]

        gain = stay_score + graph.exit_scores[duration["first"] + end_frame - frame - 1]
        if tokens[source]["score"] + gain + best_beta >= pruning.floor:
            _extend_suffixes(history, pruning, workspace, slot, arc_index, source, gain)
        source = earlier_token(tokens, source)


@subroutine
def _enter_self_loop(
    pruning: SuffixPruning,
    workspace: BackwardWorkspace,
    slot: int,
    arc_index: int,
    last_entry: int,
    alpha: np.float32,
) -> None:
    """Put a slot's suffixes at the end of a geometric arc, which reached its token with `alpha`.

    Such an arc has no longest duration. So suffixes go back through it frame by frame, and merge
    on the way.
    """
    index = workspace.slots[slot]["lists"][_PARTIAL]
    while index >= 0:
        suffix = workspace.suffixes[index]
        if alpha + suffix["score"] >= pruning.floor:
            _add_suffix(
                pruning,
                workspace,
                slot=slot,
                kind=_IN_SELF_LOOP,
                # Suffixes in different arcs must not merge.
                word_hash=_extend_hash(suffix["word_hash"], arc_index),
                phone_hash=suffix["phone_hash"],
                score=suffix["score"],
                arc=arc_index,
                rest=index,
                end_slot=suffix["end_slot"],
                last_entry=last_entry,
            )
        index = suffix["next"]


@subroutine
def _extend_self_loops(
    history: SearchHistory, pruning: SuffixPruning, workspace: BackwardWorkspace, slot: int
) -> None:
    """Take the slot's suffixes that are inside geometric arcs back by one frame."""
    graph = history.graph
    tokens = history.tokens
    token = workspace.slots[slot]["token"]
    earlier = earlier_token(tokens, token)
    frame = tokens[token]["frame"] - 1
    row = frame - history.first_frame

    index = workspace.slots[slot]["lists"][_IN_SELF_LOOP]
    while index >= 0:
        suffix = workspace.suffixes[index]
        arc = graph.arcs[suffix["arc"]]
        label = graph.labels[arc["input"]]
        duration = graph.durations[label["duration"]]
        score = suffix["score"] + history.scores[row, label["senone"]] - history.shifts[row]

        source = int(suffix["last_entry"])
        while source >= 0 and tokens[source]["frame"] > frame:
            source = earlier_token(tokens, source)

        # Either the path entered the arc at this frame, from a token of its source state.
        if source >= 0 and tokens[source]["frame"] == frame:
            beta = score + duration["entry_lookahead"] + transition_score(arc, history.limits)
            if tokens[source]["score"] + beta >= pruning.floor:
                _prepend_arc(
                    history, pruning, workspace, suffix["rest"], suffix["arc"], source, beta
                )

        # Or it was in the arc already. Then it could also have left a frame earlier, so the target
        # state has a token there, whose α is an upper bound on the path's own.
        score += duration["self_loop"]
        may_continue = source >= 0 and earlier >= 0 and tokens[earlier]["frame"] == frame
        if may_continue and tokens[earlier]["score"] + score >= pruning.floor:
            _add_suffix(
                pruning,
                workspace,
                slot=_slot_of(history, workspace, earlier),
                kind=_IN_SELF_LOOP,
                word_hash=suffix["word_hash"],
                phone_hash=suffix["phone_hash"],
                score=score,
                arc=suffix["arc"],
                rest=suffix["rest"],
                end_slot=suffix["end_slot"],
                last_entry=source,
            )
        index = suffix["next"]


@subroutine
def _extend_suffixes(
    history: SearchHistory,
    pruning: SuffixPruning,
    workspace: BackwardWorkspace,
    slot: int,
    arc_index: int,
    source: int,
    gain: np.float32,
) -> None:
    """Extend a slot's partial suffixes back to the token `source`, by an arc that adds `gain`."""
    lowest_score = pruning.floor - history.tokens[source]["score"] - gain
    index = workspace.slots[slot]["lists"][_PARTIAL]
    while index >= 0:
        score = workspace.suffixes[index]["score"]
        if score >= lowest_score:
            _prepend_arc(history, pruning, workspace, index, arc_index, source, score + gain)
        index = workspace.suffixes[index]["next"]


@subroutine
def _prepend_arc(
    history: SearchHistory,
    pruning: SuffixPruning,
    workspace: BackwardWorkspace,
    rest: int,
    arc_index: int,
    source: int,
    score: np.float32,
) -> None:
    """Give the token `source` a suffix that takes an arc and then goes on as the suffix `rest`."""
    arc = history.graph.arcs[arc_index]
    label = history.state_labels[arc["input"]]
    suffix = workspace.suffixes[rest]

    word_hash = suffix["word_hash"]
    if arc["output"]:
        word_hash = _extend_hash(word_hash, arc["output"])

    phone_hash = suffix["phone_hash"]
    kind = _PARTIAL
    if arc["input"] and label["state"] == 0:
        phone_hash = _extend_hash(phone_hash, label["phone"])
        starts_word = label["position"] == BEGIN or label["position"] == SINGLE
        # A link at frame 0 goes on to the start token, through any epsilon arcs.
        if starts_word and history.tokens[source]["frame"] != 0:
            kind = _COMPLETE

    _add_suffix(
        pruning,
        workspace,
        slot=_slot_of(history, workspace, source),
        kind=kind,
        word_hash=word_hash,
        phone_hash=phone_hash,
        score=score,
        arc=arc_index,
        rest=rest,
        end_slot=suffix["end_slot"],
        last_entry=-1,
    )


@subroutine
def _add_empty_suffix(
    pruning: SuffixPruning,
    workspace: BackwardWorkspace,
    slot: int,
    word_hash: np.uint32,
    score: np.float32,
) -> None:
    """Start the suffix of a word that ends at this slot."""
    _add_suffix(
        pruning,
        workspace,
        slot=slot,
        kind=_PARTIAL,
        word_hash=word_hash,
        phone_hash=_EMPTY_HASH,
        score=score,
        arc=-1,
        rest=-1,
        end_slot=slot,
        last_entry=-1,
    )


@subroutine
def _add_suffix(
    pruning: SuffixPruning,
    workspace: BackwardWorkspace,
    slot: int,
    kind: int,
    word_hash: np.uint32,
    phone_hash: np.uint32,
    score: np.float32,
    arc: int,
    rest: int,
    end_slot: int,
    last_entry: int,
) -> None:
    """Add a suffix to the slot's list of this `kind`.

    If the list has a suffix with the same hashes, the better of the two stays. Otherwise, if the
    list is full, the new suffix competes with its worst one.
    """
    suffixes = workspace.suffixes
    lists = workspace.slots[slot]["lists"]

    # Look for the same hashes, and note the list's length and its worst suffix on the way.
    index = np.int64(lists[kind])
    worst = index
    length = 0
    while index >= 0:
        other = suffixes[index]
        if other["word_hash"] == word_hash and other["phone_hash"] == phone_hash:
            break
        if other["score"] < suffixes[worst]["score"]:
            worst = index
        index = np.int64(other["next"])
        length += 1
    if index < 0 and length >= pruning.max_suffixes:
        index = worst

    if index < 0:
        # Put a new record at the head of the list.
        index = workspace.counts[SUFFIX_COUNT]
        if index == len(suffixes):
            workspace.counts[OVERFLOW] = 1
            return
        workspace.counts[SUFFIX_COUNT] = index + 1
        suffixes[index]["next"] = lists[kind]
        lists[kind] = index
    elif suffixes[index]["score"] >= score:
        return

    suffix = suffixes[index]
    suffix["arc"] = arc
    suffix["rest"] = rest
    suffix["token"] = workspace.slots[slot]["token"]
    suffix["end_slot"] = end_slot
    suffix["last_entry"] = last_entry
    suffix["word_hash"] = word_hash
    suffix["phone_hash"] = phone_hash
    suffix["score"] = score


@subroutine
def _slot_of(history: SearchHistory, workspace: BackwardWorkspace, token: int) -> int:
    """Return a token's slot, which is made if it has none."""
    slot_count = workspace.counts[SLOT_COUNT]
    slot = np.int64(workspace.slot_of_token[token])
    if slot < slot_count and workspace.slots[slot]["token"] == token:
        return int(slot)

    if slot_count == len(workspace.slots):
        # The pass will be repeated. Until it stops, any valid slot will do.
        workspace.counts[OVERFLOW] = 1
        workspace.slot_of_token[token] = 0
        return 0

    row = history.tokens[token]["frame"] - history.first_frame
    new_slot = workspace.slots[slot_count]
    new_slot["token"] = token
    new_slot["next"] = workspace.first_slot[row]
    new_slot["waiting"] = 0
    for kind in (_PARTIAL, _IN_SELF_LOOP, _COMPLETE):
        new_slot["lists"][kind] = -1

    workspace.first_slot[row] = slot_count
    workspace.slot_of_token[token] = slot_count
    workspace.counts[SLOT_COUNT] = slot_count + 1
    return int(slot_count)


@subroutine
def _extend_hash(old_hash: np.uint32, value: int) -> np.uint32:
    """Return the hash of a sequence after one more value."""
    half = np.uint64(32)
    mixed = ((np.uint64(old_hash) << half) | np.uint64(value + 1)) * _FIRST_MULTIPLIER
    mixed = (mixed ^ (mixed >> half)) * _SECOND_MULTIPLIER
    return np.uint32(mixed >> half)
