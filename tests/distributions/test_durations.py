"""The families of duration distributions.

The first tests hold for any family and run over `FAMILIES`, so a new one needs no edit here. The
others compare a family with SciPy, if it has an entry in `SCIPY_FITS`.
"""

import numpy as np
import pytest
from scipy import stats

from hsmmasr.distributions.duration_family import MAX_FRAMES, moments_of
from hsmmasr.distributions.durations import FAMILIES

# A sample of durations in frames. It is skewed to the right, as real ones are.
LENGTHS = np.random.default_rng(0).gamma(5, 3, 2000).round() + 1
VARIANCE_FLOOR = 0.01

# SciPy's maximum-likelihood fit of a family to that sample.
SCIPY_FITS = {
    "gaussian": stats.norm(*stats.norm.fit(LENGTHS)),
    "geometric": stats.geom(1 / LENGTHS.mean()),
    "lognormal": stats.lognorm(*stats.lognorm.fit(LENGTHS, floc=0)),
    "gamma": stats.gamma(*stats.gamma.fit(LENGTHS, floc=0)),
    "poisson": stats.poisson(LENGTHS.mean() - 1, loc=1),
}


def fit(family, lengths=LENGTHS):
    """Return the parameters, of shape (1, 2), that a family estimates from some durations."""
    moments = moments_of(lengths).sum(axis=0, keepdims=True)
    return family.estimate(moments, VARIANCE_FLOOR)


def mean_of(family, parameters):
    mean, _ = family.mean_and_deviation(parameters)
    return mean.item()


@pytest.fixture(params=list(FAMILIES))
def family(request):
    return FAMILIES[request.param]


def test_the_density_sums_to_about_one(family):
    """Continuous densities are not renormalised, and a Gaussian has some mass below one frame."""
    probabilities = np.exp(family.log_density(fit(family), MAX_FRAMES))

    assert probabilities.sum() == pytest.approx(1, abs=0.02)


def test_the_estimate_recovers_the_mean_of_a_sample(family):
    assert mean_of(family, fit(family)) == pytest.approx(LENGTHS.mean(), rel=0.02)


@pytest.mark.parametrize("factor", [0.7, 1.5])
def test_stretching_scales_the_mean(family, factor):
    parameters = fit(family)
    mean = mean_of(family, parameters)

    stretched = family.stretch(parameters, factor)

    assert mean_of(family, stretched) == pytest.approx(factor * mean)


def test_the_bounds_hold_the_mean(family):
    parameters = fit(family)

    shortest, longest = family.bounds(parameters, 2)

    assert shortest.item() <= mean_of(family, parameters) <= longest.item()


@pytest.mark.parametrize("length", [1.0, 7.0])
def test_segments_of_one_length_still_give_a_variance(family, length):
    parameters = fit(family, np.full(20, length))

    _, deviation = family.mean_and_deviation(parameters)

    assert 0 < deviation.item() < np.inf


@pytest.mark.parametrize("name", SCIPY_FITS)
def test_the_fitted_density_equals_scipy(name):
    family = FAMILIES[name]
    reference = SCIPY_FITS[name]
    is_discrete = isinstance(reference.dist, stats.rv_discrete)
    reference_log_density = reference.logpmf if is_discrete else reference.logpdf

    log_density = family.log_density(fit(family), 50)[0]

    np.testing.assert_allclose(log_density, reference_log_density(np.arange(1, 51)), atol=1e-5)


@pytest.mark.parametrize("name", SCIPY_FITS)
def test_the_fitted_mean_and_deviation_equal_scipy(name):
    family = FAMILIES[name]

    mean, deviation = family.mean_and_deviation(fit(family))

    np.testing.assert_allclose(mean, SCIPY_FITS[name].mean(), rtol=1e-5)
    np.testing.assert_allclose(deviation, SCIPY_FITS[name].std(), rtol=1e-5)


# A geometric duration is a self-loop, whose bounds are not quantiles.
@pytest.mark.parametrize("name", [name for name in SCIPY_FITS if name != "geometric"])
def test_the_bounds_are_scipys_quantiles_in_whole_frames(name):
    family = FAMILIES[name]
    quantiles = SCIPY_FITS[name].ppf(stats.norm.cdf([-2, 2]))

    bounds = family.bounds(fit(family), 2)

    np.testing.assert_allclose(np.ravel(bounds), quantiles, atol=0.6)
