"""Features in, best paths or lattices out, with wider limits for an utterance that no path survives."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..acoustic.durations import DurationTable
from ..acoustic.scorer import ModelScorer
from ..config.settings import SearchSettings
from ..config.weights import scale_for_stretch
from ..graph.graph import Graph
from ..model.model import Model
from ..runtime.threads import PerThread, shared_property
from .beam import WeightedGraph
from .lattice.assembly import lattice_of_path
from .lattice.lattice import Lattice
from .lattice.paths import best_routes
from .lattice.rescoring import rescored
from .lattice.sections import MAX_TAILS, Extent, LatticeSearch
from .prefix_tree import prefix_tree
from .result import States, states_along
from .search import Path, weigh_graph

# In log stretch. Each step needs tables of its own, and finer ones give the same words.
_STRETCH_STEP = 0.05
_WIDENING = 3
# An N-best list widens its lattice up to this many times the search's beam, or this much in log likelihood.
_WIDEST_LATTICE = 2, 1e5
_MOST_TAILS = 256
_UNFINISHED = "no path reached the end of a sentence, so this is the best unfinished one"

ScoreBlocks = Callable[[], Iterable[np.ndarray]]


class Decoder:
    """Safe to share between threads. Methods return, beside paths, what had to be done to find one.

    A `sibling` has the same graph and the same output distributions. It lends its scorer and its working memory.
    """

    def __init__(
        self, model: Model, graph: Graph, settings: SearchSettings, sibling: Decoder | None = None
    ) -> None:
        self.model, self.graph, self.settings = model, graph, settings
        self._stretched: dict[int, Decoder] = {}
        self._sibling = sibling
        if sibling is None:
            graph.check_fits(model)
        self._local: PerThread = sibling._local if sibling else PerThread()

    @shared_property
    def weighted(self) -> WeightedGraph:
        return weigh_graph(
            self.graph, self.model.duration_table.scaled(self.settings.duration_weight)
        )

    @shared_property
    def scorer(self) -> ModelScorer:
        return (
            self._sibling.scorer if self._sibling else self.model.scorer(self.graph.labels.senones)
        )

    @shared_property
    def coarse_scorer(self) -> ModelScorer:
        return self.model.scorer(self.graph.labels.senones, coarse=True)

    @property
    def search(self) -> LatticeSearch:
        """This thread's search."""
        if not hasattr(self._local, "search"):
            self._local.search = LatticeSearch(self.graph)
        return self._local.search

    def changed(self, model: Model, settings: SearchSettings) -> Decoder:
        """Return a decoder with other settings, and with a model that may differ in its durations."""
        return Decoder(model, self.graph, settings, sibling=self)

    def at_stretch(self, stretch: float) -> Decoder:
        """Return the decoder for speech whose states last `stretch` times as long as the model expects."""
        step = round(math.log(stretch) / _STRETCH_STEP)
        if step == 0:
            return self

        if step not in self._stretched:
            stretch = math.exp(step * _STRETCH_STEP)
            model = dataclasses.replace(self.model, stretch=stretch)
            self._stretched[step] = self.changed(model, scale_for_stretch(self.settings, stretch))
        return self._stretched[step]

    def best_states(self, blocks: Iterable[np.ndarray]) -> States:
        """Return the states of a single search's best path, whether or not it reaches the end of a sentence."""
        search = self.search
        search.begin(self.weighted, self.settings, None)
        for block in blocks:
            search.take(block)
        tokens = search.best_tokens()
        return states_along(self.graph, tokens["arc"], tokens["frame"])

    def decode(self, features: np.ndarray) -> tuple[Path, str | None]:
        return self.decode_scores(lambda: self.scorer.blocks(features))

    def decode_scores(
        self, blocks: ScoreBlocks, search: LatticeSearch | None = None
    ) -> tuple[Path, str | None]:
        """The best path through the graph, with no lattice and nothing that rescores one."""
        return self._search(blocks, search or self.search)[:2]

    def lattice(
        self, blocks: ScoreBlocks, search: LatticeSearch | None = None, extent: Extent | None = None
    ) -> tuple[Lattice, str | None]:
        """With all its scores: the whole language model's, and the phones' durations'."""
        search, settings = search or self.search, self.settings
        if settings.rescore and not extent:
            extent = Extent(settings.lattice_beam)
            lattice, remark = self._lattice_of_rescored_list(
                np.vstack(list(blocks())), search, extent
            )
        else:
            extent = extent or Extent(settings.lattice_beam)
            path, remark, table = self._search(blocks, search, extent)
            lattice = search.lattice(path, table)
        return rescored(lattice, self.model, settings, extent.beam), remark

    def _lattice_of_rescored_list(
        self, scores: np.ndarray, search: LatticeSearch, extent: Extent
    ) -> tuple[Lattice, str | None]:
        """Return a lattice of the HMM's N best hypotheses, each aligned again under the explicit durations."""
        paths = self.first_pass.best_paths(scores, self.settings.rescore, search)
        if not paths[0].complete:
            filler = np.append(0, np.cumsum(scores[:, -1], dtype=float))
            return lattice_of_path(
                self.graph, paths[0], self.first_pass.model.duration_table, filler
            ), _UNFINISHED

        tree, original_arcs = prefix_tree(self.graph, paths)
        tree_search = LatticeSearch(tree)
        path, remark, table = self._search(lambda: [scores], tree_search, extent)
        lattice = tree_search.lattice(path, table)
        lattice.steps["arc"] = original_arcs[lattice.steps["arc"]]
        return dataclasses.replace(lattice, graph=self.graph), remark

    def best_routes(
        self, scores: np.ndarray, count: int, search: LatticeSearch | None = None
    ) -> tuple[Lattice, list[np.ndarray], str | None]:
        """Up to `count` paths with distinct words, best first. The lattice widens until no better one lies outside."""
        beam, widest = (
            self.settings.lattice_beam,
            min(_WIDEST_LATTICE[0] * self.settings.beam, _WIDEST_LATTICE[1]),
        )
        while True:
            lattice, remark = self.lattice(
                lambda: [scores], search, Extent(beam, min(max(count, MAX_TAILS), _MOST_TAILS))
            )
            totals = lattice.scores(self.settings)
            routes = best_routes(lattice, totals, count)
            inside = (
                len(routes) == count and totals[routes[0]].sum() - totals[routes[-1]].sum() <= beam
            )
            if inside or beam >= widest or not lattice.complete:
                return lattice, routes, remark
            beam *= 2

    def best_paths(
        self, scores: np.ndarray, count: int, search: LatticeSearch | None = None
    ) -> list[Path]:
        lattice, routes, _ = self.best_routes(scores, count, search)
        return [lattice.path(route, self.settings) for route in routes]

    @shared_property
    def first_pass(self) -> Decoder:
        """The HMM with this model's outputs and mean durations, whose hypotheses `search.rescore` chooses among."""
        acoustic, settings = self.model.acoustic, self.settings
        hmm = dataclasses.replace(acoustic, durations=acoustic.durations.as_geometric())
        weight, penalty = settings.first_pass_lm_weight, settings.first_pass_penalty
        plain = dataclasses.replace(
            settings, rescore=0, duration_weight=1.0, lm_weight=weight, insertion_penalty=penalty
        )
        graph = dataclasses.replace(
            self.graph, language=None
        )  # its paths must stay paths of the graph
        return Decoder(
            dataclasses.replace(self.model, acoustic=hmm, phone_durations=None), graph, plain
        )

    @shared_property
    def _unbounded(self) -> WeightedGraph:
        return weigh_graph(self.graph, self.model.wide_table.scaled(self.settings.duration_weight))

    def _search(
        self, blocks: ScoreBlocks, search: LatticeSearch, extent: Extent | None = None
    ) -> tuple[Path, str | None, DurationTable]:
        for weighted, table, settings, remark in self._attempts():
            search.begin(
                weighted._replace(first=search.graph.first, arcs=search.graph.arcs),
                settings,
                extent,
            )
            for block in blocks():
                search.take(block)
            path = search.best_path()
            if path.complete:
                return path, remark, table
        return path, _UNFINISHED, table

    def _attempts(
        self,
    ) -> Iterator[tuple[WeightedGraph, DurationTable, SearchSettings, str | None]]:
        settings, table = self.settings, self.model.duration_table
        yield self.weighted, table, settings, None
        wider = dataclasses.replace(
            settings, beam=settings.beam * _WIDENING, max_active=settings.max_active * _WIDENING
        )
        yield self.weighted, table, wider, "no path survived, so the beam was widened"
        remark = "no path survived, so the beam and the duration bounds were widened"
        yield self._unbounded, self.model.wide_table, wider, remark
