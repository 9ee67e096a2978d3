"""Features in, best paths or lattices out, with wider limits for an utterance that no path survives."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..acoustic.durations import DurationTable
from ..acoustic.scorer import ModelScorer
from ..config.settings import SearchSettings
from ..graph.graph import Graph
from ..model.model import Model
from ..runtime.parallel import PerThread
from ..runtime.shared import shared_property
from .beam import WeightedGraph
from .lattice.assembly import lattice_of_path
from .lattice.lattice import Lattice
from .lattice.paths import best_route, best_routes
from .lattice.rescoring import rescored
from .lattice.sections import MAX_TAILS, Extent, LatticeSearch
from .prefix_tree import prefix_tree
from .search import Path, weigh_graph

_STRETCH_STEP = 0.03
_WIDENING = 3
# An N-best list widens its lattice up to this many times the search's beam, or this much in log likelihood.
_WIDEST_LATTICE = 2, 1e5
_MOST_TAILS = 256
_UNFINISHED = "no path reached the end of a sentence, so this is the best unfinished one"

ScoreBlocks = Callable[[], Iterable[np.ndarray]]


class Decoder:
    """Safe to share between threads. Methods return, beside paths, what had to be done to find one."""

    def __init__(self, model: Model, graph: Graph, settings: SearchSettings) -> None:
        graph.check_fits(model)
        self.model, self.graph, self.settings = model, graph, settings
        self.weighted = weigh_graph(graph, model.duration_table.scaled(settings.duration_weight))
        self._local = PerThread()
        self._stretched: dict[int, Decoder] = {}

    @shared_property
    def scorer(self) -> ModelScorer:
        return self.model.scorer(self.graph.labels.senones)

    @shared_property
    def coarse_scorer(self) -> ModelScorer:
        return self.model.scorer(self.graph.labels.senones, coarse=True)

    @shared_property
    def lenient_scorer(self) -> ModelScorer:
        return self.model.scorer(self.graph.labels.senones, self.graph.labels.pause_senones.tolist())

    @property
    def search(self) -> LatticeSearch:
        """This thread's search."""
        if not hasattr(self._local, "search"):
            self._local.search = LatticeSearch(self.graph)
        return self._local.search

    def at_stretch(self, stretch: float) -> Decoder:
        """The decoder for a speaker whose states last so many times as long."""
        step = round(math.log(stretch) / _STRETCH_STEP)
        if step and step not in self._stretched:
            acoustic = self.model.acoustic
            slower = dataclasses.replace(
                acoustic, durations=acoustic.durations.stretched(math.exp(step * _STRETCH_STEP))
            )
            decoder = Decoder(dataclasses.replace(self.model, acoustic=slower), self.graph, self.settings)
            decoder._local, decoder.scorer = self._local, self.scorer
            self._stretched[step] = decoder
        return self._stretched[step] if step else self

    def decode(self, features: np.ndarray) -> tuple[Path, str | None]:
        return self.decode_scores(lambda: self.scorer.blocks(features))

    def decode_scores(self, blocks: ScoreBlocks, search: LatticeSearch | None = None) -> tuple[Path, str | None]:
        """The best path through the graph, with no lattice and nothing that rescores one."""
        search = search or self.search
        if self.settings.rescore:
            scores = np.vstack(list(blocks()))
            return self.rescore(self.first_pass.best_paths(scores, self.settings.rescore, search), scores)
        return self._search(blocks, search)[:2]

    def lattice(
        self, blocks: ScoreBlocks, search: LatticeSearch | None = None, extent: Extent | None = None
    ) -> tuple[Lattice, str | None]:
        """With all its scores: the whole language model's, and the phones' durations'."""
        search, settings = search or self.search, self.settings
        if settings.rescore and not extent:
            path, remark = self.decode_scores(blocks, search)
            filler = np.concatenate([block[:, -1] for block in blocks()])
            lattice = lattice_of_path(
                self.graph, path, self.model.wide_table, np.append(0, np.cumsum(filler, dtype=float))
            )
        else:
            extent = extent or Extent(settings.lattice_beam)
            path, remark, table = self._search(blocks, search, extent)
            lattice = search.lattice(path, table)
        return rescored(lattice, self.model, settings, extent.beam if extent else np.inf), remark

    def lattice_of(self, features: np.ndarray) -> tuple[Lattice, str | None]:
        """In a grammar's pauses any sound may lie, or a scrap of speech beside a command would become a word of it.
        Where the path that only pauses then outruns every sentence, they are silent after all.
        """
        if self.graph.rejects:
            lattice, remark = self.lattice(lambda: self.lenient_scorer.blocks(features))
            if self.has_sentence(lattice):
                return lattice, remark
        return self.lattice(lambda: self.scorer.blocks(features))

    def has_sentence(self, lattice: Lattice) -> bool:
        return lattice.complete and len(lattice.words_on(best_route(lattice, lattice.scores(self.settings)))) > 0

    def best_routes(
        self, scores: np.ndarray, count: int, search: LatticeSearch | None = None
    ) -> tuple[Lattice, list[np.ndarray], str | None]:
        """Up to `count` paths with distinct words, best first. The lattice widens until no better one lies outside."""
        beam, widest = self.settings.lattice_beam, min(_WIDEST_LATTICE[0] * self.settings.beam, _WIDEST_LATTICE[1])
        while True:
            lattice, remark = self.lattice(
                lambda: [scores], search, Extent(beam, min(max(count, MAX_TAILS), _MOST_TAILS))
            )
            totals = lattice.scores(self.settings)
            routes = best_routes(lattice, totals, count)
            inside = len(routes) == count and totals[routes[0]].sum() - totals[routes[-1]].sum() <= beam
            if inside or beam >= widest or not lattice.complete:
                return lattice, routes, remark
            beam *= 2

    def best_paths(self, scores: np.ndarray, count: int, search: LatticeSearch | None = None) -> list[Path]:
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
        graph = dataclasses.replace(self.graph, language=None)  # its paths must stay paths of the graph
        return Decoder(dataclasses.replace(self.model, acoustic=hmm, phone_durations=None), graph, plain)

    def rescore(self, paths: list[Path], scores: np.ndarray) -> tuple[Path, str | None]:
        """The best of the paths once each has been aligned again under the durations."""
        if not paths[0].complete:
            return paths[0], _UNFINISHED
        tree, originals = prefix_tree(self.graph, paths)
        path, remark, _ = self._search(lambda: [scores], LatticeSearch(tree))
        return dataclasses.replace(path, arcs=originals[path.arcs]), remark

    @shared_property
    def _unbounded(self) -> WeightedGraph:
        return weigh_graph(self.graph, self.model.wide_table.scaled(self.settings.duration_weight))

    def _search(
        self, blocks: ScoreBlocks, search: LatticeSearch, extent: Extent | None = None
    ) -> tuple[Path, str | None, DurationTable]:
        for weighted, table, settings, remark in self._attempts():
            search.begin(weighted._replace(first=search.graph.first, arcs=search.graph.arcs), settings, extent)
            for block in blocks():
                search.take(block)
            path = search.best_path()
            if path.complete:
                return path, remark, table
        return path, _UNFINISHED, table

    def _attempts(self) -> Iterator[tuple[WeightedGraph, DurationTable, SearchSettings, str | None]]:
        settings, table = self.settings, self.model.duration_table
        yield self.weighted, table, settings, None
        wider = dataclasses.replace(
            settings, beam=settings.beam * _WIDENING, max_active=settings.max_active * _WIDENING
        )
        yield self.weighted, table, wider, "no path survived, so the beam was widened"
        remark = "no path survived, so the beam and the duration bounds were widened"
        yield self._unbounded, self.model.wide_table, wider, remark
