"""From a path to words and phones with times and confidences."""

from __future__ import annotations

import itertools
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..graph.graph import Graph
from ..lexicon.phones import BEGIN, END, SILENCE, SINGLE
from ..model.model import Model
from ..types.result import Result
from ..types.segment import NEW, Segment
from .confidence import confidence_of, state_doubts
from .search import Path

Clock = Callable[[int], float]


@dataclass(frozen=True)
class States:
    """The states that a path went through: their labels, and their first and end frames."""

    labels: np.ndarray
    starts: np.ndarray
    ends: np.ndarray


@dataclass(frozen=True)
class Phone:
    """`states` is its slice of the path's states."""

    segment: Segment
    phone: int
    position: int
    doubt: float
    states: slice


def states_of(graph: Graph, path: Path) -> States:
    return states_along(graph, path.arcs, path.ends)


def states_along(graph: Graph, arcs: np.ndarray, arc_ends: np.ndarray) -> States:
    """Return the states of those arcs that take frames. `arc_ends` has the frame at which each arc was left."""
    inputs = graph.arcs["input"][arcs]
    ends = arc_ends[inputs > 0]
    return States(graph.labels.table[inputs[inputs > 0]], np.append(0, ends)[:-1], ends)


def words_of(graph: Graph, path: Path) -> list[str]:
    """A new word is spelled by its phones. One that the path has not finished is left out."""
    labels = [word for word in graph.arcs["output"][path.arcs].tolist() if word]
    if graph.new_word not in labels:
        return [graph.words[word - 1] for word in labels]
    states, spellings = states_of(graph, path).labels, [""]
    for phone in states[(states["state"] == 0) & (states["phone"] != SILENCE)]:
        spellings[-1] += graph.letters[phone["phone"]]
        if phone["position"] in (END, SINGLE):
            spellings.append("")
    return [
        unicodedata.normalize("NFC", spelling) if word == graph.new_word else graph.words[word - 1]
        for word, spelling in zip(labels, spellings[:-1], strict=False)
    ]


def phones_of(model: Model, graph: Graph, path: Path, clock: Clock) -> list[Phone]:
    """Silence included."""
    return phones_of_states(
        model, states_of(graph, path), path.margins[graph.arcs["input"][path.arcs] > 0], clock
    )


def phones_of_states(
    model: Model, states: States, margins: np.ndarray, clock: Clock
) -> list[Phone]:
    labels, lengths = states.labels, states.ends - states.starts
    doubts = state_doubts(
        1 - margins / lengths / model.filler_penalty, labels["duration"], lengths, model.wide_table
    )
    cuts = [*np.flatnonzero(labels["state"] == 0).tolist(), len(labels)]
    columns = doubts, labels["phone"], labels["position"], states.starts, states.ends
    own, numbers, positions, starts, ends = (each.tolist() for each in columns)
    phones = []
    for first, end in itertools.pairwise(cuts):
        phone, doubt = numbers[first], sum(own[first:end]) / (end - first)
        segment = Segment(
            model.lexicon.phones[phone],
            clock(starts[first]),
            clock(ends[end - 1]),
            confidence_of(doubt),
        )
        phones.append(Phone(segment, phone, positions[first], doubt, slice(first, end)))
    return phones


def word_segment(text: str, phones: list[Phone], mark: str = "") -> Segment:
    doubt = sum(each.doubt for each in phones) / len(phones)
    return Segment(
        text, phones[0].segment.start, phones[-1].segment.end, confidence_of(doubt), mark
    )


def make_result(name: str, model: Model, graph: Graph, path: Path, clock: Clock) -> Result:
    """Determinization moves word labels along a path but keeps their order; positions in words give the times."""
    phones = [each for each in phones_of(model, graph, path, clock) if each.phone != SILENCE]
    texts, words, first = iter(words_of(graph, path)), [], 0
    for index, each in enumerate(phones):
        first = index if each.position in (BEGIN, SINGLE) else first
        if each.position in (END, SINGLE) and (text := next(texts, None)) is not None:
            words.append(word_segment(text, phones[first : index + 1], mark_of(graph, text)))
    return Result(
        name,
        tuple(words),
        tuple(each.segment for each in phones),
        path.score,
        path_confidence(model, graph, path),
    )


def mark_of(graph: Graph, text: str) -> str:
    return NEW if graph.letters and text not in graph.vocabulary else ""


def path_confidence(model: Model, graph: Graph, path: Path) -> float:
    """The confidence of a whole path, frame by frame. Speech that it takes for silence counts against it."""
    states, margins = (
        states_of(graph, path),
        path.margins[graph.arcs["input"][path.arcs] > 0] / model.filler_penalty,
    )
    speech = states.labels["phone"] != SILENCE
    frames = max(int((states.ends - states.starts)[speech].sum()), 1)
    return confidence_of(
        1 - (margins[speech].sum() + np.minimum(margins[~speech], 0).sum()) / frames
    )
