"""A graph that holds nothing but a few paths of another, so that a second search can choose among them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..graph.graph import Graph
from ..graph.transducer import Transducer
from .search import Path


def prefix_tree(graph: Graph, paths: Sequence[Path]) -> tuple[Graph, np.ndarray]:
    """The tree of the paths' arcs, free of their times, and the original number of each of its arcs."""
    children: dict[tuple[int, int], int] = {}
    ends = {}
    for path in paths:
        state = 0
        for arc in path.arcs.tolist():
            state = children.setdefault((state, arc), len(children) + 1)
        ends[state] = graph.finals[graph.arcs["target"][path.arcs[-1]]]
    sources, originals = np.array(list(children)).T
    arcs = graph.arcs[originals]
    arcs["target"] = np.arange(len(arcs)) + 1
    finals = np.full(len(arcs) + 1, np.inf, np.float32)
    finals[list(ends)] = list(ends.values())
    tree = Graph.from_transducer(
        Transducer(sources, arcs, finals), graph.labels, graph.words, graph.model_digest
    )
    return dataclasses.replace(tree, letters=graph.letters), originals[tree.arcs["target"] - 1]
