"""One utterance's search: feed it scores, then ask for the best path."""

from __future__ import annotations

import bisect
from dataclasses import dataclass

import numpy as np

from ..acoustic.durations import DurationTable
from ..config.settings import SearchSettings
from ..graph.graph import Graph
from ..kernels.simd import aligned_empty
from . import beam
from .beam import (
    DEAD,
    FIRST_TOKEN,
    FRAME,
    LANES,
    LIVE,
    POOL_END,
    SIDE,
    TOKEN_END,
    Limits,
    WeightedGraph,
    Work,
)
from .tokens import collect_tokens, relink_tokens, trace_back

_WIDEST_BEAM = 1e20


@dataclass(frozen=True)
class Path:
    """The arcs taken, and the frame at which each was left. `complete` says that it ends in a final state.

    `margins` are how much better than the filler each arc scored its frames.
    """

    arcs: np.ndarray
    ends: np.ndarray
    margins: np.ndarray
    score: float
    complete: bool = True


def weigh_graph(graph: Graph, table: DurationTable) -> WeightedGraph:
    """`table` is already weighted."""
    log_p, used, first = table.ragged(LANES)
    leave = np.maximum(log_p, DEAD).astype(np.float32)
    at_least = np.maximum.accumulate(leave[:, ::-1], axis=1)[:, ::-1]
    reach = np.pad(at_least[:, 1:], ((0, 0), (0, 1)), constant_values=DEAD)
    durations = np.zeros(len(leave), beam.DURATION_ROW)
    durations["first"], durations["width"], durations["loop"] = (
        first[:-1],
        np.diff(first),
        table.log_stay,
    )
    durations["opening"] = np.where(table.loops, table.log_leave, at_least[:, 0])
    labels = np.zeros(len(graph.labels.table), beam.LABEL_ROW)
    labels["senone"], labels["duration"] = (
        graph.labels.table["senone"],
        graph.labels.table["duration"],
    )
    labels["opening"] = durations["opening"][labels["duration"]]
    return WeightedGraph(graph.first, graph.arcs, labels, durations, leave[used], reach[used])


class Search:
    """Reusable through `start`, but not by two threads at once. Its arrays grow with the live hypotheses."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._work = Work(
            np.zeros(8, np.int64),
            np.zeros(1, np.float32),
            np.empty(1024, beam.LIVE_ARC),
            np.empty(1024, beam.ENTRY),
            np.zeros(len(graph.arcs), np.uint32),
            np.empty(2**16 + 2 * graph.epsilon_targets, beam.TOKEN),
            np.zeros(len(graph.finals), np.uint32),
            np.empty(0, beam.RIVAL),
            aligned_empty(2, 2**14),
            aligned_empty(2, 2**14, np.int32),
            np.empty(graph.epsilon_targets + 1, np.int32),
            np.empty(beam.BINS + 2, np.int32),
        )

    def start(
        self, weighted: WeightedGraph, settings: SearchSettings, *, lattice_beam: float = 0.0
    ) -> None:
        """With a `lattice_beam`, tokens and their rivals stay until `forget_before` is called."""
        width = np.float32(min(settings.beam, _WIDEST_BEAM))
        weights = map(
            np.float32, (settings.lm_weight, settings.insertion_penalty, settings.new_word_penalty)
        )
        bonus = max(-settings.insertion_penalty - min(settings.new_word_penalty, 0), 0)
        opening = np.float32(weighted.labels["opening"][1:].max(initial=DEAD) + bonus + 1e-3)
        counts = settings.max_active, self.graph.epsilon_targets, self.graph.new_word
        self.weighted, self.limits = (
            weighted,
            Limits._make((width, *weights, opening, np.float32(lattice_beam), *counts)),
        )
        self._frames, self._sums = [np.zeros((1, 2), np.float32)], np.zeros((2, 1))
        work = self._work
        work.counts[:], work.width[0] = 0, width
        work.counts[TOKEN_END], work.tokens[0] = 1, (self.graph.start, -1, -1, 0, -1, -1, -1, 0.0)
        work.token_of_state[self.graph.start] = 0

    def advance(self, scores: np.ndarray) -> np.ndarray:
        """scores: (frames, the graph's senones + 1), with the filler's last. Returns the frames' shifts."""
        if scores.shape[1:] != (len(self.graph.labels.senones) + 1,):
            raise ValueError(
                "the scores need a column for each senone of the graph, and one for the filler"
            )
        scores, shifts, done = (
            np.ascontiguousarray(scores, np.float32),
            np.empty(len(scores), np.float32),
            0,
        )
        while done < len(scores):
            status, frames = beam.search_frames(
                scores[done:], self.weighted, self.limits, self._work, shifts[done:]
            )
            done += frames
            self._make_room(status)
        self._frames.append(np.column_stack([shifts, scores[:, -1]]))
        return shifts

    def running_sums(self) -> np.ndarray:
        """Up to each frame boundary: what has been subtracted from tokens' scores, and the filler's score."""
        if len(self._frames) > 1:
            self._frames = [np.vstack(self._frames)]
            self._sums = np.cumsum(self._frames[0], axis=0, dtype=np.float64).T
        return self._sums

    def margins(
        self, arcs: np.ndarray, starts: np.ndarray, ends: np.ndarray, gains: np.ndarray
    ) -> np.ndarray:
        """As in `Path`, from the `gains` that the arcs added to the tokens' scores."""
        weighted, taken, lengths = self.weighted, self.graph.arcs.take(arcs), ends - starts
        rows = weighted.durations.take(weighted.labels["duration"][taken["input"]])
        tabled = (
            weighted.leave.take(rows["first"] + lengths - 1, mode="clip")
            if len(weighted.leave)
            else 0
        )
        durations = np.where(
            rows["width"] > 0, tabled, rows["opening"] + (lengths - 1) * rows["loop"]
        ) * (lengths > 0)
        costs = self.limits.lm_weight * taken["cost"] + self.limits.penalty * (taken["output"] > 0)
        costs += self.limits.new_word_penalty * (taken["output"] == self.limits.new_word)
        leads = np.subtract(*self.running_sums())
        return gains + leads[ends] - leads[starts] + costs - durations

    @property
    def tokens(self) -> np.ndarray:
        return self._work.tokens[: self._work.counts[TOKEN_END]]

    @property
    def rivals(self) -> np.ndarray:
        return self._work.rivals[: self._work.counts[beam.RIVAL_END]]

    @property
    def mean_active(self) -> float:
        return float(self._work.counts[beam.EXPANDED] / max(self._work.counts[FRAME], 1))

    def best_path(self, *, prefer_final: bool = True) -> Path:
        """The best path to a final state or, failing that, the best that is still alive."""
        token, score, complete = self._best_end(prefer_final)
        tokens = self._tokens_to(token)
        arcs = tokens["arc"].copy()
        ends = tokens["frame"].copy()

        gains = np.diff(tokens["score"].astype(np.float64), prepend=0)
        margins = self.margins(arcs, np.append(0, ends)[:-1], ends, gains)
        return Path(arcs, ends, margins, score + float(self.running_sums()[0, -1]), complete)

    def best_tokens(self) -> np.ndarray:
        """Return the tokens along the best path, for a caller that needs none of its scores."""
        return self._tokens_to(self._best_end(prefer_final=True)[0])

    def _best_end(self, prefer_final: bool) -> tuple[int, float, bool]:
        """Return the token that the best path ends in, its score, and whether its state is final."""
        work = self._work
        first = work.counts[FIRST_TOKEN]
        current = self.tokens[first:]

        costs = self.graph.finals[current["state"]]
        is_final = np.isfinite(costs)
        if prefer_final and is_final.any():
            totals = np.where(
                is_final,
                current["score"] - self.limits.lm_weight * np.minimum(costs, 1e30),
                -np.inf,
            )
            return first + totals.argmax(), float(totals.max()), True
        if len(current):
            return first + current["score"].argmax(), float(current["score"].max()), False

        live = work.live[: work.counts[LIVE]]
        if len(live):
            best = live[live["reach"].argmax()]
            return best["history"], float(best["reach"]), False
        return -1, -np.inf, False

    def _tokens_to(self, token: int) -> np.ndarray:
        indices = np.empty(len(self.tokens), np.int32)
        length = trace_back(self._work.tokens, int(token), indices)
        # They come last first, and the very first one is the start, which took no arc.
        return self.tokens[indices[:length][-2::-1]]

    def reserve_tokens(self, count: int) -> None:
        if count > len(self._work.tokens):
            self._work = self._work._replace(tokens=_enlarged(self.tokens, count))

    def forget_before(self, frame: int) -> None:
        """Of earlier tokens, only those on the best paths to later ones stay."""
        first, count = self.first_token_at(frame), len(self.tokens)
        renamed = np.empty(count, np.int32)
        collect_tokens(self._work, first, renamed)
        relink_tokens(self._work, count - first, renamed)

    def first_token_at(self, frame: int) -> int:
        return bisect.bisect_left(self.tokens["frame"], frame)

    def _make_room(self, status: int) -> None:
        work, counts = self._work, self._work.counts
        if status == beam.NEED_ARCS:
            live = np.concatenate([work.live, np.empty_like(work.live)])
            self._work = work._replace(live=live, entries=np.empty(len(live), beam.ENTRY))
        elif status == beam.NEED_POOL:
            old, used = work.scores.shape[1], counts[POOL_END]
            scores, histories = aligned_empty(2, 2 * old), aligned_empty(2, 2 * old, np.int32)
            scores[:, :used], histories[:, :used] = work.scores[:, :used], work.histories[:, :used]
            work.live["offset"][: counts[LIVE]] += counts[SIDE] * old
            self._work = work._replace(scores=scores, histories=histories)
        elif status == beam.NEED_TOKENS:
            if not self.limits.lattice_beam:
                collect_tokens(work, counts[FIRST_TOKEN], np.empty(counts[TOKEN_END], np.int32))
            # Collecting is cheap only if it is rare.
            wanted = 2 * counts[TOKEN_END] + 16 * len(work.live) + 2 * self.graph.epsilon_targets
            if wanted > len(work.tokens):
                self.reserve_tokens(wanted + wanted // 2)
        elif status == beam.NEED_RIVALS:
            self._work = work._replace(rivals=_enlarged(self.rivals, 2 * len(work.rivals) + 2**16))


def _enlarged(records: np.ndarray, size: int) -> np.ndarray:
    larger = np.empty(size, records.dtype)
    larger[: len(records)] = records
    return larger
