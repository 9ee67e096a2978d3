"""Features in, best paths out, with wider limits for an utterance that no path survives."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from ..acoustic.scorer import ModelScorer
from ..config.settings import SearchSettings
from ..graph.graph import Graph
from ..model.model import Model
from ..runtime.parallel import PerThread
from .beam import WeightedGraph
from .nbest import Incoming, best_paths, incoming_arcs
from .rescoring import prefix_tree
from .search import Path, Search, weigh_graph

_STRETCH_STEP = 0.03
_WIDENING = 3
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

    @cached_property
    def scorer(self) -> ModelScorer:
        return self.model.scorer(self.graph.labels.senones)

    @property
    def search(self) -> Search:
        """This thread's search."""
        if not hasattr(self._local, "search"):
            self._local.search = Search(self.graph)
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

    def decode_scores(self, blocks: ScoreBlocks, search: Search | None = None) -> tuple[Path, str | None]:
        if self.settings.rescore:
            scores = np.vstack(list(blocks()))
            return self.rescore(self.first_pass.best_paths(scores, self.settings.rescore, search)[0], scores)
        return self._search(blocks, search or self.search)

    def best_paths(self, scores: np.ndarray, count: int, search: Search | None = None) -> tuple[list[Path], str | None]:
        """Up to `count` paths with distinct words, best first."""
        search = search or self.search
        _, remark = self._search(lambda: [scores], search, keep_tokens=True)
        return best_paths(search, self._incoming, scores, count), remark

    @cached_property
    def first_pass(self) -> Decoder:
        """The HMM with this model's outputs and mean durations, whose hypotheses `search.rescore` chooses among."""
        acoustic, settings = self.model.acoustic, self.settings
        hmm = dataclasses.replace(acoustic, durations=acoustic.durations.as_geometric())
        weight, penalty = settings.first_pass_lm_weight, settings.first_pass_penalty
        plain = dataclasses.replace(
            settings, rescore=0, duration_weight=1.0, lm_weight=weight, insertion_penalty=penalty
        )
        return Decoder(dataclasses.replace(self.model, acoustic=hmm), self.graph, plain)

    def rescore(self, paths: list[Path], scores: np.ndarray) -> tuple[Path, str | None]:
        """The best of the paths once each has been aligned again under the durations."""
        if not paths[0].complete:
            return paths[0], _UNFINISHED
        tree, originals = prefix_tree(self.graph, paths)
        path, remark = self._search(lambda: [scores], Search(tree))
        return dataclasses.replace(path, arcs=originals[path.arcs]), remark

    @cached_property
    def _incoming(self) -> Incoming:
        return incoming_arcs(self.graph)

    @cached_property
    def _unbounded(self) -> WeightedGraph:
        return weigh_graph(self.graph, self.model.wide_table.scaled(self.settings.duration_weight))

    def _search(self, blocks: ScoreBlocks, search: Search, *, keep_tokens: bool = False) -> tuple[Path, str | None]:
        for weighted, settings, remark in self._attempts():
            search.start(
                weighted._replace(first=search.graph.first, arcs=search.graph.arcs), settings, keep_tokens=keep_tokens
            )
            for block in blocks():
                search.advance(block)
            path = search.best_path()
            if path.complete:
                return path, remark
        return path, _UNFINISHED

    def _attempts(self) -> Iterator[tuple[WeightedGraph, SearchSettings, str | None]]:
        settings = self.settings
        yield self.weighted, settings, None
        wider = dataclasses.replace(
            settings, beam=settings.beam * _WIDENING, max_active=settings.max_active * _WIDENING
        )
        yield self.weighted, wider, "no path survived, so the beam was widened"
        yield self._unbounded, wider, "no path survived, so the beam and the duration bounds were widened"
