"""Calibrating word confidences into probabilities, and measuring how well calibrated they are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from ..search.lattice.confidence import DEFAULT_CALIBRATION, ScoredLattice
from .error_counts import as_token_ids

# The precision of the Gaussian prior on each weight, for a feature of unit variance. A larger one
# holds the weights closer to their usual values.
_WEIGHT_PRIOR_PRECISION = 4.0
# The same for the intercept, which is held more loosely.
_INTERCEPT_PRIOR_PRECISION = 0.5
# This floor leaves a prior on the weight of a feature that does not vary.
_MIN_FEATURE_VARIANCE = 1e-3
# Newton's method always takes this many steps.
_NEWTON_STEPS = 30
# This floor on p(1 − p) keeps a step short where the start is sure and wrong.
_MIN_CURVATURE = 0.05

# The calibration error compares confidence and accuracy in this many equal bins.
_CONFIDENCE_BINS = 10
# The cross entropy keeps probabilities this far from 0 and 1, so that it stays finite.
_MIN_PROBABILITY = 1e-4


def mark_correct_words(reference: Sequence[str], hypothesis: Sequence[str]) -> np.ndarray:
    """Return whether each word of the hypothesis is correct, in an alignment with fewest errors."""
    reference_ids, hypothesis_ids = as_token_ids(reference, hypothesis)

    is_correct = np.ones(len(hypothesis), bool)
    for edit in Levenshtein.editops(reference_ids, hypothesis_ids):
        if edit.tag != "delete":
            is_correct[edit.dest_pos] = False
    return is_correct


class CalibrationWords(NamedTuple):
    """The words that were recognized in one utterance, as examples for the calibration.

    Attributes:
        evidence: (words, kinds of evidence), the inputs of the regression.
        is_correct: (words,), its targets.
    """

    evidence: np.ndarray
    is_correct: np.ndarray


def calibration_words(scored_lattice: ScoredLattice, reference: Sequence[str]) -> CalibrationWords:
    """Return the evidence for each word of a lattice's hypothesis, and whether it is correct."""
    links = scored_lattice.hypothesis

    # Each word stays one token, since it has one row of evidence.
    lexicon = scored_lattice.model.lexicon
    words = scored_lattice.lattice.words_of(links)
    hypothesis = ["".join(lexicon.canonical([word])) for word in words]
    return CalibrationWords(
        scored_lattice.evidence(links), mark_correct_words(reference, hypothesis)
    )


def fit_calibration(utterances: Sequence[CalibrationWords]) -> dict[str, float]:
    """Return the weight of each kind of evidence, fitted to the words of some utterances."""
    features = [words.evidence for words in utterances]
    is_correct = [words.is_correct for words in utterances]

    usual_weights = np.array(list(DEFAULT_CALIBRATION.values()))
    weights = fit_logistic_regression(
        np.vstack(features), np.concatenate(is_correct), usual_weights
    )
    return dict(zip(DEFAULT_CALIBRATION, weights.round(4).tolist(), strict=True))


def fit_logistic_regression(
    features: np.ndarray, labels: np.ndarray, prior_weights: np.ndarray
) -> np.ndarray:
    """Return the MAP weights of a logistic regression, found by Newton's method.

    Args:
        features: The inputs, of shape (examples, features). The first column is all ones.
        labels: The boolean outcomes, of shape (examples,).
        prior_weights: The mean of the Gaussian prior, of shape (features,).
    """
    if len(labels) == 0:
        return prior_weights
    targets = np.asarray(labels, np.float64)

    # Centre the features, and move the difference that this makes into the intercept.
    feature_means = np.append(0, features[:, 1:].mean(axis=0))
    centred = features - feature_means
    intercept_axis = np.eye(len(prior_weights))[0]
    prior_mean = prior_weights + (feature_means @ prior_weights) * intercept_axis

    variances = np.maximum(features[:, 1:].var(axis=0), _MIN_FEATURE_VARIANCE)
    prior_precision = np.append(_INTERCEPT_PRIOR_PRECISION, _WEIGHT_PRIOR_PRECISION * variances)

    weights = prior_mean
    for _ in range(_NEWTON_STEPS):
        # This form of the logistic function cannot overflow.
        probabilities = 0.5 + 0.5 * np.tanh(centred @ weights / 2)
        gradient = centred.T @ (targets - probabilities) - prior_precision * (weights - prior_mean)

        curvatures = np.maximum(probabilities * (1 - probabilities), _MIN_CURVATURE)
        hessian = (centred.T * curvatures) @ centred + np.diag(prior_precision)
        weights = weights + np.linalg.solve(hessian, gradient)

    # Return to the features as they were given.
    return weights - (feature_means @ weights) * intercept_axis


def calibration_error(confidences: np.ndarray, is_correct: np.ndarray) -> float:
    """Return the expected calibration error.

    That is the gap between the mean confidence and the share of correct words in each bin of
    confidence, averaged over the words.
    """
    bins = np.minimum((confidences * _CONFIDENCE_BINS).astype(np.int64), _CONFIDENCE_BINS - 1)
    overconfidence = np.where(is_correct, confidences - 1, confidences)
    bin_gaps = np.abs(np.bincount(bins, weights=overconfidence))
    return float(bin_gaps.sum() / max(len(is_correct), 1))


def normalized_cross_entropy(confidences: np.ndarray, is_correct: np.ndarray) -> float:
    """Return NIST's measure of confidences.

    It is 0 if every word gets the overall share of correct words, and 1 if the confidences tell
    exactly which words are correct.
    """

    def cross_entropy(probabilities: np.ndarray) -> float:
        likelihoods = np.where(is_correct, probabilities, 1 - probabilities)
        likelihoods = np.clip(likelihoods, _MIN_PROBABILITY, 1 - _MIN_PROBABILITY)
        return float(-np.log(likelihoods).sum())

    baseline = np.full(len(is_correct), is_correct.mean())
    return 1 - cross_entropy(confidences) / cross_entropy(baseline)
