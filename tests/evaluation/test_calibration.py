"""Fitting word confidences to whether the words are correct, and measuring that fit."""

import numpy as np
import pytest
from scipy.special import expit

from hsmmasr.evaluation.calibration import (
    calibration_error,
    fit_logistic_regression,
    mark_correct_words,
    normalized_cross_entropy,
)

TRUE_WEIGHTS = np.array([1.0, 2.0, -0.5])
BAD_WEIGHTS = np.array([8.0, -3.0, 0.0])
THREE_OF_FOUR_CORRECT = np.array([True, True, True, False])


@pytest.fixture(scope="module")
def labelled_words():
    """Return the evidence for 40,000 words, and which are correct, as `TRUE_WEIGHTS` predict."""
    count = 40000
    random = np.random.default_rng(0)
    measurements = random.normal(size=(count, 2)) * [1, 3] + [0, 4]
    evidence = np.column_stack([np.ones(count), measurements])
    is_correct = random.random(count) < expit(evidence @ TRUE_WEIGHTS)
    return evidence, is_correct


def test_correct_words_are_those_that_the_alignment_matches():
    is_correct = mark_correct_words(list("abcde"), list("xabye"))

    assert is_correct.tolist() == [False, True, True, False, True]


def test_the_regression_finds_the_true_weights_from_a_bad_start(labelled_words):
    evidence, is_correct = labelled_words

    weights = fit_logistic_regression(evidence, is_correct, BAD_WEIGHTS)

    np.testing.assert_allclose(weights, TRUE_WEIGHTS, atol=0.1)


def test_the_regression_stays_at_its_start_without_data(labelled_words):
    evidence, is_correct = labelled_words

    assert fit_logistic_regression(evidence[:0], is_correct[:0], BAD_WEIGHTS) is BAD_WEIGHTS


def test_the_regression_does_not_diverge_when_every_word_is_correct(labelled_words):
    evidence, _ = labelled_words

    weights = fit_logistic_regression(evidence[:20], np.ones(20, bool), TRUE_WEIGHTS)

    assert np.abs(weights - TRUE_WEIGHTS).max() < 5


def test_a_constant_confidence_at_the_accuracy_is_calibrated_but_tells_nothing():
    confidences = np.full(4, 0.75)

    assert calibration_error(confidences, THREE_OF_FOUR_CORRECT) == 0
    assert normalized_cross_entropy(confidences, THREE_OF_FOUR_CORRECT) == 0


def test_the_calibration_error_is_the_mean_gap_between_confidence_and_accuracy():
    # The first two words are underrated by 0.1, and the last two are rated exactly.
    confidences = np.array([0.9, 0.9, 0.5, 0.5])

    assert calibration_error(confidences, THREE_OF_FOUR_CORRECT) == pytest.approx(0.05)


def test_perfect_confidences_have_a_normalized_cross_entropy_of_one():
    confidences = np.array([1.0, 1.0, 1.0, 0.0])

    cross_entropy = normalized_cross_entropy(confidences, THREE_OF_FOUR_CORRECT)

    assert cross_entropy == pytest.approx(1, abs=1e-3)
