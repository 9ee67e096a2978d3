"""What a family of state duration distributions p(d) must provide. `durations.py` has the families.

A duration d is a whole number of frames, at least 1. A family deals in two kinds of array:

- *Moments*, of shape (..., MOMENTS), are all that training keeps of the data. They are the sums of
  1, d, d², log d and (log d)² over a state's segments, each weighted by its posterior probability.
- *Parameters*, of shape (..., 2), are the two numbers that pick a distribution out of the family.
  The family decides what they mean. They are saved in the model's file.

A density that needs another sum, as the inverse Gaussian needs Σ 1/d, gets a further column: raise
`MOMENTS`, and extend `moments_of` and `lognormal_moments`. The E-step and the trees follow these,
and no model file holds moments.

The kernels see only a table of log p(d), so they know nothing of families. Continuous densities are
evaluated at whole frames and not renormalised, as in Oura et al.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .conjugates import BASE_PRIOR_COUNT, GaussGamma

# The columns of moments.
COUNT = 0  # Σ 1
SUM = 1  # Σ d
SQUARES = 2  # Σ d²
LOG_SUM = 3  # Σ log d
LOG_SQUARES = 4  # Σ (log d)²
MOMENTS = 5

# No bound allows a longer duration. This limits the width of the tables.
MAX_FRAMES = 1000


def moments_of(lengths: np.ndarray) -> np.ndarray:
    """Return the moments of single segments, of shape (n, MOMENTS), from their n durations."""
    logs = np.log(lengths)
    columns = [np.ones(len(lengths)), lengths, np.square(lengths), logs, logs * logs]
    return np.stack(columns, axis=-1)


def lognormal_moments(mean: np.ndarray, log_variance: float) -> np.ndarray:
    """Return the expected moments of one segment under n log-normals, of shape (n, MOMENTS).

    A flat start fits every family to these. `mean` is that of d, and `log_variance` that of log d.
    """
    log_mean = np.log(mean) - log_variance / 2
    mean_square = mean**2 * np.exp(log_variance)
    mean_log_square = log_mean**2 + log_variance
    return np.stack([np.ones_like(mean), mean, mean_square, log_mean, mean_log_square], axis=1)


@dataclass(frozen=True)
class DurationPrior:
    """What Bayesian training assumes about n duration distributions before it sees their data.

    Attributes:
        centers: The parameters that each prior is centred on, (n, 2).
        segments: How many observed segments a prior is worth.
        variance_floor: The least variance of d, as in `DurationFamily.estimate`.
    """

    centers: np.ndarray
    segments: float
    variance_floor: float


@dataclass(frozen=True)
class BayesEstimate:
    """The posteriors of n duration distributions, in the form that a model scores with.

    Attributes:
        parameters: Ordinary parameters of the family, (n, 2).
        complexity: What all the parameters add to the free energy; see `conjugates.complexity`.
        offsets: A constant to add to each log p(d), (n,).
        degrees: Degrees of freedom for `DurationFamily.predictive_log_density`, (n,), or 0.
    """

    parameters: np.ndarray
    complexity: float
    offsets: np.ndarray | float = 0.0
    degrees: np.ndarray | float = 0.0


class DurationFamily(ABC):
    """A parametric family of duration distributions, such as the Gaussian or the gamma.

    A subclass must implement `estimate`, `log_likelihood`, `mean_and_deviation` and `stretch`.
    Everything else has a default that is built on those four, and may be overridden where the
    family can do better. An instance has no state: its methods take the parameters of many
    distributions at once, perhaps of none, and must not change their arguments.

    Attributes:
        parameter_count: The number of free parameters, 1 or 2, which the MDL criterion charges for
            when it splits a duration tree. A family with one leaves its second parameter at 0.
    """

    parameter_count = 2

    @abstractmethod
    def estimate(self, moments: np.ndarray, variance_floor: float) -> np.ndarray:
        """Return the maximum-likelihood parameters, of shape (..., 2).

        Where the moments do not determine that estimate, matching the mean and the variance will
        do, though EM is then no longer sure to raise the likelihood at each step.

        Args:
            moments: Of shape (..., MOMENTS), with a positive count. There may be no leading axis.
            variance_floor: The least variance of d, in frames squared. All of a state's segments
                may be equally long, even one frame, and the result must still have a variance.
        """

    @abstractmethod
    def log_likelihood(self, parameters: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Return Σ log p(d) over the segments that `moments` sum up.

        The leading axes of `parameters`, (..., 2), and `moments`, (..., MOMENTS), broadcast against
        each other and give the result's shape. A term of log p(d) that does not depend on the
        parameters may be left out if the moments cannot express it. Override `log_density` to put
        it back, as the Poisson family does.
        """

    @abstractmethod
    def mean_and_deviation(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation of d, each of shape (...,).

        A model in which either is not positive and finite is refused when it is loaded.
        """

    @abstractmethod
    def stretch(self, parameters: np.ndarray, factor: float) -> np.ndarray:
        """Return the parameters, (n, 2), for speech that takes `factor` times as long.

        The mean should grow by that factor, and so should the deviation if the family allows it.
        The rows of pauses are passed too. They hold a mean and a 0, and their result is not used.
        """

    def log_density(self, parameters: np.ndarray, longest: int) -> np.ndarray:
        """Return log p(d) for d = 1, ..., longest, of shape (n, longest). Parameters are (n, 2)."""
        lengths = np.arange(1.0, longest + 1)
        return self.log_likelihood(parameters[:, None, :], moments_of(lengths))

    def central_range(self, parameters: np.ndarray, sigmas: float) -> np.ndarray:
        """Return the lower and upper end of the likely durations, unrounded, of shape (n, 2).

        The default is the mean ± `sigmas` standard deviations. A skewed family does better to
        return the two quantiles that ±`sigmas` have under a standard Gaussian.
        """
        mean, deviation = self.mean_and_deviation(parameters)
        return mean[:, None] + np.array([-sigmas, sigmas]) * deviation[:, None]

    def bounds(self, parameters: np.ndarray, sigmas: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the shortest and the longest duration that a search allows, each of shape (n,).

        These are the ends of `central_range` in whole frames. Override that method, not this one.
        """
        ends = np.rint(self.central_range(parameters, sigmas))
        shortest, longest = np.clip(ends, 1, MAX_FRAMES).astype(np.int64).T
        return shortest, longest

    # The remaining methods serve only `training.criterion=bayes` and `tree.criterion=cv`.

    def bayes_estimate(
        self, moments: np.ndarray, prior: DurationPrior, beta: float, *, predictive: bool
    ) -> BayesEstimate:
        """Return the posteriors of n distributions, for the M-step of variational Bayes.

        The default is a maximum a posteriori estimate: it adds to the data `prior.segments`
        imaginary segments that follow the prior's centre. Tempering does not move that maximum.
        A family that has a conjugate prior should override this with its full posterior.

        Args:
            moments: Of shape (n, MOMENTS). A count may be 0.
            prior: The prior of each distribution.
            beta: The inverse temperature of annealing, by which the posterior is tempered.
            predictive: Whether the result is to score by log E[p(d)], for recognition, instead of
                by E[log p(d)], as the E-step must.
        """
        log_p = self.log_density(prior.centers, MAX_FRAMES)
        probabilities = np.exp(log_p - np.logaddexp.reduce(log_p, axis=1, keepdims=True))
        prior_moments = prior.segments * probabilities @ moments_of(np.arange(1.0, MAX_FRAMES + 1))
        parameters = self.estimate(moments + prior_moments, prior.variance_floor)

        # The parameters cost as much as they fit the imaginary segments worse than the centre does.
        center_fit = self.log_likelihood(prior.centers, prior_moments)
        costs = center_fit - self.log_likelihood(parameters, prior_moments)
        return BayesEstimate(parameters=parameters, complexity=float(costs.sum()))

    def predictive_log_density(
        self, parameters: np.ndarray, degrees: np.ndarray, longest: int
    ) -> np.ndarray:
        """Return log p(d) like `log_density`, for a predictive estimate with `degrees` of freedom.

        Only a family whose `bayes_estimate` gives degrees of freedom needs to override this.
        """
        return self.log_density(parameters, longest)

    def log_evidence(
        self, moments: np.ndarray, pooled: np.ndarray, variance_floor: float
    ) -> np.ndarray:
        """Return the log marginal likelihood of the segments under a weak prior, of shape (...,).

        Cross-validated trees choose their splits by this. Terms that are sums over the segments,
        whatever the split, may be left out. The default treats the durations as log-normal, which
        resembles most families that are skewed to the right.

        Args:
            moments: Of shape (..., MOMENTS). They are differences, so rounding may have left a
                count a little below 0.
            pooled: The moments of all speech states together, (MOMENTS,), to centre the prior on.
            variance_floor: The least variance of that prior.
        """
        return normal_log_evidence(moments, pooled, variance_floor, (LOG_SUM, LOG_SQUARES))


def normal_log_evidence(
    moments: np.ndarray, pooled: np.ndarray, variance_floor: float, columns: tuple[int, int]
) -> np.ndarray:
    """Return `DurationFamily.log_evidence` for a Gaussian x, whose Σx and Σx² are in `columns`."""
    sum_column, squares_column = columns
    mean, mean_square = pooled[list(columns)] / max(pooled[COUNT], 1e-10)
    variance = np.maximum(mean_square - mean**2, variance_floor)
    prior = GaussGamma.around(mean, variance, BASE_PRIOR_COUNT, BASE_PRIOR_COUNT)

    count = np.maximum(moments[..., COUNT], 0)
    return prior.log_evidence(count, moments[..., sum_column], moments[..., squares_column])
