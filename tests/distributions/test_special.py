"""The special functions, which the package computes itself, equal SciPy's."""

import numpy as np
from scipy import special

from hsmmasr.distributions.special import digamma, log_gamma, trigamma

ARGUMENTS = np.geomspace(1e-3, 1e7, 200)


def test_log_gamma_equals_scipy():
    expected = special.gammaln(ARGUMENTS)
    np.testing.assert_allclose(log_gamma(ARGUMENTS), expected, rtol=1e-10, atol=1e-10)


def test_digamma_equals_scipy():
    np.testing.assert_allclose(digamma(ARGUMENTS), special.digamma(ARGUMENTS), atol=1e-9)


def test_trigamma_equals_scipy():
    np.testing.assert_allclose(trigamma(ARGUMENTS), special.polygamma(1, ARGUMENTS), rtol=1e-8)
