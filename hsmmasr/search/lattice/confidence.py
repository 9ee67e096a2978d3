"""The probability that a word of a lattice is right.

A word's *posterior* is the probability of all paths that have the same word at its middle frame
(Wessel, Schlüter, Macherey and Ney, "Confidence measures for large vocabulary continuous speech
recognition"). It reflects only the competitors that are in the lattice. So a logistic regression,
fitted on held-out speech, combines it with other evidence, such as the word's fit and durations.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...config.settings import SearchSettings
from ...model.model import Model
from ..result import acoustic_misfits, duration_misfits
from .lattice import WordLattice
from .paths import best_path, link_posteriors
from .risk import minimum_risk_words

# The kinds of evidence, and their weights in a model that was not calibrated. These are a fit to
# seven models' development sets, in three languages. Model files store weights by the same names.
DEFAULT_CALIBRATION = {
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

# Frames overlap, so their scores are far too sure. For posteriors, they are divided by this many
# times the filler's penalty.
_TEMPERATURE = 2.0
# This is added to both sides of the odds, so that a posterior of 0 or 1 has finite log odds.
_ODDS_SMOOTHING = 1e-3
# These three limits keep one extreme value from outweighing the other evidence.
_MAX_ACOUSTIC_MISFIT = 3
_MIN_PHONE_DURATION_SCORE = -5
_MIN_LANGUAGE_SCORE = -20


@dataclass(frozen=True)
class ScoredLattice:
    """A lattice with the model and the weights that give it scores, posteriors and a hypothesis."""

    lattice: WordLattice
    model: Model
    weights: SearchSettings

    @cached_property
    def scores(self) -> np.ndarray:
        """Each link's weighted score, of shape (links,)."""
        return self.lattice.scores(self.weights)

    @cached_property
    def best_path(self) -> np.ndarray:
        """The links of the path with the highest score, pauses included."""
        return best_path(self.lattice, self.scores)

    @cached_property
    def hypothesis(self) -> np.ndarray:
        """The recognizer's answer, as a link for each word.

        These are the words of minimum Bayes risk if the settings ask for them, and otherwise the
        best path's. Two kinds of graph always get the best path. Under a grammar, only a path is
        sure to be a sentence. In an open vocabulary, a new word's probability is spread over its
        near spellings, so minimum risk would leave only a likelier scrap of it.
        """
        graph = self.lattice.graph
        if self.weights.minimum_risk and not (graph.rejects or graph.letters):
            return minimum_risk_words(self.lattice, self._tempered_scores(_TEMPERATURE))
        return self.lattice.without_pauses(self.best_path)

    @cached_property
    def posteriors(self) -> np.ndarray:
        """Each link's posterior probability, of shape (links,)."""
        return link_posteriors(self.lattice, self._tempered_scores(_TEMPERATURE))

    @cached_property
    def word_posteriors(self) -> np.ndarray:
        """The posterior of each link's word at the link's middle frame, of shape (links,)."""
        return word_posteriors(self.lattice, self.posteriors)

    def confidences(self, word_links: np.ndarray) -> np.ndarray:
        """Return the probability that each of `word_links` is a right word."""
        calibration = self.model.calibration or DEFAULT_CALIBRATION
        weights = np.array([calibration.get(name, 0.0) for name in DEFAULT_CALIBRATION])
        log_odds = self.evidence(word_links) @ weights
        return 0.5 + 0.5 * np.tanh(log_odds / 2)  # The logistic function, safe from overflow.

    def evidence(self, word_links: np.ndarray) -> np.ndarray:
        """Return the regression's inputs for some links that are words.

        There is a row for each link, and a column for each name in DEFAULT_CALIBRATION.
        """
        if not len(word_links):
            return np.zeros((0, len(DEFAULT_CALIBRATION)))

        model = self.model
        graph = self.lattice.graph
        links = self.lattice.links[word_links]
        steps, owners = self.lattice.emitting_steps(word_links)
        state_counts = np.bincount(owners)
        phone_counts = state_counts / model.acoustic.states

        lengths = steps["end"] - steps["start"]
        duration_rows = graph.labels.table["duration"][graph.arcs["input"][steps["arc"]]]
        acoustic = np.minimum(
            acoustic_misfits(model, steps["margin"], lengths), _MAX_ACOUSTIC_MISFIT
        )
        durations = duration_misfits(model.wide_table, duration_rows, lengths)
        phone_durations = links["phone_durations"] / phone_counts

        columns = {
            "constant": np.ones(len(links)),
            "posterior": _log_odds(self.word_posteriors[word_links]),
            "flatter posterior": _log_odds(self._flatter_posteriors[word_links]),
            "neighbours": self._neighbour_posteriors(links),
            "frames": np.bincount(owners, acoustic) / state_counts,
            "state durations": np.bincount(owners, durations) / state_counts,
            "phone durations": np.maximum(phone_durations, _MIN_PHONE_DURATION_SCORE),
            "length": np.log(phone_counts),
            "language": np.maximum(links["language"], _MIN_LANGUAGE_SCORE),
            "spelled": links["new"],
        }
        return np.stack([columns[name] for name in DEFAULT_CALIBRATION], axis=1)

    def _tempered_scores(self, temperature: float) -> np.ndarray:
        return self.scores / (temperature * self.model.filler_penalty)

    @cached_property
    def _flatter_posteriors(self) -> np.ndarray:
        """The word posteriors at twice the temperature, where distant competitors count too."""
        posteriors = link_posteriors(self.lattice, self._tempered_scores(2 * _TEMPERATURE))
        return word_posteriors(self.lattice, posteriors)

    def _neighbour_posteriors(self, links: np.ndarray) -> np.ndarray:
        """Return the mean posterior of the best path's words just before and after each link.

        Errors come in runs, so unsure neighbours count against a word.
        """
        frames = self.lattice.frames
        best_words = self.lattice.without_pauses(self.best_path)
        best_links = self.lattice.links[best_words]
        middles = (frames[best_links["source"]] + frames[best_links["target"]]) / 2

        # The start and the end of the utterance count as certain neighbours.
        posteriors = np.concatenate([[1], self._flatter_posteriors[best_words], [1]])
        before = np.searchsorted(middles, frames[links["source"]])
        after = np.searchsorted(middles, frames[links["target"]]) + 1
        return (posteriors[before] + posteriors[after]) / 2


def word_posteriors(lattice: WordLattice, posteriors: np.ndarray) -> np.ndarray:
    """For each link, sum the `posteriors` of the links with its word that cover its middle."""
    links = lattice.links
    frames = lattice.frames

    # Give each word a stretch of one long time axis, so that a single sweep serves all words.
    offsets = links["word"].astype(np.int64) * (frames[-1] + 1)
    starts = offsets + frames[links["source"]]
    ends = offsets + frames[links["target"]]

    # A link adds its posterior where it starts, and takes it away where it ends.
    event_times = np.append(starts, ends)
    order = np.argsort(event_times, kind="stable")
    running_sums = np.cumsum(np.append(posteriors, -posteriors)[order])

    middles = (starts + ends) // 2
    last_events = np.searchsorted(event_times[order], middles, side="right") - 1
    return np.clip(running_sums[last_events], 0, 1)


def _log_odds(probabilities: np.ndarray) -> np.ndarray:
    return np.log((probabilities + _ODDS_SMOOTHING) / (1 - probabilities + _ODDS_SMOOTHING))
