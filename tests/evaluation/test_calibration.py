import numpy as np
import pytest
from scipy.special import expit

from hsmmasr.evaluation.calibration import (
    calibration_error,
    fit_logistic_regression,
    mark_correct_words,
    normalized_cross_entropy,
)


def test_right_words_are_those_that_the_alignment_matches():
    assert mark_correct_words(list("abcde"), list("xabye")).tolist() == [
        False,
        True,
        True,
        False,
        True,
    ]


def test_the_regression_finds_the_true_weights_from_a_bad_start_and_stays_put_without_data():
    random, true, usual = (
        np.random.default_rng(0),
        np.array([1.0, 2.0, -0.5]),
        np.array([8.0, -3.0, 0.0]),
    )
    evidence = np.column_stack([np.ones(40000), random.normal(size=(40000, 2)) * [1, 3] + [0, 4]])
    right = random.random(len(evidence)) < expit(evidence @ true)
    np.testing.assert_allclose(fit_logistic_regression(evidence, right, usual), true, atol=0.1)
    assert fit_logistic_regression(evidence[:0], right[:0], usual) is usual
    assert np.abs(fit_logistic_regression(evidence[:20], np.ones(20, bool), true) - true).max() < 5


def test_the_measures():
    right = np.array([True, True, True, False])
    assert (
        calibration_error(np.full(4, 0.75), right)
        == normalized_cross_entropy(np.full(4, 0.75), right)
        == 0
    )
    assert calibration_error(np.array([0.9, 0.9, 0.5, 0.5]), right) == pytest.approx(0.05)
    assert normalized_cross_entropy(right.astype(float), right) == pytest.approx(1, abs=1e-3)
