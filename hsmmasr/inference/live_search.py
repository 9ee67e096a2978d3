"""The searches that keep up with an utterance's frames as they arrive."""

from __future__ import annotations

import numpy as np

from ..search.decoder import Decoder
from ..search.lattice.lattice import Lattice
from ..search.lattice.rescoring import rescored
from ..search.lattice.sections import Extent, LatticeSearch
from ..search.search import Path
from .reading import Observed
from .scores import FrameScores, with_lenient_pauses


class _Follower:
    """One graph's search, and the scores that it has taken in so far."""

    def __init__(self, decoder: Decoder) -> None:
        self._unstretched = decoder
        self.search = LatticeSearch(decoder.graph)

    def begin(self, stretch: float, *, lattice: bool) -> None:
        self.decoder = self._unstretched.at_stretch(stretch)
        self.blocks: list[np.ndarray] = []
        self._frames = 0

        settings = self.decoder.settings
        self.search.begin(
            self.decoder.weighted, settings, Extent(settings.lattice_beam) if lattice else None
        )

    def follow(self, features: np.ndarray, *, last: bool) -> None:
        scorer = self.decoder.scorer
        graph = self.decoder.graph
        end = len(features) if last else len(features) - scorer.margin
        if end <= self._frames:
            return

        block = scorer.block(features, self._frames, end)
        self.blocks.append(block)
        self._frames = end
        if graph.rejects:
            (block,) = with_lenient_pauses([block], graph)
        self.search.take(block)


class LiveSearch:
    """The search for words and, under a grammar, that of the phone loop beside it.

    For each utterance, call `begin`, then `follow` whenever there are more frames.
    """

    def __init__(self, decoder: Decoder, phone_loop: Decoder | None) -> None:
        self._words = _Follower(decoder)
        self._phones = _Follower(phone_loop) if phone_loop else None

    @property
    def decoder(self) -> Decoder:
        """The decoder at the speaking rate that this utterance is searched with."""
        return self._words.decoder

    def begin(self, stretch: float) -> None:
        self._words.begin(stretch, lattice=True)
        if self._phones:
            self._phones.begin(stretch, lattice=False)

    def follow(self, features: np.ndarray, *, last: bool) -> None:
        """Take in the new frames among `features`. Until the `last`, the newest only serve a network as context."""
        self._words.follow(features, last=last)
        if self._phones:
            self._phones.follow(features, last=last)

    def partial_path(self) -> Path:
        """Return the best path so far, which may end anywhere."""
        return self._words.search.best_path(prefer_final=False)

    def scores(self, observed: Observed) -> FrameScores:
        """Return the scores of the finished utterance."""
        return FrameScores(self.decoder.scorer, observed, self._words.blocks)

    def lattice(self) -> Lattice:
        """Return the rescored lattice of the finished utterance."""
        search = self._words.search
        model = self.decoder.model
        settings = self.decoder.settings
        lattice = search.lattice(search.best_path(), model.duration_table)
        return rescored(lattice, model, settings, settings.lattice_beam)

    def free_path(self) -> Path | None:
        """Return the phone loop's best path through the finished utterance."""
        return self._phones.search.best_path() if self._phones else None
