"""The probability that a word of a lattice is right.

A word's *posterior* is that of all paths which have it at its middle (Wessel, Schlüter, Macherey and Ney, "Confidence
measures for large vocabulary continuous speech recognition"). It knows only the rivals that the lattice has, so a
logistic regression, fitted on held-out speech, weighs it with what else is known.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...config.settings import SearchSettings
from ...model.model import Model
from ..confidence import state_doubts
from .lattice import Lattice
from .paths import best_route, link_posteriors
from .risk import least_risk_words

# Frames overlap, so their scores are far too sure. Posteriors are taken at this many times the filler's handicap, and
# once more at twice that, where distant rivals count.
_TEMPERATURE = 2.0
_SUREST = 1e-3
# The kinds of evidence, and their weights in a model that was not calibrated: a fit to seven models' development
# sets, in three languages.
USUAL_CALIBRATION = {
    "constant": 0.39,
    "posterior": 0.39,
    "flatter posterior": 0.18,
    "neighbours": 0.71,
    "frames": -1.36,
    "state durations": -7.16,
    "phone durations": 0.12,
    "length": 0.04,
    "language": 0.06,
    "spelled": -0.73,
}


@dataclass(frozen=True)
class Judged:
    """A lattice under a model's weights."""

    lattice: Lattice
    model: Model
    weights: SearchSettings

    @cached_property
    def scores(self) -> np.ndarray:
        return self.lattice.scores(self.weights)

    @cached_property
    def route(self) -> np.ndarray:
        return best_route(self.lattice, self.scores)

    @cached_property
    def said(self) -> np.ndarray:
        """A link for each word of the result. Only the best path is sure to be a sentence of a grammar.

        A new word's probability is spread over its near spellings, so minimum risk would leave a likelier scrap of it.
        """
        graph = self.lattice.graph
        if self.weights.minimum_risk and not (graph.rejects or graph.letters):
            return least_risk_words(
                self.lattice, self.scores / (_TEMPERATURE * self.model.filler_penalty)
            )
        return self.lattice.words_on(self.route)

    @cached_property
    def posteriors(self) -> np.ndarray:
        """Of each link."""
        return link_posteriors(
            self.lattice, self.scores / (_TEMPERATURE * self.model.filler_penalty)
        )

    @cached_property
    def word_posteriors(self) -> np.ndarray:
        return word_posteriors(self.lattice, self.posteriors)

    @cached_property
    def _flatter(self) -> np.ndarray:
        scores = self.scores / (2 * _TEMPERATURE * self.model.filler_penalty)
        return word_posteriors(self.lattice, link_posteriors(self.lattice, scores))

    def confidences(self, chosen: np.ndarray) -> np.ndarray:
        """Of the links `chosen`, which are words."""
        calibration = self.model.calibration or USUAL_CALIBRATION
        weights = np.array([calibration.get(name, 0.0) for name in USUAL_CALIBRATION])
        return 0.5 + 0.5 * np.tanh(self.evidence(chosen) @ weights / 2)

    def evidence(self, chosen: np.ndarray) -> np.ndarray:
        """A row for each link, and a column for each kind in `USUAL_CALIBRATION`."""
        lattice, model, links = self.lattice, self.model, self.lattice.links[chosen]
        if not len(chosen):
            return np.zeros((0, len(USUAL_CALIBRATION)))
        steps, owners = lattice.states_of(chosen)
        lengths, states = steps["end"] - steps["start"], np.bincount(owners)
        rows = lattice.graph.labels.table["duration"][lattice.graph.arcs["input"][steps["arc"]]]
        deficits = 1 - steps["margin"] / lengths / model.filler_penalty
        surprises = state_doubts(np.zeros(len(steps)), rows, lengths, model.wide_table)
        phones = states / model.acoustic.states
        columns = [
            np.ones(len(links)),
            _log_odds(self.word_posteriors[chosen]),
            _log_odds(self._flatter[chosen]),
            self._around(links),
            np.bincount(owners, np.minimum(deficits, 3)) / states,
            np.bincount(owners, surprises) / states,
            np.maximum(links["phone_durations"] / phones, -5),
            np.log(phones),
            np.maximum(links["language"], -20),
            links["new"],
        ]
        return np.stack(columns, axis=1)

    def _around(self, links: np.ndarray) -> np.ndarray:
        """Errors come in runs: the mean posterior of the best path's words just before and just after."""
        frames, spoken = self.lattice.frames, self.lattice.words_on(self.route)
        middles = (
            frames[self.lattice.links["source"][spoken]]
            + frames[self.lattice.links["target"][spoken]]
        ) / 2
        padded = np.concatenate([[1], self._flatter[spoken], [1]])
        before, after = (
            np.searchsorted(middles, frames[links[edge]]) for edge in ("source", "target")
        )
        return (padded[before] + padded[after + 1]) / 2


def word_posteriors(lattice: Lattice, posteriors: np.ndarray) -> np.ndarray:
    """For each link, the sum over the links with its word that cover its middle frame."""
    links, frames = lattice.links, lattice.frames
    starts, ends = (
        links["word"].astype(np.int64) * (frames[-1] + 1) + frames[links[edge]]
        for edge in ("source", "target")
    )
    moments = np.append(starts, ends)
    order = np.argsort(moments, kind="stable")
    open_at = np.cumsum(np.append(posteriors, -posteriors)[order])
    return np.clip(
        open_at[np.searchsorted(moments[order], (starts + ends) // 2, "right") - 1], 0, 1
    )


def _log_odds(probabilities: np.ndarray) -> np.ndarray:
    return np.log((probabilities + _SUREST) / (1 - probabilities + _SUREST))
