"""The families of state duration distributions, and the registry that gives them their names.

| Family    | Parameters                 | Range for a bound of k                        |
|-----------|----------------------------|-----------------------------------------------|
| gaussian  | mean, variance             | mean ± kσ                                     |
| geometric | mean                       | none: a self-loop with probability 1 − 1/mean |
| lognormal | mean and variance of log d | exp(mean ± kσ)                                |
| gamma     | shape, scale               | the quantiles that ±kσ have under a Gaussian  |
| poisson   | rate of d − 1              | the same                                      |

To add a family, write a subclass of `DurationFamily` here; its docstrings say what each method
must do. Then enter it in `FAMILIES`, at the end of this file. Its name then works in the setting
`duration.family`, in saved models and in `MultiSpaceHMM`, and no other file changes. The one
exception is a density that needs a further sufficient statistic: see `duration_family.py`.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from .conjugates import (
    BASE_PRIOR_COUNT,
    Dirichlet,
    Gamma,
    GaussGamma,
    bernoulli_log_evidence,
    complexity,
)
from .duration_family import (
    COUNT,
    LOG_SQUARES,
    LOG_SUM,
    MAX_FRAMES,
    SQUARES,
    SUM,
    BayesEstimate,
    DurationFamily,
    DurationPrior,
    normal_log_evidence,
)
from .special import digamma, log_gamma, trigamma

# The least mean of a geometric or Poisson duration. At 1, no state could last a second frame.
MIN_MEAN_FRAMES = 1.01

# The variance floor of log d matches that of d at a duration of this many frames. It is a constant,
# and not each state's own mean, so that EM stays monotonic.
_FLOOR_MATCHING_FRAMES = 3


def _relative_variance_floor(variance_floor: float) -> float:
    """Convert a floor on the variance of d into one on the variance of log d, or of d / mean."""
    return variance_floor / _FLOOR_MATCHING_FRAMES**2


def _average(moments: np.ndarray, column: int) -> np.ndarray:
    """Return the mean over the segments of what a column sums, such as that of d for `SUM`."""
    return moments[..., column] / moments[..., COUNT]


def _pack(first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
    """Join one or two parameters, each of shape (...,), into an array of shape (..., 2)."""
    if second is None:
        second = np.zeros_like(first)
    return np.stack([first, second], axis=-1)


def _unpack(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return parameters[..., 0], parameters[..., 1]


def _extra_frames(moments: np.ndarray) -> np.ndarray:
    """Return Σ (d − 1), the frames after each segment's first. Rounding cannot make it negative."""
    return np.maximum(moments[..., SUM] - np.maximum(moments[..., COUNT], 0), 0)


class GaussianDurations(DurationFamily):
    """p(d) = N(d | mean, variance), as in Oura et al., Eqs. 13 to 15."""

    # Which moments are the sum and the sum of squares of the Gaussian variable.
    _columns = (SUM, SQUARES)

    def estimate(self, moments: np.ndarray, variance_floor: float) -> np.ndarray:
        sum_column, squares_column = self._columns
        mean = _average(moments, sum_column)
        variance = _average(moments, squares_column) - mean**2
        return _pack(mean, np.maximum(variance, self._floor(variance_floor)))

    def log_likelihood(self, parameters: np.ndarray, moments: np.ndarray) -> np.ndarray:
        mean, variance = _unpack(parameters)
        count = moments[..., COUNT]
        total, squares = (moments[..., column] for column in self._columns)

        scatter = squares - 2 * mean * total + count * mean * mean
        return -0.5 * (count * np.log(2 * np.pi * variance) + scatter / variance)

    def mean_and_deviation(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = _unpack(parameters)
        return mean, np.sqrt(variance)

    def stretch(self, parameters: np.ndarray, factor: float) -> np.ndarray:
        mean, variance = _unpack(parameters)
        return _pack(mean * factor, variance * factor**2)

    def bayes_estimate(
        self, moments: np.ndarray, prior: DurationPrior, beta: float, *, predictive: bool
    ) -> BayesEstimate:
        """Return a Gauss-gamma posterior, whose predictive distribution is a Student t."""
        mean, variance = _unpack(prior.centers)
        conjugate_prior = GaussGamma.around(mean, variance, prior.segments, prior.segments)
        total, squares = (moments[:, column] for column in self._columns)
        posterior = conjugate_prior.updated(moments[:, COUNT], total, squares).tempered(beta)

        # Durations are whole numbers, so a density could collapse onto one of them. No prior of
        # fixed strength prevents that, so the variance is floored here too.
        least_rate = self._floor(prior.variance_floor) * posterior.shape
        posterior = dataclasses.replace(posterior, rate=np.maximum(posterior.rate, least_rate))
        cost = complexity(posterior, conjugate_prior, beta)

        if predictive:
            squared_scale, degrees = posterior.predictive
            parameters = _pack(posterior.mean, squared_scale)
            return BayesEstimate(parameters=parameters, complexity=cost, degrees=degrees)
        parameters = _pack(posterior.mean, posterior.variance)
        return BayesEstimate(parameters=parameters, complexity=cost, offsets=posterior.correction)

    def predictive_log_density(
        self, parameters: np.ndarray, degrees: np.ndarray, longest: int
    ) -> np.ndarray:
        return _student_log_density(np.arange(1.0, longest + 1), parameters, degrees)

    def log_evidence(
        self, moments: np.ndarray, pooled: np.ndarray, variance_floor: float
    ) -> np.ndarray:
        return normal_log_evidence(moments, pooled, variance_floor, self._columns)

    def _floor(self, variance_floor: float) -> float:
        """Return the least variance of the Gaussian variable, given that of d."""
        return variance_floor


class LogNormalDurations(GaussianDurations):
    """p(d) = N(log d | mean, variance) / d. It is estimated like a Gaussian, from log d."""

    _columns = (LOG_SUM, LOG_SQUARES)

    def log_likelihood(self, parameters: np.ndarray, moments: np.ndarray) -> np.ndarray:
        return super().log_likelihood(parameters, moments) - moments[..., LOG_SUM]

    def mean_and_deviation(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_mean, log_variance = _unpack(parameters)
        mean = np.exp(log_mean + log_variance / 2)
        return mean, mean * np.sqrt(np.expm1(log_variance))

    def stretch(self, parameters: np.ndarray, factor: float) -> np.ndarray:
        log_mean, log_variance = _unpack(parameters)
        return _pack(log_mean + np.log(factor), log_variance)

    def central_range(self, parameters: np.ndarray, sigmas: float) -> np.ndarray:
        log_mean, log_variance = _unpack(parameters[:, None])
        log_ends = log_mean + np.array([-sigmas, sigmas]) * np.sqrt(log_variance)
        return np.exp(np.minimum(log_ends, np.log(MAX_FRAMES)))

    def predictive_log_density(
        self, parameters: np.ndarray, degrees: np.ndarray, longest: int
    ) -> np.ndarray:
        log_lengths = np.log(np.arange(1.0, longest + 1))
        return _student_log_density(log_lengths, parameters, degrees) - log_lengths

    def _floor(self, variance_floor: float) -> float:
        return _relative_variance_floor(variance_floor)


def _student_log_density(
    values: np.ndarray, parameters: np.ndarray, degrees: np.ndarray
) -> np.ndarray:
    """Return the log densities of n Student t distributions, of shape (n, len(values)).

    `parameters`, (n, 2), are their centres and squared scales.
    """
    center, squared_scale = _unpack(parameters[:, None])
    half_degrees = degrees[:, None] / 2
    spread = 2 * half_degrees * squared_scale

    gamma_ratio = log_gamma(half_degrees + 0.5) - log_gamma(half_degrees)
    normalizer = gamma_ratio - 0.5 * np.log(np.pi * spread)
    return normalizer - (half_degrees + 0.5) * np.log1p((values - center) ** 2 / spread)


class GammaDurations(DurationFamily):
    """p(d) = d^(shape − 1) · exp(−d / scale) / (Γ(shape) · scale^shape).

    It keeps the base class's `log_evidence`, so cross-validated trees judge it as a log-normal.
    """

    # The least value of log(mean of d) − mean of log d, which is 0 if all durations are equal.
    _MIN_LOG_GAP = 1e-6
    # Steps of Newton's method that refine the closed-form approximation of the shape.
    _NEWTON_STEPS = 2
    # Bayesian training looks for the shape from this value up, by so many bisections.
    _MIN_SHAPE = 0.1
    _BISECTION_STEPS = 30
    # With no more segments than this, the shape stays that of the prior.
    _MIN_SEGMENTS = 1e-6

    def estimate(self, moments: np.ndarray, variance_floor: float) -> np.ndarray:
        mean = _average(moments, SUM)
        gap = np.maximum(np.log(mean) - _average(moments, LOG_SUM), self._MIN_LOG_GAP)

        # Solve log(shape) − ψ(shape) = gap.
        shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
        for _ in range(self._NEWTON_STEPS):
            residual = np.log(shape) - digamma(shape) - gap
            slope = 1 / shape - trigamma(shape)
            shape = shape - residual / slope

        shape = np.minimum(shape, self._max_shape(variance_floor))
        return _pack(shape, mean / shape)

    def log_likelihood(self, parameters: np.ndarray, moments: np.ndarray) -> np.ndarray:
        shape, scale = _unpack(parameters)
        log_normalizer = shape * np.log(scale) + log_gamma(shape)
        return (
            (shape - 1) * moments[..., LOG_SUM]
            - moments[..., SUM] / scale
            - moments[..., COUNT] * log_normalizer
        )

    def mean_and_deviation(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shape, scale = _unpack(parameters)
        return shape * scale, np.sqrt(shape) * scale

    def stretch(self, parameters: np.ndarray, factor: float) -> np.ndarray:
        shape, scale = _unpack(parameters)
        return _pack(shape, scale * factor)

    def central_range(self, parameters: np.ndarray, sigmas: float) -> np.ndarray:
        # The cube root of a gamma variable is close to Gaussian.
        shape, scale = _unpack(parameters[:, None])
        cube_roots = 1 - 1 / (9 * shape) + np.array([-sigmas, sigmas]) / (3 * np.sqrt(shape))
        return shape * scale * np.maximum(cube_roots, 0) ** 3

    def bayes_estimate(
        self, moments: np.ndarray, prior: DurationPrior, beta: float, *, predictive: bool
    ) -> BayesEstimate:
        """Return a gamma posterior of the rate, 1 / scale, and a point estimate of the shape.

        The shape has no convenient conjugate prior. It is found by bisection where the free energy
        is flat: ψ(shape) = E[log rate] + mean of log d. Prediction uses the rate's posterior mean.
        """
        count = moments[:, COUNT]
        prior_shape, prior_scale = _unpack(prior.centers)
        rate_prior = Gamma(
            shape=1 + prior.segments * prior_shape,
            rate=prior.segments * prior_shape * prior_scale,
        )

        low = np.full(len(count), self._MIN_SHAPE)
        high = np.full(len(count), self._max_shape(prior.variance_floor))
        for _ in range(self._BISECTION_STEPS):
            shape = np.where(count > self._MIN_SEGMENTS, np.sqrt(low * high), prior_shape)
            rate = Gamma(rate_prior.shape + count * shape, rate_prior.rate + moments[:, SUM])
            rate = rate.tempered(beta)
            slope = count * (rate.mean_log - digamma(shape)) + moments[:, LOG_SUM]
            low = np.where(slope > 0, shape, low)
            high = np.where(slope > 0, high, shape)

        return BayesEstimate(
            parameters=_pack(shape, 1 / rate.mean),
            complexity=complexity(rate, rate_prior, beta),
            offsets=0.0 if predictive else shape * (rate.mean_log - np.log(rate.mean)),
        )

    def _max_shape(self, variance_floor: float) -> float:
        """Return the largest shape that the floor allows. The variance of d / mean is 1 / shape."""
        return 1 / _relative_variance_floor(variance_floor)


class GeometricDurations(DurationFamily):
    """p(d) = (1 − 1/mean)^(d − 1) / mean, the duration of an HMM's state.

    Models express it by a self-loop instead of a table, so a state can last any time.
    """

    parameter_count = 1

    def estimate(self, moments: np.ndarray, variance_floor: float) -> np.ndarray:
        return _pack(np.maximum(_average(moments, SUM), MIN_MEAN_FRAMES))

    def log_likelihood(self, parameters: np.ndarray, moments: np.ndarray) -> np.ndarray:
        mean = parameters[..., 0]
        exits = moments[..., COUNT]
        stays = moments[..., SUM] - exits
        return stays * np.log1p(-1 / mean) - exits * np.log(mean)

    def mean_and_deviation(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = parameters[..., 0]
        return mean, np.sqrt(mean * (mean - 1))

    def stretch(self, parameters: np.ndarray, factor: float) -> np.ndarray:
        mean, unused = _unpack(parameters)
        return _pack(np.maximum(mean * factor, MIN_MEAN_FRAMES), unused)

    def central_range(self, parameters: np.ndarray, sigmas: float) -> np.ndarray:
        # The likeliest duration is always one frame.
        mean, deviation = self.mean_and_deviation(parameters)
        return np.column_stack([np.ones_like(mean), mean + sigmas * deviation])

    def bayes_estimate(
        self, moments: np.ndarray, prior: DurationPrior, beta: float, *, predictive: bool
    ) -> BayesEstimate:
        """Return a beta posterior of staying and leaving. Prediction uses its mean."""
        # Each Dirichlet distribution has two entries: all stays come first, and then all exits.
        states = len(moments)
        groups = np.tile(np.arange(states), 2)
        counts_per_segment = np.append(prior.centers[:, 0] - 1, np.ones(states))
        conjugate_prior = Dirichlet(1 + prior.segments * counts_per_segment, groups)

        counts = np.append(_extra_frames(moments), moments[:, COUNT])
        posterior = Dirichlet(conjugate_prior.counts + counts, groups).tempered(beta)
        log_stay, log_leave = np.split(posterior.log_mean if predictive else posterior.mean_log, 2)

        # Expected log probabilities do not sum to 1. The mean reproduces that of staying, and the
        # offset makes up that of leaving.
        return BayesEstimate(
            parameters=_pack(-1 / np.expm1(log_stay)),
            complexity=complexity(posterior, conjugate_prior, beta),
            offsets=log_leave - np.log(-np.expm1(log_stay)),
        )

    def log_evidence(
        self, moments: np.ndarray, pooled: np.ndarray, variance_floor: float
    ) -> np.ndarray:
        return bernoulli_log_evidence(_extra_frames(moments), moments[..., COUNT])


class PoissonDurations(DurationFamily):
    """p(d) = rate^(d − 1) · exp(−rate) / (d − 1)!, so that d − 1 is a Poisson variable."""

    parameter_count = 1

    def estimate(self, moments: np.ndarray, variance_floor: float) -> np.ndarray:
        return _pack(np.maximum(_average(moments, SUM), MIN_MEAN_FRAMES) - 1)

    def log_likelihood(self, parameters: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Return Σ log p(d) without the term Σ log (d − 1)!, which no choice of rate changes."""
        rate = parameters[..., 0]
        count = moments[..., COUNT]
        return (moments[..., SUM] - count) * np.log(rate) - count * rate

    def log_density(self, parameters: np.ndarray, longest: int) -> np.ndarray:
        log_factorials = log_gamma(np.arange(1.0, longest + 1))
        return super().log_density(parameters, longest) - log_factorials

    def mean_and_deviation(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rate = parameters[..., 0]
        return rate + 1, np.sqrt(rate)

    def stretch(self, parameters: np.ndarray, factor: float) -> np.ndarray:
        rate, unused = _unpack(parameters)
        return _pack(np.maximum((rate + 1) * factor, MIN_MEAN_FRAMES) - 1, unused)

    def central_range(self, parameters: np.ndarray, sigmas: float) -> np.ndarray:
        # The 2/3 power of a Poisson variable is close to Gaussian. The sixth and the third that are
        # added and subtracted correct that approximation for small rates.
        rate = parameters[:, :1] + 1 / 6
        powers = rate ** (2 / 3) + np.array([-sigmas, sigmas]) * 2 / 3 * rate ** (1 / 6)
        return 1 + np.maximum(powers, 0) ** 1.5 - 1 / 3

    def bayes_estimate(
        self, moments: np.ndarray, prior: DurationPrior, beta: float, *, predictive: bool
    ) -> BayesEstimate:
        """Return a gamma posterior of the rate. Prediction uses its mean."""
        conjugate_prior = Gamma(
            shape=1 + prior.segments * prior.centers[:, 0],
            rate=prior.segments + np.zeros(len(moments)),
        )
        posterior = Gamma(
            shape=conjugate_prior.shape + _extra_frames(moments),
            rate=prior.segments + moments[:, COUNT],
        ).tempered(beta)

        rate = posterior.mean if predictive else np.exp(posterior.mean_log)
        return BayesEstimate(
            parameters=_pack(rate),
            complexity=complexity(posterior, conjugate_prior, beta),
            offsets=rate - posterior.mean,
        )

    def log_evidence(
        self, moments: np.ndarray, pooled: np.ndarray, variance_floor: float
    ) -> np.ndarray:
        posterior_shape = _extra_frames(moments) + 1
        posterior_rate = np.maximum(moments[..., COUNT], 0) + BASE_PRIOR_COUNT
        return log_gamma(posterior_shape) - posterior_shape * np.log(posterior_rate)


# The choices of the setting `duration.family`, of which the first is the default. Names are in
# lower case. Models are saved with their family's name, so a name must not change.
FAMILIES: dict[str, DurationFamily] = {
    "gaussian": GaussianDurations(),
    "geometric": GeometricDurations(),
    "lognormal": LogNormalDurations(),
    "gamma": GammaDurations(),
    "poisson": PoissonDurations(),
}
