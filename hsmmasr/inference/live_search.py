"""The searches that keep up with an utterance's frames as they arrive."""

from __future__ import annotations

import numpy as np

from ..search.decoder import Decoder
from ..search.lattice.lattice import WordLattice
from ..search.lattice.rescoring import rescore_lattice
from ..search.lattice.sections import LatticeLimits, LatticeSearch
from ..search.path import GraphPath
from .reading import UtteranceFeatures
from .scores import FrameScores, with_lenient_pauses


class LiveSearch:
    """The search for words and, under a grammar, that of the phone loop beside it.

    For each utterance, call `begin`, and then `follow` whenever there are more frames.
    """

    def __init__(self, decoder: Decoder, phone_loop: Decoder | None) -> None:
        self._words = _IncrementalSearch(decoder)
        self._phones = _IncrementalSearch(phone_loop) if phone_loop else None

    @property
    def decoder(self) -> Decoder:
        """The decoder at the speaking rate that this utterance is searched with."""
        return self._words.decoder

    def begin(self, stretch: float) -> None:
        """Begin an utterance whose states are expected to last `stretch` times as long as usual."""
        self._words.begin(stretch, lattice=True)
        if self._phones:
            self._phones.begin(stretch, lattice=False)

    def follow(self, features: np.ndarray, *, last: bool) -> None:
        """Search the new frames among `features`, which are all those of the utterance so far.

        Until the `last` call, the newest frames only serve a network as context.
        """
        self._words.follow(features, last=last)
        if self._phones:
            self._phones.follow(features, last=last)

    def partial_path(self) -> GraphPath:
        """Return the best path so far, which may end anywhere."""
        return self._words.search.best_path(prefer_final=False)

    def scores(self, recording: UtteranceFeatures) -> FrameScores:
        """Return the scores of the finished utterance."""
        return FrameScores(self.decoder.scorer, self.decoder.graph, recording, self._words.blocks)

    def lattice(self) -> WordLattice:
        """Return the rescored lattice of the finished utterance."""
        search = self._words.search
        model = self.decoder.model
        settings = self.decoder.settings
        lattice = search.lattice(search.best_path(), model.duration_table)
        return rescore_lattice(lattice, model, settings, settings.lattice_beam)

    def phone_loop_path(self) -> GraphPath | None:
        """Return the phone loop's best path through the finished utterance, if there is a loop."""
        return self._phones.search.best_path() if self._phones else None


class _IncrementalSearch:
    """One graph's search, and the scores that it has taken in so far."""

    def __init__(self, decoder: Decoder) -> None:
        self._unstretched = decoder
        self.search = LatticeSearch(decoder.graph)

    def begin(self, stretch: float, *, lattice: bool) -> None:
        """Begin an utterance, for which a `lattice` may be wanted."""
        self.decoder = self._unstretched.at_stretch(stretch)
        self.blocks: list[np.ndarray] = []
        self._frames_searched = 0

        settings = self.decoder.settings
        limits = LatticeLimits(settings.lattice_beam) if lattice else None
        self.search.begin(self.decoder.weighted, settings, limits)

    def follow(self, features: np.ndarray, *, last: bool) -> None:
        """Score and search the new frames that have all their context."""
        scorer = self.decoder.scorer
        graph = self.decoder.graph
        end = len(features) if last else len(features) - scorer.margin
        if end <= self._frames_searched:
            return

        block = scorer.block(features, self._frames_searched, end)
        self.blocks.append(block)
        self._frames_searched = end

        if graph.rejects:
            block = with_lenient_pauses(block, graph.labels.pause_senones)
        self.search.accept_scores(block)
