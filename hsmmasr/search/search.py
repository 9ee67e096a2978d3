"""One utterance's beam search: give it scores, then ask for the best path.

    search = Search(graph)
    search.start(weigh_graph(graph, durations), settings)
    for block in score_blocks:
        search.advance(block)
    path = search.best_path()

The algorithm is in `beam.py`. This module owns its memory, and reads the result out of it.
"""

from __future__ import annotations

import bisect

import numpy as np

from ..config.settings import SearchSettings
from ..graph.graph import Graph
from ..kernels.memory import aligned_empty
from .beam import NEED_ARCS, NEED_COMPETITORS, NEED_LANES, NEED_TOKENS, search_frames
from .path import GraphPath
from .structures import (
    ACTIVE_COUNT,
    ACTIVE_TOTAL,
    ARC_ENTRY,
    COMPETITOR_COUNT,
    FIRST_TOKEN,
    FRAME,
    IMPOSSIBLE,
    LANE_COUNT,
    LANE_ROW,
    TOKEN_COUNT,
    Limits,
    WeightedGraph,
    allocate_workspace,
)
from .tokens import collect_tokens, relink_tokens, trace_back

# Even an infinite beam must leave out the paths that score IMPOSSIBLE.
_WIDEST_BEAM = 1e20
# This is added to an upper bound on scores, so that rounding cannot break the bound.
_ROUNDING_MARGIN = 1e-3
# A state that is not final has an infinite cost, which a weight of 0 would turn into NaN.
_LARGEST_COST = 1e30
# After a collection, the tokens have room for at least so many frames in which every arc exits.
_FRAMES_BETWEEN_COLLECTIONS = 16
# The competing arcs start without any room, and grow by at least so many.
_MIN_COMPETITORS = 2**16


class Search:
    """A beam search over one graph.

    It can be reused by calling `start` again, but not by two threads at once. Its arrays grow with
    the number of active hypotheses.
    """

    weighted: WeightedGraph
    limits: Limits

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._workspace = allocate_workspace(graph)

    def start(
        self, weighted: WeightedGraph, settings: SearchSettings, *, lattice_beam: float = 0.0
    ) -> None:
        """Begin an utterance, with one token in the graph's start state.

        With a `lattice_beam`, competing arcs are recorded, and no token is dropped until
        `forget_before` is called.
        """
        self.weighted = weighted
        self.limits = _make_limits(self.graph, weighted, settings, lattice_beam)

        # A row for each frame, with its shift and the filler's score, after a row of zeros.
        self._frame_rows = [np.zeros((1, 2), np.float32)]
        self._running_sums = np.zeros((2, 1))

        workspace = self._workspace
        workspace.counts[:] = 0
        workspace.counts[TOKEN_COUNT] = 1
        workspace.last_beam[0] = self.limits.beam
        workspace.token_of_state[self.graph.start] = 0

        token = workspace.tokens[0]
        token["state"] = self.graph.start
        token["frame"] = 0
        token["score"] = 0.0
        for reference in ("arc", "previous", "last_entry", "earlier", "first_competitor"):
            token[reference] = -1

    def advance(self, scores: np.ndarray, guided_scores: np.ndarray | None = None) -> np.ndarray:
        """Search some more frames, and return what each subtracted from the paths' scores.

        `scores` has the shape (frames, the graph's senones + 1), with the filler's column last.
        Paths are pruned by `guided_scores`, if there are any, which add an acoustic look-ahead.
        """
        if scores.shape[1:] != (len(self.graph.labels.senones) + 1,):
            raise ValueError(
                "the scores need a column for each senone of the graph, and one for the filler"
            )
        scores = np.ascontiguousarray(scores, np.float32)
        if guided_scores is None:
            guided_scores = scores
        shifts = np.empty(len(scores), np.float32)

        done = 0
        while done < len(scores):
            status, frames = search_frames(
                scores[done:],
                guided_scores[done:],
                self.weighted,
                self.limits,
                self._workspace,
                shifts[done:],
            )
            done += frames
            self._make_room(status)

        self._frame_rows.append(np.column_stack([shifts, scores[:, -1]]))
        return shifts

    def best_path(self, *, prefer_final: bool = True) -> GraphPath:
        """Return the best path to a final state or, failing that, the best that is still alive.

        Without `prefer_final`, return the best path so far, wherever it ends.
        """
        last_token, score, complete = self._best_end(prefer_final=prefer_final)
        tokens = self._trace_back(last_token)

        arcs = tokens["arc"].copy()
        ends = tokens["frame"].copy()
        starts = np.append(0, ends)[:-1]
        gains = np.diff(tokens["score"].astype(np.float64), prepend=0)
        shift_sums, _ = self.running_sums()

        return GraphPath(
            arcs=arcs,
            ends=ends,
            margins=self.margins(arcs, starts, ends, gains),
            score=score + float(shift_sums[-1]),
            complete=complete,
        )

    def best_tokens(self) -> np.ndarray:
        """Return the tokens along the best path, for a caller that needs none of its scores."""
        last_token, _, _ = self._best_end(prefer_final=True)
        return self._trace_back(last_token)

    @property
    def tokens(self) -> np.ndarray:
        """The tokens in use, in order of time."""
        return self._workspace.tokens[: self._workspace.counts[TOKEN_COUNT]]

    @property
    def competitors(self) -> np.ndarray:
        """The competing arcs that the tokens list."""
        return self._workspace.competitors[: self._workspace.counts[COMPETITOR_COUNT]]

    @property
    def mean_active(self) -> float:
        """The mean number of arcs that survived a frame."""
        counts = self._workspace.counts
        return float(counts[ACTIVE_TOTAL] / max(counts[FRAME], 1))

    def running_sums(self) -> np.ndarray:
        """Return the sums of the shifts and of the filler's scores, up to each frame boundary.

        The shape is (2, frames + 1). A token's true score is its own plus the sum of the shifts.
        """
        if len(self._frame_rows) > 1:
            rows = np.vstack(self._frame_rows)
            self._frame_rows = [rows]
            self._running_sums = np.cumsum(rows, axis=0, dtype=np.float64).T
        return self._running_sums

    def margins(
        self, arcs: np.ndarray, starts: np.ndarray, ends: np.ndarray, gains: np.ndarray
    ) -> np.ndarray:
        """Return how much better than the filler each arc scored its frames.

        The search keeps no acoustic scores. They are recovered from the `gains` that the arcs added
        to the tokens' scores, by undoing the shifts, the costs and the duration scores.
        """
        limits = self.limits
        records = self.graph.arcs.take(arcs)
        costs = limits.lm_weight * records["cost"]
        costs[records["output"] > 0] += limits.insertion_penalty
        costs[records["output"] == limits.new_word] += limits.new_word_penalty

        duration_scores = _duration_scores(self.weighted, records["input"], ends - starts)
        shift_sums, filler_sums = self.running_sums()
        above_filler = shift_sums - filler_sums
        return gains + above_filler[ends] - above_filler[starts] + costs - duration_scores

    def first_token_at(self, frame: int) -> int:
        """Return the index of the first token at or after a frame boundary."""
        return bisect.bisect_left(self.tokens["frame"], frame)

    def reserve_tokens(self, count: int) -> None:
        """Make room for `count` tokens in all."""
        if count > len(self._workspace.tokens):
            self._workspace = self._workspace._replace(tokens=_enlarged(self.tokens, count))

    def forget_before(self, frame: int) -> None:
        """Drop the tokens before `frame`, except those on the best paths to later ones."""
        first_kept = self.first_token_at(frame)
        token_count = len(self.tokens)
        new_index = np.empty(token_count, np.int32)
        collect_tokens(self._workspace, first_kept, new_index)
        relink_tokens(self._workspace, token_count - first_kept, new_index)

    def _best_end(self, *, prefer_final: bool) -> tuple[int, float, bool]:
        """Return the best path's last token, its score, and whether it ends in a final state."""
        workspace = self._workspace
        first = workspace.counts[FIRST_TOKEN]
        newest = self.tokens[first:]

        final_costs = self.graph.finals[newest["state"]]
        is_final = np.isfinite(final_costs)
        if prefer_final and is_final.any():
            weighted_costs = self.limits.lm_weight * np.minimum(final_costs, _LARGEST_COST)
            totals = np.where(is_final, newest["score"] - weighted_costs, -np.inf)
            return first + totals.argmax(), float(totals.max()), True
        if len(newest):
            return first + newest["score"].argmax(), float(newest["score"].max()), False

        # No arc was left in the last frame, so the path ends where the best arc was entered.
        active_arcs = workspace.active_arcs[: workspace.counts[ACTIVE_COUNT]]
        if len(active_arcs):
            best = active_arcs[active_arcs["stay_score"].argmax()]
            return best["best_entry"], float(best["stay_score"]), False
        return -1, -np.inf, False

    def _trace_back(self, last_token: int) -> np.ndarray:
        """Return the tokens of the path to `last_token`, one for each arc that it took."""
        indices = np.empty(len(self.tokens), np.int32)
        length = trace_back(self._workspace.tokens, int(last_token), indices)
        in_order = indices[:length][::-1]
        return self.tokens[in_order[1:]]  # The start token took no arc.

    def _make_room(self, status: int) -> None:
        """Enlarge the array that a status of `search_frames` names, if any."""
        if status == NEED_ARCS:
            self._grow_active_arcs()
        elif status == NEED_LANES:
            self._grow_lanes()
        elif status == NEED_TOKENS:
            self._collect_or_grow_tokens()
        elif status == NEED_COMPETITORS:
            self._grow_competitors()

    def _grow_active_arcs(self) -> None:
        workspace = self._workspace
        size = 2 * len(workspace.active_arcs)
        self._workspace = workspace._replace(
            active_arcs=_enlarged(workspace.active_arcs, size), entries=np.empty(size, ARC_ENTRY)
        )

    def _grow_lanes(self) -> None:
        workspace = self._workspace
        counts = workspace.counts
        old_size = workspace.lane_scores.shape[1]
        used = counts[LANE_COUNT]

        lane_scores = aligned_empty(2, 2 * old_size)
        lane_tokens = aligned_empty(2, 2 * old_size, np.int32)
        lane_scores[:, :used] = workspace.lane_scores[:, :used]
        lane_tokens[:, :used] = workspace.lane_tokens[:, :used]

        # Offsets are flat positions, so those into the second row move with its start.
        if counts[LANE_ROW] == 1:
            workspace.active_arcs["offset"][: counts[ACTIVE_COUNT]] += old_size
        self._workspace = workspace._replace(lane_scores=lane_scores, lane_tokens=lane_tokens)

    def _collect_or_grow_tokens(self) -> None:
        workspace = self._workspace
        counts = workspace.counts
        if not self.limits.lattice_beam:  # A lattice needs all the tokens.
            collect_tokens(workspace, counts[FIRST_TOKEN], np.empty(counts[TOKEN_COUNT], np.int32))

        # Collecting is cheap only if it is rare, so most of the array has to be free afterwards.
        wanted = (
            2 * counts[TOKEN_COUNT]
            + _FRAMES_BETWEEN_COLLECTIONS * len(workspace.active_arcs)
            + 2 * self.graph.epsilon_targets
        )
        if wanted > len(workspace.tokens):
            self.reserve_tokens(wanted + wanted // 2)

    def _grow_competitors(self) -> None:
        size = 2 * len(self._workspace.competitors) + _MIN_COMPETITORS
        self._workspace = self._workspace._replace(competitors=_enlarged(self.competitors, size))


def _make_limits(
    graph: Graph, weighted: WeightedGraph, settings: SearchSettings, lattice_beam: float
) -> Limits:
    # Label 0 is epsilon, which has no duration. A negative penalty is a gain.
    best_lookahead = weighted.labels["entry_lookahead"][1:].max(initial=IMPOSSIBLE)
    word_bonus = max(-settings.insertion_penalty - min(settings.new_word_penalty, 0), 0)

    return Limits(
        beam=np.float32(min(settings.beam, _WIDEST_BEAM)),
        max_active=settings.max_active,
        lattice_beam=np.float32(lattice_beam),
        lm_weight=np.float32(settings.lm_weight),
        insertion_penalty=np.float32(settings.insertion_penalty),
        new_word=graph.new_word,
        new_word_penalty=np.float32(settings.new_word_penalty),
        max_entry_gain=np.float32(best_lookahead + word_bonus + _ROUNDING_MARGIN),
        epsilon_targets=graph.epsilon_targets,
    )


def _duration_scores(
    weighted: WeightedGraph, inputs: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """Return w·log p(d) of arcs with these input labels and lengths, and 0 for epsilon arcs."""
    rows = weighted.durations.take(weighted.labels["duration"][inputs])
    scores = rows["entry_lookahead"] + (lengths - 1) * rows["self_loop"]  # If geometric.
    if len(weighted.exit_scores):
        from_table = weighted.exit_scores.take(rows["first"] + lengths - 1, mode="clip")
        scores = np.where(rows["width"] > 0, from_table, scores)
    return np.where(lengths > 0, scores, 0)


def _enlarged(records: np.ndarray, size: int) -> np.ndarray:
    """Return an array of `size` records that begins with a copy of `records`."""
    larger = np.empty(size, records.dtype)
    larger[: len(records)] = records
    return larger
