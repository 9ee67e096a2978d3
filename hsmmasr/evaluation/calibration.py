"""Making confidences probabilities, and measuring how well they are."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein

from ..search.lattice.confidence import USUAL_CALIBRATION, Judged

# How firmly a weight is held to its usual value, for evidence of unit spread, and the constant.
_PULL, _PULL_ON_CONSTANT = 4.0, 0.5
_BINS = 10


def right_words(reference: Sequence[str], hypothesis: Sequence[str]) -> np.ndarray:
    """Which words of the hypothesis are right, in an alignment with the fewest errors."""
    ids: dict[str, int] = {}
    numbered = (
        [ids.setdefault(word, len(ids)) for word in words] for words in (reference, hypothesis)
    )
    right = np.ones(len(hypothesis), bool)
    right[[edit.dest_pos for edit in Levenshtein.editops(*numbered) if edit.tag != "delete"]] = (
        False
    )
    return right


def calibration_of(
    judged: Sequence[Judged], references: Sequence[Sequence[str]]
) -> dict[str, float]:
    """The weight of each kind of evidence, from the results of lattices and what was really said."""
    evidence, right = [], []
    for each, reference in zip(judged, references, strict=True):
        evidence.append(each.evidence(each.said))
        heard = (
            "".join(each.model.lexicon.canonical([word]))
            for word in each.lattice.words_of(each.said)
        )
        right.append(right_words(reference, list(heard)))
    weights = calibrated(
        np.vstack(evidence), np.concatenate(right), np.array(list(USUAL_CALIBRATION.values()))
    )
    return dict(zip(USUAL_CALIBRATION, weights.round(4).tolist(), strict=True))


def calibrated(evidence: np.ndarray, right: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Logistic regression by Newton's method, with a Gaussian prior at `usual`. The first column is constant."""
    if not len(right):
        return usual
    mean = np.append(0, evidence[:, 1:].mean(axis=0))
    centred, start = evidence - mean, usual + (mean @ usual) * (np.arange(len(usual)) == 0)
    pull = np.append(_PULL_ON_CONSTANT, _PULL * np.maximum(evidence[:, 1:].var(axis=0), 1e-3))
    weights = start
    for _ in range(30):
        chances = 0.5 + 0.5 * np.tanh(centred @ weights / 2)
        slope = centred.T @ (right - chances) - pull * (weights - start)
        # The floor keeps a step short where the start is sure and wrong.
        curvature = (centred.T * np.maximum(chances * (1 - chances), 0.05)) @ centred + np.diag(
            pull
        )
        weights = weights + np.linalg.solve(curvature, slope)
    return weights - (mean @ weights) * (np.arange(len(usual)) == 0)


def calibration_error(confidences: np.ndarray, right: np.ndarray) -> float:
    """How far the confidence lies from the share of right words, on average over the words, in ten equal bins."""
    bins = np.minimum((confidences * _BINS).astype(np.int64), _BINS - 1)
    return float(np.abs(np.bincount(bins, confidences - right)).sum() / max(len(right), 1))


def normalized_cross_entropy(confidences: np.ndarray, right: np.ndarray) -> float:
    """NIST's measure: 0 for giving every word the share that is right, and 1 for knowing which are."""

    def entropy(chances: np.ndarray) -> float:
        return float(-np.log(np.clip(np.where(right, chances, 1 - chances), 1e-4, 1 - 1e-4)).sum())

    return 1 - entropy(confidences) / entropy(np.full(len(right), right.mean()))
