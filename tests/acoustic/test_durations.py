import numpy as np
import pytest
from scipy import special, stats

from hsmmasr.distributions import durations
from hsmmasr.distributions import special as ours
from hsmmasr.distributions.duration_family import moments_of
from tests.support.synthetic import FAMILIES


def test_special_functions_equal_scipy():
    x = np.geomspace(1e-3, 1e7, 200)
    np.testing.assert_allclose(ours.log_gamma(x), special.gammaln(x), rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(ours.digamma(x), special.digamma(x), atol=1e-9)
    np.testing.assert_allclose(ours.trigamma(x), special.polygamma(1, x), rtol=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_duration_families_equal_scipy(family):
    lengths = np.random.default_rng(0).gamma(5, 3, 2000).round() + 1
    fitted = {
        "gaussian": lambda: stats.norm(*stats.norm.fit(lengths)),
        "lognormal": lambda: stats.lognorm(*stats.lognorm.fit(lengths, floc=0)),
        "gamma": lambda: stats.gamma(*stats.gamma.fit(lengths, floc=0)),
        "poisson": lambda: stats.poisson(lengths.mean() - 1, loc=1),
        "geometric": lambda: stats.geom(1 / lengths.mean()),
    }[family]()
    distribution = durations.FAMILIES[family]
    parameters = distribution.estimate(moments_of(lengths).sum(axis=0, keepdims=True), 0.01)
    log_p = fitted.logpmf if family in ("poisson", "geometric") else fitted.logpdf
    np.testing.assert_allclose(
        distribution.log_density(parameters, 50)[0], log_p(np.arange(1, 51)), atol=1e-5
    )
    np.testing.assert_allclose(
        np.ravel(distribution.mean_and_deviation(parameters)),
        [fitted.mean(), fitted.std()],
        1e-5,
    )
    if family != "geometric":
        expected = fitted.ppf(stats.norm.cdf([-2, 2]))
        np.testing.assert_allclose(np.ravel(distribution.bounds(parameters, 2)), expected, atol=0.6)
