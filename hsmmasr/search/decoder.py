"""Features in, best path out, with wider limits for an utterance that no path survives."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from ..graph.graph import Graph
from ..model.model import Model
from ..model.scoring import Scorer
from ..settings import SearchSettings
from .beam import Network
from .search import Path, Search, make_network

# Few enough that a block's scores stay in the processor's cache.
_BLOCK_FRAMES = 128
_WIDENING = 3


class Decoder:
    """Safe to share between threads."""

    def __init__(self, model: Model, graph: Graph, settings: SearchSettings) -> None:
        graph.check_fits(model)
        self.model, self.graph, self.settings = model, graph, settings
        self.scorer = Scorer(model.acoustic.bank, graph.labels.senones)
        self.network = make_network(graph, model.duration_table().scaled(settings.duration_weight))
        self._local = threading.local()

    @cached_property
    def unbounded_network(self) -> Network:
        table = self.model.acoustic.durations.wide_table(self.model.settings.duration.training_bound)
        return make_network(self.graph, table.scaled(self.settings.duration_weight))

    @property
    def search(self) -> Search:
        """This thread's search."""
        if not hasattr(self._local, "search"):
            self._local.search = Search(self.graph)
        return self._local.search

    def score_blocks(self, features: np.ndarray) -> Iterator[np.ndarray]:
        return (self.scorer(features[first : first + _BLOCK_FRAMES]) for first in range(0, len(features), _BLOCK_FRAMES))

    def decode(self, features: np.ndarray) -> tuple[Path, str | None]:
        """The path, and what had to be done to find one."""
        return self.decode_scores(lambda: self.score_blocks(features))

    def decode_scores(
        self, blocks: Callable[[], Iterable[np.ndarray]], search: Search | None = None, *, keep_tokens: bool = False
    ) -> tuple[Path, str | None]:
        search = search or self.search
        for network, settings, remark in self._attempts():
            search.start(network, settings, keep_tokens=keep_tokens)
            for block in blocks():
                search.advance(block)
            path = search.best_path()
            if path.complete:
                return path, remark
        return path, "no path reached the end of a sentence, so this is the best unfinished one"

    def _attempts(self) -> Iterator[tuple[Network, SearchSettings, str | None]]:
        settings = self.settings
        yield self.network, settings, None
        wider = dataclasses.replace(settings, beam=settings.beam * _WIDENING, max_active=settings.max_active * _WIDENING)
        yield self.network, wider, "no path survived, so the beam was widened"
        yield self.unbounded_network, wider, "no path survived, so the beam and the duration bounds were widened"
