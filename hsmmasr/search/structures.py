"""The records and arrays of the beam search.

`WeightedGraph` and `Limits` are the search's constant inputs, and `SearchWorkspace` holds all that
changes from frame to frame. The docstring of `beam.py` explains the terms.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..acoustic.durations import DurationTable
from ..graph.graph import Graph
from ..kernels.memory import aligned_empty

# The number of durations that one SIMD vector holds.
LANES = 8
# The score of an impossible path.
IMPOSSIBLE = np.float32(-1e30)
# The resolution of one round of histogram pruning.
HISTOGRAM_BINS = 128

# The sizes that the workspace starts with. An array that fills up is enlarged.
_INITIAL_ACTIVE_ARCS = 1024
_INITIAL_TOKENS = 2**16
_INITIAL_LANES = 2**14

# The best path that ends in a graph state at a frame boundary.
TOKEN = np.dtype(
    [
        ("state", np.int32),
        # The arc by which the path reached the state, or -1 at the start of the utterance.
        ("arc", np.int32),
        # The backpointer: the token that the path held before it took that arc.
        ("previous", np.int32),
        # The number of frames that lie before the token.
        ("frame", np.int32),
        # The next three fields serve only lattices. This is the last token that entered `arc`,
        # which is later than `previous` if a shorter stay was tried and lost.
        ("last_entry", np.int32),
        # The same state's token before this one. It may be stale: read it by `earlier_token`.
        ("earlier", np.int32),
        # The head of the token's list of competing arcs, or -1.
        ("first_competitor", np.int32),
        ("score", np.float32),
    ]
)

# An arc that reached a token's state at the token's frame, and lost by less than the lattice beam.
COMPETING_ARC = np.dtype(
    [
        ("arc", np.int32),
        ("last_entry", np.int32),  # The last token that entered the arc.
        ("next", np.int32),  # The next competitor of the same token, or -1.
        ("score", np.float32),
    ]
)

# An HSMM state in progress.
ACTIVE_ARC = np.dtype(
    [
        # The arc's index in the graph, and copies of what the search needs from it in each frame.
        ("arc", np.int32),
        ("target", np.int32),
        ("senone", np.int32),
        ("duration", np.int32),
        # The flat position of its lanes in `lane_scores` and `lane_tokens`, and how many of them
        # are in use. A geometric arc has none.
        ("offset", np.int32),
        ("lanes", np.int32),
        # The last token whose entry beat every path already in the arc. This is a geometric arc's
        # backpointer; any other arc has one for each lane.
        ("best_entry", np.int32),
        # The last token that entered the arc, whether or not it was the best.
        ("last_entry", np.int32),
        # The best score with look-ahead of the paths that stay for the coming frame, first
        # without that frame's output score and then with it.
        ("stay_score", np.float32),
        ("pruning_score", np.float32),
        # The score of the path that enters in the coming frame, or IMPOSSIBLE.
        ("entry_score", np.float32),
        ("padding", np.float32),
    ]
)

# A token's entry into an arc, before it is merged into the active arcs.
ARC_ENTRY = np.dtype(
    [
        ("arc", np.int32),
        ("token", np.int32),
        ("score", np.float32),  # The token's score, less the arc's cost and penalties.
        ("pruning_score", np.float32),  # The same, with look-ahead and the frame's output score.
    ]
)

# What an arc's input label stands for.
LABEL_ROW = np.dtype(
    [
        ("senone", np.int32),  # A column of the acoustic scores.
        ("duration", np.int32),  # A row of `WeightedGraph.durations`.
        ("entry_lookahead", np.float32),  # A copy of that row's, which saves a look-up.
    ]
)

# A tied duration distribution, with the duration weight w applied.
DURATION_ROW = np.dtype(
    [
        # Its part of `exit_scores` and `lookaheads`. A width of 0 marks a geometric distribution.
        ("first", np.int32),
        ("width", np.int32),
        # The best duration score that a path can reach when it enters. For a geometric
        # distribution that is w·log P(leave), which the path pays at once.
        ("entry_lookahead", np.float32),
        # w·log P(stay), which a geometric distribution charges for each further frame.
        ("self_loop", np.float32),
    ]
)

# The indices of `SearchWorkspace.counts`.
FRAME = 0  # The frames searched so far.
ACTIVE_COUNT = 1  # The records of `active_arcs` in use.
LANE_COUNT = 2  # The lanes in use.
LANE_ROW = 3  # Which row of `lane_scores` and `lane_tokens` is current.
FIRST_TOKEN = 4  # The first token of the newest frame boundary.
TOKEN_COUNT = 5  # The records of `tokens` in use.
ACTIVE_TOTAL = 6  # The sum of ACTIVE_COUNT over all frames, for statistics.
COMPETITOR_COUNT = 7  # The records of `competitors` in use.


class WeightedGraph(NamedTuple):
    """A graph together with its weighted duration scores, as the kernels read it.

    Attributes:
        first: (2·states + 1,) State s has the emitting arcs from first[2s] to first[2s + 1],
            cheapest first, and then epsilon arcs up to first[2s + 2].
        arcs: (arcs,) The graph's arcs.
        labels: (input labels,) of LABEL_ROW.
        durations: (tied duration states,) of DURATION_ROW.
        exit_scores: For a row r of `durations`, exit_scores[r.first + d − 1] is w·log p(d). Each
            row is padded to whole vectors, and durations out of bounds score IMPOSSIBLE.
        lookaheads: In the same layout, the best of w·log p(d′) over all d′ > d. It is added before
            the lanes shift, so it is the maximum over d′ ≥ d of `beam.py` for the next frame.
    """

    first: np.ndarray
    arcs: np.ndarray
    labels: np.ndarray
    durations: np.ndarray
    exit_scores: np.ndarray
    lookaheads: np.ndarray


class Limits(NamedTuple):
    """The pruning limits and the weights of one search, in the types that the kernels need.

    Attributes:
        beam: How far below the frame's best an arc may score and survive.
        max_active: About how many arcs may survive a frame.
        lattice_beam: How far below a token a competing arc may score and be recorded. With 0,
            none is.
        lm_weight: The weight of the graph's costs.
        insertion_penalty: What a path pays for each word.
        new_word: The output label that stands for a spelled word, or -1.
        new_word_penalty: What a path pays for that label, on top of `insertion_penalty`.
        max_entry_gain: The most that the look-ahead and the penalties can add on entering an arc.
        epsilon_targets: How many states an epsilon arc leads to. It bounds the number of tokens
            that epsilon arcs add in a frame.
    """

    beam: np.float32
    max_active: int
    lattice_beam: np.float32
    lm_weight: np.float32
    insertion_penalty: np.float32
    new_word: int
    new_word_penalty: np.float32
    max_entry_gain: np.float32
    epsilon_targets: int


class SearchWorkspace(NamedTuple):
    """The state of a search between two frames, and its scratch arrays.

    `active_of_arc` and `token_of_state` are sparse sets: an entry counts only if the record that it
    points at points back. So neither has to be cleared, however large the graph is.

    Attributes:
        counts: (8,) The counters that FRAME and the constants after it index.
        last_beam: (1,) The beam that histogram pruning left in the last frame.
        active_arcs: (capacity,) of ACTIVE_ARC.
        entries: (capacity,) of ARC_ENTRY, as long as `active_arcs`.
        active_of_arc: (arcs,) Each graph arc's index in `active_arcs`.
        tokens: (capacity,) of TOKEN, in order of time.
        token_of_state: (states,) Each graph state's newest token.
        competitors: (capacity,) of COMPETING_ARC.
        lane_scores: (2, capacity) The lanes of all active arcs, end to end. A frame reads one row
            and writes the other.
        lane_tokens: (2, capacity) The token from which the path in each lane entered its arc.
        revisit_stack: (epsilon targets + 1,) The tokens whose epsilon arcs must be followed again.
        histogram: (HISTOGRAM_BINS + 2,) Scratch for histogram pruning.
    """

    counts: np.ndarray
    last_beam: np.ndarray
    active_arcs: np.ndarray
    entries: np.ndarray
    active_of_arc: np.ndarray
    tokens: np.ndarray
    token_of_state: np.ndarray
    competitors: np.ndarray
    lane_scores: np.ndarray
    lane_tokens: np.ndarray
    revisit_stack: np.ndarray
    histogram: np.ndarray


def allocate_workspace(graph: Graph) -> SearchWorkspace:
    """Return a small workspace for searching `graph`."""
    return SearchWorkspace(
        counts=np.zeros(COMPETITOR_COUNT + 1, np.int64),
        last_beam=np.zeros(1, np.float32),
        active_arcs=np.empty(_INITIAL_ACTIVE_ARCS, ACTIVE_ARC),
        entries=np.empty(_INITIAL_ACTIVE_ARCS, ARC_ENTRY),
        active_of_arc=np.zeros(len(graph.arcs), np.uint32),
        tokens=np.empty(_INITIAL_TOKENS + 2 * graph.epsilon_targets, TOKEN),
        token_of_state=np.zeros(len(graph.finals), np.uint32),
        competitors=np.empty(0, COMPETING_ARC),
        lane_scores=aligned_empty(2, _INITIAL_LANES),
        lane_tokens=aligned_empty(2, _INITIAL_LANES, np.int32),
        revisit_stack=np.empty(graph.epsilon_targets + 1, np.int32),
        histogram=np.empty(HISTOGRAM_BINS + 2, np.int32),
    )


def weigh_graph(graph: Graph, table: DurationTable) -> WeightedGraph:
    """Join a graph with the duration scores in `table`, which already include their weight."""
    log_p, in_use, offsets = table.ragged(LANES)
    exit_scores = np.maximum(log_p, IMPOSSIBLE).astype(np.float32)

    # Column d − 1 gets the best score of staying at least d frames, and then of more than d.
    best_from = np.maximum.accumulate(exit_scores[:, ::-1], axis=1)[:, ::-1]
    lookaheads = np.pad(best_from[:, 1:], ((0, 0), (0, 1)), constant_values=IMPOSSIBLE)

    durations = np.zeros(len(exit_scores), DURATION_ROW)
    durations["first"] = offsets[:-1]
    durations["width"] = np.diff(offsets)
    durations["entry_lookahead"] = np.where(table.loops, table.log_leave, best_from[:, 0])
    durations["self_loop"] = table.log_stay

    labels = np.zeros(len(graph.labels.table), LABEL_ROW)
    labels["senone"] = graph.labels.table["senone"]
    labels["duration"] = graph.labels.table["duration"]
    labels["entry_lookahead"] = durations["entry_lookahead"][labels["duration"]]

    return WeightedGraph(
        first=graph.first,
        arcs=graph.arcs,
        labels=labels,
        durations=durations,
        exit_scores=exit_scores[in_use],
        lookaheads=lookaheads[in_use],
    )
