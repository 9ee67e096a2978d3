"""Decoding in two passes: an HMM lists its N best hypotheses, and the HSMM chooses among them.

This is the approximation that Oura et al. call "HSMM (rescore)", and compare their one-pass decoder
with. The setting `search.rescore` gives N, and makes the pipeline use this decoder.

The second pass is the ordinary beam search, over a prefix tree of the N hypotheses. So each
hypothesis is aligned anew under the explicit durations, and not merely scored at the HMM's times.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..graph.graph import Graph
from ..graph.transducer import Transducer
from ..runtime.threads import shared_property
from .decoder import UNFINISHED_WARNING, Decoder, ScoreBlocks
from .lattice.assembly import lattice_of_path
from .lattice.lattice import WordLattice
from .lattice.rescoring import rescore_lattice
from .lattice.sections import LatticeLimits, LatticeSearch
from .path import GraphPath


class NBestRescoringDecoder(Decoder):
    """A decoder whose lattices hold only the `settings.rescore` best hypotheses of an HMM."""

    @shared_property
    def hmm_decoder(self) -> Decoder:
        """The first pass: an HMM with this model's output distributions and mean durations."""
        acoustic = self.model.acoustic
        hmm = replace(acoustic, durations=acoustic.durations.as_geometric())
        model = replace(self.model, acoustic=hmm, phone_durations=None)
        settings = replace(
            self.settings,
            rescore=0,
            duration_weight=1.0,
            lm_weight=self.settings.first_pass_lm_weight,
            insertion_penalty=self.settings.first_pass_penalty,
        )
        # Rescoring with the whole language model would add paths that the graph does not have.
        graph = replace(self.graph, language=None)
        return Decoder(model, graph, settings)

    def hmm_hypotheses(
        self, scores: np.ndarray, search: LatticeSearch | None = None
    ) -> list[GraphPath]:
        """Return the HMM's N best paths with distinct words, best first."""
        decoder = self.hmm_decoder
        lattice, paths, _ = decoder.nbest_paths(scores, self.settings.rescore, search)
        return [lattice.path(path, decoder.settings) for path in paths]

    def lattice(
        self,
        blocks: ScoreBlocks,
        search: LatticeSearch | None = None,
        limits: LatticeLimits | None = None,
    ) -> tuple[WordLattice, str | None]:
        """Return the lattice of the rescored hypotheses, and any warning.

        A caller that sets its own `limits`, as for an N-best list, gets the one-pass lattice.
        """
        if limits is not None:
            return super().lattice(blocks, search, limits)

        limits = LatticeLimits(self.settings.lattice_beam)
        scores = np.vstack(list(blocks()))
        hypotheses = self.hmm_hypotheses(scores, search or self.search)

        if hypotheses[0].complete:
            lattice, warning = self._realign(hypotheses, scores, limits)
        else:
            durations = self.hmm_decoder.model.duration_table
            filler_sums = np.append(0, np.cumsum(scores[:, -1], dtype=float))
            lattice = lattice_of_path(self.graph, hypotheses[0], durations, filler_sums)
            warning = UNFINISHED_WARNING
        return rescore_lattice(lattice, self.model, self.settings, limits.beam), warning

    def _realign(
        self, hypotheses: Sequence[GraphPath], scores: np.ndarray, limits: LatticeLimits
    ) -> tuple[WordLattice, str | None]:
        """Search the hypotheses with the HSMM, and return their lattice and any warning."""
        tree, original_arcs = _prefix_tree(self.graph, hypotheses)
        lattice, warning = self._search_for_lattice(lambda: [scores], LatticeSearch(tree), limits)

        lattice.steps["arc"] = original_arcs[lattice.steps["arc"]]
        return replace(lattice, graph=self.graph), warning


def _prefix_tree(graph: Graph, paths: Sequence[GraphPath]) -> tuple[Graph, np.ndarray]:
    """Return a graph of only these paths, without their times, and its arcs' indices in `graph`."""
    # State 0 is the root. Each distinct pair of a tree state and an arc leads to a new state.
    children: dict[tuple[int, int], int] = {}
    final_costs = {}
    for path in paths:
        state = 0
        for arc in path.arcs.tolist():
            state = children.setdefault((state, arc), len(children) + 1)
        last_state = graph.arcs["target"][path.arcs[-1]]
        final_costs[state] = graph.finals[last_state]

    sources, original_arcs = np.array(list(children)).T
    arcs = graph.arcs[original_arcs]
    arcs["target"] = np.arange(len(arcs)) + 1
    finals = np.full(len(arcs) + 1, np.inf, np.float32)
    finals[list(final_costs)] = list(final_costs.values())

    transducer = Transducer(sources=sources, arcs=arcs, finals=finals)
    tree = Graph.from_transducer(transducer, graph.labels, graph.words, graph.model_digest)
    tree = replace(tree, letters=graph.letters)

    # The graph has sorted its arcs, but each one's target still tells which it was.
    return tree, original_arcs[tree.arcs["target"] - 1]
