"""From a path to words and phones with times."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..formats.labels import Segment
from ..formats.results import Result
from ..graph.graph import Graph
from ..model.model import Model
from ..model.phones import BEGIN, END, SILENCE, SINGLE
from .search import Path


@dataclass(frozen=True)
class States:
    """The states that a path went through: their labels, and their first and end frames."""

    labels: np.ndarray
    starts: np.ndarray
    ends: np.ndarray


def states_of(graph: Graph, path: Path) -> States:
    inputs = graph.arcs["input"][path.arcs]
    ends = path.ends[inputs > 0]
    return States(graph.labels.table[inputs[inputs > 0]], np.append(0, ends)[:-1], ends)


def words_of(graph: Graph, path: Path) -> list[str]:
    return [graph.words[word - 1] for word in graph.arcs["output"][path.arcs].tolist() if word]


def make_result(name: str, model: Model, graph: Graph, path: Path, time: Callable[[int], float]) -> Result:
    """Determinization moves word labels along a path but keeps their order; positions in words give the times."""
    states = states_of(graph, path)
    firsts = np.flatnonzero(states.labels["state"] == 0)
    lasts = np.append(firsts[1:], len(states.labels))[: len(firsts)] - 1
    texts = iter(words_of(graph, path))
    words, phones, word_start = [], [], 0.0
    for label, first, end in zip(states.labels[firsts], states.starts[firsts], states.ends[lasts], strict=True):
        if label["phone"] == SILENCE:
            continue
        phone = Segment(model.lexicon.phones[label["phone"]], time(int(first)), time(int(end)))
        phones.append(phone)
        if label["position"] in (BEGIN, SINGLE):
            word_start = phone.start
        if label["position"] in (END, SINGLE) and (text := next(texts, None)) is not None:
            words.append(Segment(text, word_start, phone.end))
    return Result(name, tuple(words), tuple(phones), path.score)
