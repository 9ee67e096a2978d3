"""A path through the graph, and the HSMM states and the words along it."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass

import numpy as np

from ..graph.graph import Graph
from ..lexicon.phones import END, SILENCE, SINGLE


@dataclass(frozen=True)
class GraphPath:
    """A path through a graph, with its times.

    Attributes:
        arcs: (steps,) The indices of the arcs taken, epsilon arcs included.
        ends: (steps,) The frame boundary at which each arc was left.
        margins: (steps,) Each arc's acoustic score less the filler's over the same frames. The
            filler scores every frame a fixed penalty below the best senone, so margins can be
            compared between frames and between recordings.
        score: The path's total log score, with all weights and penalties.
        complete: Whether the path ends in a final state.
    """

    arcs: np.ndarray
    ends: np.ndarray
    margins: np.ndarray
    score: float
    complete: bool = True


@dataclass(frozen=True)
class StateSegments:
    """The HSMM states that a path went through.

    Attributes:
        labels: (states,) Rows of the graph's label table: senone, duration, phone and so on.
        starts: (states,) Each state's first frame.
        ends: (states,) The frame after its last.
    """

    labels: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        """Each state's duration in frames."""
        return self.ends - self.starts


def states_of(graph: Graph, path: GraphPath) -> StateSegments:
    """Return the states along a path."""
    return states_along(graph, path.arcs, path.ends)


def states_along(graph: Graph, arcs: np.ndarray, arc_ends: np.ndarray) -> StateSegments:
    """Return the states of the emitting arcs among `arcs`, which were left at `arc_ends`."""
    inputs = graph.arcs["input"][arcs]
    is_emitting = inputs > 0
    ends = arc_ends[is_emitting]
    return StateSegments(
        labels=graph.labels.table[inputs[is_emitting]], starts=np.append(0, ends)[:-1], ends=ends
    )


def state_margins(graph: Graph, path: GraphPath) -> np.ndarray:
    """Return the margin over the filler of each state in `states_of(graph, path)`."""
    return path.margins[graph.arcs["input"][path.arcs] > 0]


def words_of(graph: Graph, path: GraphPath) -> list[str]:
    """Return the words along a path.

    In an open vocabulary, a new word is spelled by its phones. A path with a new word loses any
    word that it has not finished.
    """
    labels = [label for label in graph.arcs["output"][path.arcs].tolist() if label]
    if graph.new_word not in labels:
        return [graph.words[label - 1] for label in labels]

    return [
        spelling if label == graph.new_word else graph.words[label - 1]
        for label, spelling in zip(labels, _spellings(graph, path), strict=False)
    ]


def _spellings(graph: Graph, path: GraphPath) -> list[str]:
    """Return the letters of each word that the path has finished."""
    labels = states_of(graph, path).labels
    phone_labels = labels[(labels["state"] == 0) & (labels["phone"] != SILENCE)]

    spellings = []
    letters = ""
    for label in phone_labels:
        letters += graph.letters[label["phone"]]
        if label["position"] in (END, SINGLE):
            spellings.append(unicodedata.normalize("NFC", letters))
            letters = ""
    return spellings
