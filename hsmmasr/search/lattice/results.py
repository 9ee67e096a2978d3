"""From a lattice to what users get: results, and the lattice itself in words and seconds."""

from __future__ import annotations

from dataclasses import replace
from statistics import fmean

import numpy as np

from ...types import lattice as public
from ...types.result import Result
from ...types.segment import Segment
from ..result import Clock, States, mark_of, path_confidence, phones_of_states
from .confidence import Judged

_WEIGHTS = (
    "lm_weight",
    "duration_weight",
    "phone_duration_weight",
    "insertion_penalty",
    "new_word_penalty",
)


def result_of(name: str, judged: Judged, clock: Clock, route: np.ndarray | None = None) -> Result:
    """Of the lattice's own choice of words, or of a `route`."""
    lattice, model, graph = judged.lattice, judged.model, judged.lattice.graph
    said = judged.said if route is None else lattice.words_on(route)
    path, (steps, owners) = (
        lattice.path(judged.route if route is None else route, judged.weights),
        lattice.states_of(said),
    )
    states = States(
        graph.labels.table[graph.arcs["input"][steps["arc"]]], steps["start"], steps["end"]
    )
    by_word: list[list[Segment]] = [[] for _ in said]
    for phone in phones_of_states(model, states, steps["margin"], clock):
        by_word[owners[phone.states.start]].append(phone.segment)
    phones: list[Segment] = []
    words, confidences = [], judged.confidences(said).round(4).tolist()
    for text, own, confidence in zip(lattice.words_of(said), by_word, confidences, strict=True):
        phones += (placed := _from(own, phones[-1].end if phones else 0.0))
        words.append(
            Segment(text, placed[0].start, placed[-1].end, confidence, mark_of(graph, text))
        )
    overall = round(fmean(confidences), 4) if words else path_confidence(model, graph, path)
    return Result(name, tuple(words), tuple(phones), path.score, overall)


def _from(phones: list[Segment], time: float) -> list[Segment]:
    """A word that begins before `time` is squeezed."""
    start, end = phones[0].start, phones[-1].end
    if start >= time:
        return phones
    edges = np.interp([*(each.start for each in phones), end], [start, end], [time, end]).tolist()
    return [
        replace(each, start=low, end=high)
        for each, low, high in zip(phones, edges, edges[1:], strict=False)
    ]


def public_lattice(judged: Judged, clock: Clock) -> public.Lattice:
    lattice, names, links = judged.lattice, judged.model.lexicon.phones, []
    if len(lattice.links):
        own, first = lattice.phones, lattice.phones.first.tolist()
        timed = zip(own.phones.tolist(), own.starts.tolist(), own.ends.tolist(), strict=True)
        phones = [Segment(names[phone], clock(start), clock(end)) for phone, start, end in timed]
        rows = zip(
            lattice.links.tolist(), judged.scores.tolist(), judged.posteriors.tolist(), strict=True
        )
        for k, ((source, target, word, _, _, _, *parts), score, posterior) in enumerate(rows):
            text, said = (
                lattice.text_of(word) if word else "",
                tuple(phones[first[k] : first[k + 1]]),
            )
            acoustic, states, whole, language = parts
            links.append(
                public.Link(
                    source,
                    target,
                    text,
                    said,
                    acoustic,
                    states,
                    whole,
                    language,
                    score,
                    min(posterior, 1),
                )
            )
    weights = {name: getattr(judged.weights, name) for name in _WEIGHTS}
    return public.Lattice(tuple(map(clock, lattice.frames.tolist())), tuple(links), weights)
