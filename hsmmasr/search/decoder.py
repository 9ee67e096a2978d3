"""The decoder: acoustic scores in, best paths or lattices out.

It holds what the searches of many utterances share. If no path reaches the end of a sentence, it
searches again with a wider beam, and then with wider duration bounds too.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..acoustic.durations import DurationTable
from ..acoustic.network import STEP_FRAMES
from ..acoustic.scorer import ModelScorer
from ..config.settings import SearchSettings
from ..config.weights import scale_for_stretch
from ..graph.graph import Graph
from ..model.model import Model
from ..runtime.threads import PerThread, shared_property
from .lattice.lattice import WordLattice
from .lattice.paths import nbest_paths
from .lattice.rescoring import rescore_lattice
from .lattice.sections import DEFAULT_MAX_SUFFIXES, LatticeLimits, LatticeSearch
from .lookahead import ACTIVE_SHARE, AcousticLookahead
from .path import GraphPath, StateSegments, states_along
from .structures import WeightedGraph, weigh_graph

# A function that gives an utterance's scores in blocks of shape (frames, senones + 1). It is a
# function because a search may have to be repeated, and the scores may be too large to keep.
ScoreBlocks = Callable[[], Iterable[np.ndarray]]

UNFINISHED_WARNING = "no path reached the end of a sentence, so this is the best unfinished one"
_WIDER_BEAM_WARNING = "no path survived, so the beam was widened"
_WIDER_BOUNDS_WARNING = "no path survived, so the beam and the duration bounds were widened"

# Log stretches are rounded to multiples of this. Each step needs duration tables of its own, and
# finer steps give the same words.
_STRETCH_STEP = 0.05
# In dictation, a network scores so many of every three frames. With one, errors rise by about 2%.
_DICTATION_PHASES = 2
# A repeated search multiplies the beam and `max_active` by this.
_RETRY_WIDENING = 3
# An N-best list stops widening its lattice at this many times the search's beam.
_NBEST_BEAM_FACTOR = 2
# It also stops at this width in log likelihood, since the search's beam may be infinite.
_NBEST_WIDEST_BEAM = 1e5
# For an N-best list, a token may have as many word suffixes as the list is long, up to this many.
_NBEST_MAX_SUFFIXES = 256


@dataclass(frozen=True)
class _Attempt:
    """The limits of one try at searching an utterance.

    Attributes:
        weighted: The graph with its weighted duration scores.
        durations: The same duration scores without their weight.
        settings: The beams and the weights.
        warning: What to tell the user if it takes this try to find a path.
    """

    weighted: WeightedGraph
    durations: DurationTable
    settings: SearchSettings
    warning: str | None = None


class Decoder:
    """A model, a graph and search settings. It is safe to share between threads.

    Beside a path or a lattice, its methods return a warning that says which limits had to be
    relaxed, or None. Those that take a `search` use this thread's own by default.

    A `sibling` is a decoder with the same graph and the same output distributions. It lends its
    scorer and its working memory.
    """

    def __init__(
        self, model: Model, graph: Graph, settings: SearchSettings, sibling: Decoder | None = None
    ) -> None:
        if sibling is None:
            graph.check_fits(model)

        self.model = model
        self.graph = graph
        self.settings = settings
        self._sibling = sibling
        self._per_thread: PerThread = sibling._per_thread if sibling else PerThread()
        self._by_stretch_step: dict[int, Decoder] = {}

    @shared_property
    def weighted(self) -> WeightedGraph:
        """The graph with the model's duration scores, times the duration weight."""
        durations = self.model.duration_table.scaled(self.settings.duration_weight)
        return weigh_graph(self.graph, durations)

    @shared_property
    def scorer(self) -> ModelScorer:
        """The scorer of the senones that the graph uses."""
        if self._sibling:
            return self._sibling.scorer
        phases = _DICTATION_PHASES if self._is_neural_dictation else STEP_FRAMES
        return self.model.scorer(self.graph.labels.senones, phases=phases)

    @property
    def _is_neural_dictation(self) -> bool:
        """Whether a large language model is searched, with scores from a network alone.

        Such a search keeps `max_active` arcs busy, and its scores change smoothly from frame to
        frame. It gains by a look-ahead, and loses nothing if some frames are interpolated.
        """
        model = self.model
        return bool(self.graph.language and model.neural and model.settings.neural.weight == 1)

    @shared_property
    def coarse_scorer(self) -> ModelScorer:
        """A faster scorer that skips frames, for first passes."""
        return self.model.scorer(self.graph.labels.senones, phases=1)

    @property
    def search(self) -> LatticeSearch:
        """This thread's search, whose arrays are reused from one utterance to the next."""
        if not hasattr(self._per_thread, "search"):
            self._per_thread.search = LatticeSearch(self.graph)
        return self._per_thread.search

    def variant(self, model: Model, settings: SearchSettings) -> Decoder:
        """Return a sibling with other settings, whose model may differ in its durations."""
        return type(self)(model, self.graph, settings, sibling=self)

    def at_stretch(self, stretch: float) -> Decoder:
        """Return the decoder for speech whose states last `stretch` times as long as usual."""
        step = round(math.log(stretch) / _STRETCH_STEP)
        if step == 0:
            return self

        if step not in self._by_stretch_step:
            rounded = math.exp(step * _STRETCH_STEP)
            model = replace(self.model, stretch=rounded)
            settings = scale_for_stretch(self.settings, rounded)
            if self.graph.letters:
                # The number of spellings in a lattice grows exponentially with its beam.
                settings = replace(settings, lattice_beam=self.settings.lattice_beam)
            self._by_stretch_step[step] = self.variant(model, settings)
        return self._by_stretch_step[step]

    def decode(self, features: np.ndarray) -> tuple[GraphPath, str | None]:
        """Score features of shape (frames, dimension), and return the best path and any warning."""
        return self.decode_scores(lambda: self.scorer.blocks(features))

    def decode_scores(
        self, blocks: ScoreBlocks, search: LatticeSearch | None = None
    ) -> tuple[GraphPath, str | None]:
        """Return the best path and any warning. No lattice is made, so nothing is rescored."""
        path, attempt = self._search_until_complete(blocks, search or self.search)
        return path, attempt.warning

    def best_states(self, blocks: Iterable[np.ndarray]) -> StateSegments:
        """Search just once, and return the best path's states even if it is not complete."""
        search = self.search
        search.begin(self.weighted, self.settings, lattice_limits=None)
        for block in blocks:
            search.accept_scores(block)

        tokens = search.best_tokens()
        return states_along(self.graph, tokens["arc"], tokens["frame"])

    def lattice(
        self,
        blocks: ScoreBlocks,
        search: LatticeSearch | None = None,
        limits: LatticeLimits | None = None,
    ) -> tuple[WordLattice, str | None]:
        """Return the utterance's lattice and any warning.

        The lattice is rescored with the whole language model and with the phones' durations, where
        there are such models. Without `limits`, it is as wide as the settings' lattice beam.
        """
        limits = limits or LatticeLimits(self.settings.lattice_beam)
        lattice, warning = self._search_for_lattice(blocks, search or self.search, limits)
        return rescore_lattice(lattice, self.model, self.settings, limits.beam), warning

    def nbest_paths(
        self, scores: np.ndarray, count: int, search: LatticeSearch | None = None
    ) -> tuple[WordLattice, list[np.ndarray], str | None]:
        """Return a lattice, up to `count` of its paths with distinct words, and any warning.

        The paths come best first. The lattice is widened until no better one can lie outside it.
        """
        beam = self.settings.lattice_beam
        widest_beam = min(_NBEST_BEAM_FACTOR * self.settings.beam, _NBEST_WIDEST_BEAM)
        max_suffixes = min(max(count, DEFAULT_MAX_SUFFIXES), _NBEST_MAX_SUFFIXES)

        while True:
            limits = LatticeLimits(beam=beam, max_suffixes=max_suffixes)
            lattice, warning = self.lattice(lambda: [scores], search, limits)
            link_scores = lattice.scores(self.settings)
            paths = nbest_paths(lattice, link_scores, count)

            spread = link_scores[paths[0]].sum() - link_scores[paths[-1]].sum()
            is_wide_enough = len(paths) == count and spread <= beam
            if is_wide_enough or beam >= widest_beam or not lattice.complete:
                return lattice, paths, warning
            beam *= 2

    def _search_for_lattice(
        self, blocks: ScoreBlocks, search: LatticeSearch, limits: LatticeLimits
    ) -> tuple[WordLattice, str | None]:
        """Return the lattice before any rescoring, and any warning."""
        path, attempt = self._search_until_complete(blocks, search, limits)
        return search.lattice(path, attempt.durations), attempt.warning

    def _search_until_complete(
        self, blocks: ScoreBlocks, search: LatticeSearch, limits: LatticeLimits | None = None
    ) -> tuple[GraphPath, _Attempt]:
        """Return the first complete path, or else the last unfinished one, with its attempt."""
        lookahead = self._lookahead if limits else None
        for attempt in self._attempts():
            # The search may be over another graph with the same labels, as in N-best rescoring.
            weighted = attempt.weighted._replace(first=search.graph.first, arcs=search.graph.arcs)
            settings = attempt.settings
            if lookahead:
                settings = replace(
                    settings, max_active=math.ceil(ACTIVE_SHARE * settings.max_active)
                )

            search.begin(weighted, settings, limits)
            for block in blocks():
                search.accept_scores(block, lookahead(block) if lookahead else None)

            path = search.best_path()
            if path.complete:
                return path, attempt
        return path, replace(attempt, warning=UNFINISHED_WARNING)

    @shared_property
    def _lookahead(self) -> AcousticLookahead | None:
        """The acoustic look-ahead for the searches that make lattices, where it saves time."""
        if self._is_neural_dictation:
            return AcousticLookahead(self.graph.labels, self.settings.lm_weight)
        return None

    def _attempts(self) -> Iterator[_Attempt]:
        """Yield ever wider limits. Each is worked out only when the one before has failed."""
        usual = _Attempt(
            weighted=self.weighted, durations=self.model.duration_table, settings=self.settings
        )
        yield usual

        wider_settings = replace(
            self.settings,
            beam=self.settings.beam * _RETRY_WIDENING,
            max_active=self.settings.max_active * _RETRY_WIDENING,
        )
        yield replace(usual, settings=wider_settings, warning=_WIDER_BEAM_WARNING)

        yield _Attempt(
            weighted=self._weighted_with_wide_bounds,
            durations=self.model.wide_table,
            settings=wider_settings,
            warning=_WIDER_BOUNDS_WARNING,
        )

    @shared_property
    def _weighted_with_wide_bounds(self) -> WeightedGraph:
        return weigh_graph(self.graph, self.model.wide_table.scaled(self.settings.duration_weight))
