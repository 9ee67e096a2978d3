"""A beam search that also yields a lattice, in bounded memory.

The backward pass needs the search's tokens and the frames' scores, so both are kept. In a long
recording they would grow without bound, so it is done in overlapping *sections*. When a section is
full, the backward pass runs from its newest frame, and keeps the links that start before the
overlap. Their tokens are then dropped. Sections join at nodes with the same frame and graph state.

    section 1   |──────── links start here ────────|─ overlap ─|
    section 2                                      |──────── links start here ──── ...
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...acoustic.durations import DurationTable
from ...acoustic.scorer import BLOCK_FRAMES
from ...config.settings import SearchSettings
from ...graph.graph import Graph
from ..path import GraphPath
from ..search import Search
from ..structures import WeightedGraph
from .assembly import (
    NO_LINKS,
    RawLinks,
    assemble_lattice,
    end_key,
    join_sections,
    key_frames,
    links_of_path,
    node_keys,
)
from .backward import (
    LINK_COUNT,
    OVERFLOW,
    SLOT,
    SLOT_COUNT,
    SUFFIX,
    BackwardWorkspace,
    SearchHistory,
    SuffixPruning,
    find_links,
    trace_links,
)
from .lattice import STEP, WordLattice

# How many word suffixes a token keeps. More give a denser lattice and a slower backward pass.
DEFAULT_MAX_SUFFIXES = 48
# A section is closed when it has this many frames, which is 41 seconds at the usual frame rate.
_MAX_FRAMES = 4096
# It is closed earlier if it has more tokens than this, which take 50 MB in each job.
_MAX_TOKENS = 3 * 2**19
# What comes this much later hardly changes which links are worth keeping.
_OVERLAP_FRAMES = 200
# The backward pass starts with room for so many suffixes.
_INITIAL_SUFFIXES = 2**16
# The factor by which that room grows whenever the pass overflows and has to be repeated.
_SUFFIX_GROWTH = 4
# Its workspace serves at least so many tokens, so that it is seldom allocated again.
_MIN_SLOT_MAP_SIZE = 2**20


@dataclass(frozen=True)
class LatticeLimits:
    """How much a lattice holds.

    Attributes:
        beam: How far below the best path a path may score.
        max_suffixes: The most words, or ends of words, that may start at one token.
        all_times: Whether a word keeps all its end times, and not only the best for each state.
    """

    beam: float
    max_suffixes: int = DEFAULT_MAX_SUFFIXES
    all_times: bool = False


class LatticeSearch(Search):
    """A search that can keep what a lattice needs.

    For each utterance, call `begin`, then `accept_scores` for each block, and then `best_path` and
    `lattice`.
    """

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        # The scores and shifts of the open section's frames. They are allocated on first use.
        self._scores = np.empty((0, len(graph.labels.senones) + 1), np.float32)
        self._shifts = np.empty(0, np.float32)
        self._suffix_capacity = _INITIAL_SUFFIXES
        self._backward_workspace: BackwardWorkspace | None = None

    def begin(
        self,
        weighted: WeightedGraph,
        settings: SearchSettings,
        lattice_limits: LatticeLimits | None,
    ) -> None:
        """Begin an utterance. Without `lattice_limits`, only its best path can be asked for."""
        self.start(weighted, settings, lattice_beam=lattice_limits.beam if lattice_limits else 0)
        self._lattice_limits = lattice_limits
        self._closed_sections: list[RawLinks] = []
        self._section_start = 0
        self._section_frames = 0
        if lattice_limits:
            self.reserve_tokens(_MAX_TOKENS + _MAX_TOKENS // 2)

    def accept_scores(self, scores: np.ndarray, guided_scores: np.ndarray | None = None) -> None:
        """Search some more frames as `advance` does, and keep their scores for the lattice."""
        if guided_scores is None:
            guided_scores = scores
        if not self._lattice_limits:
            self.advance(scores, guided_scores)
            return

        if not len(self._scores):
            self._scores = np.empty((_MAX_FRAMES + BLOCK_FRAMES, self._scores.shape[1]), np.float32)
            self._shifts = np.empty(len(self._scores), np.float32)

        for first in range(0, len(scores), BLOCK_FRAMES):
            if self._is_section_full():
                self._close_section()

            block = scores[first : first + BLOCK_FRAMES]
            rows = slice(self._section_frames, self._section_frames + len(block))
            self._shifts[rows] = self.advance(block, guided_scores[first : first + BLOCK_FRAMES])
            self._scores[rows] = block
            self._section_frames += len(block)

    def lattice(self, best_path: GraphPath, durations: DurationTable) -> WordLattice:
        """Return the utterance's lattice, after its last frame.

        `durations` holds the search's duration scores without their weight.
        """
        sections = list(self._closed_sections)
        if best_path.complete:
            sections.append(self._last_section(best_path))

        if best_path.complete and not self._closed_sections:
            links = sections[0]
        else:
            # A link that is longer than the overlap may be in no section. The best path bridges it.
            links = join_sections(sections, links_of_path(self.graph, best_path))

        _, filler_sums = self.running_sums()
        return assemble_lattice(
            self.graph, links, durations, filler_sums, complete=best_path.complete
        )

    @property
    def _current_frame(self) -> int:
        return self._section_start + self._section_frames

    def _newest_tokens(self) -> np.ndarray:
        """Return the indices of the tokens at the current frame boundary."""
        return np.arange(self.first_token_at(self._current_frame), len(self.tokens))

    def _is_section_full(self) -> bool:
        if self._section_frames >= _MAX_FRAMES:
            return True
        # Closing a section that is little more than its overlap would free next to nothing.
        return len(self.tokens) > _MAX_TOKENS and self._section_frames > 2 * _OVERLAP_FRAMES

    def _close_section(self) -> None:
        """Find the links that start before the overlap, and then keep nothing but the overlap."""
        overlap_start = self._current_frame - _OVERLAP_FRAMES

        # The utterance goes on, so a path may end at any of the newest tokens.
        end_tokens = self._newest_tokens()
        links = NO_LINKS
        if len(end_tokens):
            links = self._section_links(
                end_tokens=end_tokens,
                end_scores=np.zeros(len(end_tokens), np.float32),
                best_path=self.best_path(prefer_final=False),
                token_limit=self.first_token_at(overlap_start),
            )
            # A link that runs up to the current frame is a word that has been cut off.
            links = links.select(key_frames(links.targets) < self._current_frame)
        self._closed_sections.append(links)

        self.forget_before(overlap_start)
        overlap = slice(self._section_frames - _OVERLAP_FRAMES, self._section_frames)
        self._scores[:_OVERLAP_FRAMES] = self._scores[overlap]
        self._shifts[:_OVERLAP_FRAMES] = self._shifts[overlap]
        self._section_start = overlap_start
        self._section_frames = _OVERLAP_FRAMES

    def _last_section(self, best_path: GraphPath) -> RawLinks:
        """Return the open section's links on the paths that end in a final state."""
        end_tokens = self._newest_tokens()
        final_costs = self.graph.finals[self.tokens["state"][end_tokens]]
        is_final = np.isfinite(final_costs)
        return self._section_links(
            end_tokens=end_tokens[is_final],
            end_scores=-self.limits.lm_weight * final_costs[is_final],
            best_path=best_path,
            token_limit=len(self.tokens),
        )

    def _section_links(
        self, end_tokens: np.ndarray, end_scores: np.ndarray, best_path: GraphPath, token_limit: int
    ) -> RawLinks:
        """Return the open section's links that can be reached and start before `token_limit`."""
        workspace = self._run_backward_pass(end_tokens, end_scores)
        reached = self._entry_slots(workspace, best_path)

        # List a suffix for each arc of each link. The stack of ready slots is free to hold them.
        sizes = np.empty(workspace.counts[LINK_COUNT], np.int32)
        indices = workspace.ready
        step_count = trace_links(workspace, reached, token_limit, indices, sizes)
        while step_count > len(indices):
            indices = np.empty(step_count, np.int32)
            step_count = trace_links(workspace, reached, token_limit, indices, sizes)

        # An arc runs from its suffix's token to that of the rest, and gains their difference in β.
        suffixes = workspace.suffixes.take(indices[:step_count])
        rests = workspace.suffixes.take(suffixes["rest"])
        steps = np.empty(step_count, STEP)
        steps["arc"] = suffixes["arc"]
        steps["start"] = self.tokens["frame"][suffixes["token"]]
        steps["end"] = self.tokens["frame"][rests["token"]]
        gains = suffixes["score"] - rests["score"]
        steps["margin"] = self.margins(steps["arc"], steps["start"], steps["end"], gains)

        first = np.append(0, np.cumsum(sizes[sizes > 0]))
        sources = self._node_keys(suffixes["token"][first[:-1]])
        targets = self._node_keys(rests["token"][first[1:] - 1])
        # All paths end in one node, whatever their graph state.
        targets = np.minimum(targets, end_key(self._current_frame))
        return RawLinks(sources=sources, targets=targets, first=first, steps=steps)

    def _entry_slots(self, workspace: BackwardWorkspace, best_path: GraphPath) -> np.ndarray:
        """Return a mask of the slots at which paths enter the open section.

        In the first section that is the start. In a later one, it is any node that the section
        before or the best path leads to.
        """
        is_entry = np.zeros(workspace.counts[SLOT_COUNT], bool)
        if not self._closed_sections:
            is_entry[workspace.slot_of_token[0]] = True
            return is_entry

        entry_keys = np.concatenate(
            [self._closed_sections[-1].targets, links_of_path(self.graph, best_path).sources]
        )
        links = workspace.links[: workspace.counts[LINK_COUNT]]
        tokens = np.unique(workspace.suffixes["token"][links])
        is_entry[workspace.slot_of_token[tokens]] = np.isin(self._node_keys(tokens), entry_keys)
        return is_entry

    def _node_keys(self, tokens: np.ndarray) -> np.ndarray:
        return node_keys(self.tokens["frame"][tokens], self.tokens["state"][tokens])

    def _run_backward_pass(
        self, end_tokens: np.ndarray, end_scores: np.ndarray
    ) -> BackwardWorkspace:
        """Find the open section's links, with ever larger arrays until they fit."""
        limits = self._lattice_limits
        assert limits is not None

        history = SearchHistory(
            graph=self.weighted,
            state_labels=self.graph.labels.table,
            limits=self.limits,
            tokens=self.tokens,
            competitors=self.competitors,
            scores=self._scores,
            shifts=self._shifts,
            first_frame=self._section_start,
        )
        best_score = (self.tokens["score"][end_tokens] + end_scores).max()
        pruning = SuffixPruning(
            floor=np.float32(best_score - limits.beam),
            max_suffixes=limits.max_suffixes,
            all_times=limits.all_times,
        )

        while True:
            workspace = self._reserve_backward_workspace()
            find_links(history, pruning, workspace, end_tokens, end_scores)
            if not workspace.counts[OVERFLOW]:
                return workspace
            self._suffix_capacity *= _SUFFIX_GROWTH

    def _reserve_backward_workspace(self) -> BackwardWorkspace:
        """Return a workspace for the open section. The last one is reused if it is large enough."""
        workspace = self._backward_workspace
        capacity = self._suffix_capacity
        token_count = len(self.tokens)

        if (
            workspace is None
            or len(workspace.suffixes) < capacity
            or len(workspace.slot_of_token) < token_count
        ):
            workspace = BackwardWorkspace(
                counts=np.zeros(OVERFLOW + 1, np.int64),
                suffixes=np.empty(capacity, SUFFIX),
                slots=np.empty(capacity, SLOT),
                slot_of_token=np.zeros(max(2 * token_count, _MIN_SLOT_MAP_SIZE), np.uint32),
                first_slot=np.empty(_MAX_FRAMES + BLOCK_FRAMES + 1, np.int32),
                ready=np.empty(capacity, np.int32),
                links=np.empty(capacity, np.int32),
            )
            self._backward_workspace = workspace

        return workspace._replace(first_slot=workspace.first_slot[: self._section_frames + 1])
