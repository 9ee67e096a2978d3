"""A search that also yields a lattice, in bounded memory.

Tokens and frame scores are kept for the backward pass. When they grow too many, the links that start well before the
newest frame are found at once, and their tokens dropped. Sections join at nodes with the same frame and graph state.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...acoustic.durations import DurationTable
from ...acoustic.scorer import BLOCK_FRAMES
from ...config.settings import SearchSettings
from ...graph.graph import Graph
from ..beam import WeightedGraph
from ..search import Path, Search
from . import backward
from .assembly import NO_LINKS, RawLinks, assembled, joined, links_of_path, node_keys
from .backward import FULL, LINKS, SLOTS, Pruning, Trail, Work
from .lattice import STEP, Lattice

MAX_TAILS = 48
_MAX_TOKENS, _MAX_FRAMES = 3 * 2**20, 4096
# What comes this much later hardly changes which links are worth keeping.
_OVERLAP_FRAMES = 200


@dataclass(frozen=True)
class Extent:
    """How much a lattice holds: paths within `beam` of the best, and at most `max_tails` words from each token."""

    beam: float
    max_tails: int = MAX_TAILS
    all_times: bool = False


class LatticeSearch(Search):
    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self._scores = np.empty((0, len(graph.labels.senones) + 1), np.float32)
        self._shifts = np.empty(0, np.float32)
        self._tails = 2**16
        self._work_back: Work | None = None

    def begin(
        self, weighted: WeightedGraph, settings: SearchSettings, extent: Extent | None
    ) -> None:
        """Without an `extent`, this is a plain search."""
        self.start(weighted, settings, lattice_beam=extent.beam if extent else 0)
        self._extent, self._first_frame, self._rows = extent, 0, 0
        self._sections: list[RawLinks] = []
        if extent:
            self.reserve_tokens(_MAX_TOKENS + _MAX_TOKENS // 2)

    def take(self, scores: np.ndarray) -> None:
        """As `advance`."""
        if not self._extent:
            self.advance(scores)
            return
        if not len(self._scores):
            self._scores = np.empty((_MAX_FRAMES + BLOCK_FRAMES, self._scores.shape[1]), np.float32)
            self._shifts = np.empty(len(self._scores), np.float32)
        for first in range(0, len(scores), BLOCK_FRAMES):
            if self._rows >= _MAX_FRAMES or (
                len(self.tokens) > _MAX_TOKENS and self._rows > 2 * _OVERLAP_FRAMES
            ):
                self._close_section()
            block = scores[first : first + BLOCK_FRAMES]
            rows = slice(self._rows, self._rows + len(block))
            self._shifts[rows] = self.advance(block)
            self._scores[rows], self._rows = block, rows.stop

    def lattice(self, best: Path, table: DurationTable) -> Lattice:
        """After the last frame. `table` holds the search's durations without their weight."""
        parts = self._sections
        if best.complete:
            ends = np.arange(self.first_token_at(self._first_frame + self._rows), len(self.tokens))
            costs = self.graph.finals[self.tokens["state"][ends]]
            final = np.isfinite(costs)
            parts = [
                *parts,
                self._links(
                    ends[final], -self.limits.lm_weight * costs[final], best, len(self.tokens)
                ),
            ]
        # A link that is longer than the overlap is in no section, so the best path bridges them.
        raw = (
            joined(parts, links_of_path(self.graph, best))
            if self._sections or not best.complete
            else parts[0]
        )
        return assembled(self.graph, raw, table, self.running_sums()[1], complete=best.complete)

    def _close_section(self) -> None:
        now = self._first_frame + self._rows
        cut, ends = now - _OVERLAP_FRAMES, np.arange(self.first_token_at(now), len(self.tokens))
        if len(ends):
            best = self.best_path(prefer_final=False)
            links = self._links(
                ends, np.zeros(len(ends), np.float32), best, self.first_token_at(cut)
            )
            self._sections.append(links.chosen(links.targets >> 32 < now))
        else:
            self._sections.append(NO_LINKS)
        self.forget_before(cut)
        for rows in (self._scores, self._shifts):
            rows[:_OVERLAP_FRAMES] = rows[self._rows - _OVERLAP_FRAMES : self._rows]
        self._first_frame, self._rows = cut, _OVERLAP_FRAMES

    def _links(
        self, ends: np.ndarray, endings: np.ndarray, best: Path, last_token: int
    ) -> RawLinks:
        """Those that start before `last_token`, and that the start, an earlier section or the `best` path leads to."""
        work, tokens = self._swept(ends, endings), self.tokens
        reached = np.zeros(work.counts[SLOTS], bool)
        if self._sections:
            known = [self._sections[-1].targets, links_of_path(self.graph, best).sources]
            starts = np.unique(work.tails["token"][work.links[: work.counts[LINKS]]])
            reached[work.slot_of_token[starts]] = np.isin(self._keys(starts), np.concatenate(known))
        else:
            reached[work.slot_of_token[0]] = True
        sizes, chain = np.empty(work.counts[LINKS], np.int32), work.ready
        while (count := backward.follow_links(work, reached, last_token, chain, sizes)) > len(
            chain
        ):
            chain = np.empty(count, np.int32)
        tails, first = work.tails.take(chain[:count]), np.append(0, np.cumsum(sizes[sizes > 0]))
        rests, steps = work.tails.take(tails["rest"]), np.empty(count, STEP)
        steps["arc"], steps["start"], steps["end"] = (
            tails["arc"],
            *tokens["frame"][[tails["token"], rests["token"]],],
        )
        steps["margin"] = self.margins(
            steps["arc"], steps["start"], steps["end"], tails["score"] - rests["score"]
        )
        sources, targets = (
            self._keys(tails["token"][first[:-1]]),
            self._keys(rests["token"][first[1:] - 1]),
        )
        last = (self._first_frame + self._rows) << 32
        return RawLinks(sources, np.minimum(targets, last), first, steps)

    def _keys(self, tokens: np.ndarray) -> np.ndarray:
        return node_keys(self.tokens["frame"][tokens], self.tokens["state"][tokens])

    def _swept(self, ends: np.ndarray, endings: np.ndarray) -> Work:
        assert self._extent
        tokens, rows, extent = self.tokens, self._rows, self._extent
        trail = Trail(
            tokens,
            self.rivals,
            self._scores,
            self._shifts,
            self._first_frame,
            self.graph.labels.table,
        )
        floor = np.float32((tokens["score"][ends] + endings).max() - extent.beam)
        pruning = Pruning(floor, extent.max_tails, extent.all_times)
        while True:
            work, size = self._work_back, self._tails
            if work is None or len(work.tails) < size or len(work.slot_of_token) < len(tokens):
                work = self._work_back = Work(
                    np.zeros(FULL + 1, np.int64),
                    np.empty(size, backward.TAIL),
                    np.empty(size, backward.SLOT),
                    np.zeros(max(2 * len(tokens), 2**20), np.uint32),
                    np.empty(_MAX_FRAMES + BLOCK_FRAMES + 1, np.int32),
                    *np.empty((2, size), np.int32),
                )
            work = work._replace(first_slot=work.first_slot[: rows + 1])
            backward.find_links(self.weighted, self.limits, trail, pruning, ends, endings, work)
            if not work.counts[FULL]:
                return work
            self._tails *= 4
