"""A search that keeps up with an utterance's frames as they arrive."""

from __future__ import annotations

import numpy as np

from .decoder import Decoder
from .lattice.lattice import Lattice
from .lattice.rescoring import rescored
from .lattice.sections import Extent, LatticeSearch


class LiveSearch:
    """Call `begin` for each utterance."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder, self.search = decoder, LatticeSearch(decoder.graph)
        self._scorer = decoder.lenient_scorer if decoder.graph.rejects else decoder.scorer
        self.frames = 0

    def begin(self, stretch: float = 1.0, *, lattice: bool) -> None:
        self._current, settings, self.frames = self._decoder.at_stretch(stretch), self._decoder.settings, 0
        self.search.begin(self._current.weighted, settings, Extent(settings.lattice_beam) if lattice else None)

    def follow(self, features: np.ndarray, *, last: bool) -> None:
        """`features` are all so far. Until the `last`, the newest only serve a network as context."""
        end = len(features) - (0 if last else self._scorer.margin)
        if end > self.frames:
            self.search.take(self._scorer.block(features, self.frames, end))
            self.frames = end

    def lattice(self, features: np.ndarray) -> Lattice:
        """After the last frame. Only what calls for a second search gets one: `search.rescore`, or a grammar in which
        no sentence was found.
        """
        decoder, path = self._current, self.search.best_path()
        lattice = self.search.lattice(path, decoder.model.duration_table)
        lattice = rescored(lattice, decoder.model, decoder.settings, decoder.settings.lattice_beam)
        if decoder.settings.rescore or (decoder.graph.rejects and not decoder.has_sentence(lattice)):
            return decoder.lattice(lambda: decoder.scorer.blocks(features))[0]
        return lattice
