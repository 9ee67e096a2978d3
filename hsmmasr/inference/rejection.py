"""The probability that a grammar's nearest sentence is what was said.

A grammar's few sentences have no rivals to doubt them, so the rival is the free phone loop. A logistic regression
weighs how the two paths differ, and how usual the sentence's durations are.
"""

from __future__ import annotations

import numpy as np
from rapidfuzz.distance import Levenshtein

from ..graph.graph import Graph
from ..lexicon.phones import FIRST_SPEECH, SILENCE
from ..search.confidence import state_doubts
from ..search.lattice.confidence import Judged
from ..search.lattice.paths import best_routes
from ..search.result import states_of
from ..search.search import Path

# The kinds of evidence, and their weights in a model that has none of its own: a fit to equally many clips for each
# English model, one of Gaussians and one with a network.
USUAL_WEIGHTS = {
    "grammar: constant": 2.45,
    "grammar: gap": -5.5,
    "grammar: widest gap": -1.56,
    "grammar: frames": -0.1,
    "grammar: other phones": -2.36,
    "grammar: speech in pauses": -2.92,
    "grammar: pauses in speech": -3.11,
    "grammar: state durations": -7.44,
    "grammar: length": -0.64,
    "grammar: posterior": 5.3,
}
_WINDOW_SECONDS, _ALTERNATIVES = 0.15, 30


def plainest_route(judged: Judged) -> np.ndarray:
    """The best path without its words that are more likely wrong than right, where the grammar allows that too."""
    lattice, sure = judged.lattice, judged.confidences(judged.said) >= 0.5
    if sure.all() or not sure.any():
        return judged.route
    wanted, routes = (
        lattice.words_of(judged.said[sure]),
        best_routes(lattice, judged.scores, _ALTERNATIVES),
    )
    return next(
        (each for each in routes if lattice.words_of(lattice.words_on(each)) == wanted),
        judged.route,
    )


def acceptance(judged: Judged, route: np.ndarray, loop: Graph, free: Path) -> float:
    calibration = judged.model.calibration or {}
    weights = [calibration.get(name, usual) for name, usual in USUAL_WEIGHTS.items()]
    return round(float(0.5 + 0.5 * np.tanh(evidence(judged, route, loop, free) @ weights / 2)), 4)


def evidence(judged: Judged, route: np.ndarray, loop: Graph, free: Path) -> np.ndarray:
    """A value for each kind in `USUAL_WEIGHTS`. Scores are for a frame, in units of the filler's handicap."""
    model, lattice = judged.model, judged.lattice
    path = lattice.path(route, judged.weights)
    (margins, phones), (free_margins, free_phones) = (
        _by_frame(lattice.graph, path),
        _by_frame(loop, free),
    )
    free_margins, free_phones = (
        np.resize(free_margins, len(phones)),
        np.resize(free_phones, len(phones)),
    )
    said, heard = phones != SILENCE, free_phones >= FIRST_SPEECH
    gaps, frames = (
        (free_margins - margins) / model.filler_penalty,
        max(int((said | heard).sum()), 1),
    )
    width = round(_WINDOW_SECONDS * model.front_end.analyzer.frame_rate)
    states = states_of(lattice.graph, path)
    spoken = states.labels["phone"] != SILENCE
    lengths = (states.ends - states.starts)[spoken]
    surprises = state_doubts(
        np.zeros(len(lengths)), states.labels["duration"][spoken], lengths, model.wide_table
    )
    own, rival = _sequence(lattice.graph, path), _sequence(loop, free)
    return np.array(
        [
            1,
            np.sqrt(max(gaps.sum() / frames, 0)),
            np.sqrt(max(np.convolve(gaps, np.ones(width)).max() / width, 0)),
            np.sum(1 - margins[said] / model.filler_penalty) / max(said.sum(), 1),
            Levenshtein.normalized_distance(own, rival),
            np.sum(heard & ~said) / frames,
            np.sum(said & ~heard) / max(said.sum(), 1),
            surprises.sum() / max(len(lengths), 1),
            np.log(np.clip(len(own), 1, 12)),
            judged.word_posteriors[lattice.words_on(route)].min(initial=1),
        ]
    )


def _by_frame(graph: Graph, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's share of its state's score above the filler's, and its phone."""
    states = states_of(graph, path)
    lengths = states.ends - states.starts
    margins = path.margins[graph.arcs["input"][path.arcs] > 0] / lengths
    return np.repeat(margins, lengths), np.repeat(states.labels["phone"], lengths)


def _sequence(graph: Graph, path: Path) -> list[int]:
    labels = states_of(graph, path).labels
    return labels["phone"][(labels["state"] == 0) & (labels["phone"] != SILENCE)].tolist()
