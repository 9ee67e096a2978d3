"""Conjugate priors and posteriors for variational Bayes.

A Gaussian's mean and precision have a Gauss-gamma distribution, a rate has a gamma distribution,
and a set of probabilities has a Dirichlet distribution. One object holds many distributions, and
its methods work element by element.

`tempered(β)` returns the distribution raised to the power β and renormalised. That is the posterior
of annealed variational Bayes (Shiota, Eq. 5.9).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .special import digamma, log_gamma

# The observations that the base prior of cross-validation is worth. That prior is only there to
# keep the distribution proper at a tree node whose data all lie in one fold.
BASE_PRIOR_COUNT = 1.0


@dataclass(frozen=True)
class Gamma:
    """The distribution of a positive x with density proportional to x^(shape − 1)·exp(−rate·x)."""

    shape: np.ndarray
    rate: np.ndarray

    def tempered(self, beta: float) -> Gamma:
        """Return this distribution raised to the power `beta` and renormalised."""
        return Gamma(shape=beta * (self.shape - 1) + 1, rate=beta * self.rate)

    @property
    def mean(self) -> np.ndarray:
        """The expectation E[x]."""
        return self.shape / self.rate

    @property
    def mean_log(self) -> np.ndarray:
        """The expectation E[log x]."""
        return digamma(self.shape) - np.log(self.rate)

    def expected_log(self, other: Gamma) -> np.ndarray:
        """Return E[log other(x)] for x drawn from this distribution."""
        normalizer = other.shape * np.log(other.rate) - log_gamma(other.shape)
        return normalizer + (other.shape - 1) * self.mean_log - other.rate * self.mean


@dataclass(frozen=True)
class GaussGamma:
    """The joint distribution of a Gaussian's precision λ and its mean μ.

    λ ~ Gamma(shape, rate), and μ ~ N(mean, 1 / (count·λ)).
    """

    count: np.ndarray
    mean: np.ndarray
    shape: np.ndarray
    rate: np.ndarray

    @classmethod
    def around(
        cls, mean: np.ndarray, variance: np.ndarray, mean_count: float, variance_count: float
    ) -> GaussGamma:
        """Return a prior centred on a mean and a variance, worth so many observations of each."""
        return cls(
            count=np.array(mean_count),
            mean=mean,
            shape=np.array(variance_count / 2),
            rate=variance * variance_count / 2,
        )

    def updated(self, count: np.ndarray, total: np.ndarray, squares: np.ndarray) -> GaussGamma:
        """Return the posterior after observations whose sums of 1, x and x² are given."""
        posterior_count = self.count + count
        posterior_mean = (self.count * self.mean + total) / posterior_count
        scatter = squares + self.count * self.mean**2 - posterior_count * posterior_mean**2
        return GaussGamma(
            count=posterior_count,
            mean=posterior_mean,
            shape=self.shape + count / 2,
            rate=self.rate + np.maximum(scatter, 0) / 2,
        )

    def tempered(self, beta: float) -> GaussGamma:
        """Return this distribution raised to the power `beta` and renormalised."""
        return GaussGamma(
            count=beta * self.count,
            mean=self.mean,
            shape=beta * (self.shape - 0.5) + 0.5,
            rate=beta * self.rate,
        )

    @property
    def variance(self) -> np.ndarray:
        """The variance that goes with the expected precision, 1 / E[λ]."""
        return self.rate / self.shape

    @property
    def correction(self) -> np.ndarray:
        """The constant c for which E[log N(x | μ, λ)] = log N(x | mean, variance) + c."""
        return 0.5 * (digamma(self.shape) - np.log(self.shape) - 1 / self.count)

    @property
    def predictive(self) -> tuple[np.ndarray, np.ndarray]:
        """The squared scale and the degrees of freedom of a new observation's Student t."""
        return self.variance * (1 + 1 / self.count), 2 * self.shape

    def expected_log(self, other: GaussGamma) -> np.ndarray:
        """Return E[log other(μ, λ)] for μ and λ drawn from this distribution."""
        precision = Gamma(self.shape, self.rate)
        precision_term = precision.expected_log(Gamma(other.shape, other.rate))

        # This is E[λ·(μ − other.mean)²].
        distance = 1 / self.count + precision.mean * (self.mean - other.mean) ** 2
        normalizer = np.log(other.count / (2 * np.pi)) + precision.mean_log
        mean_term = 0.5 * (normalizer - other.count * distance)
        return mean_term + precision_term

    def log_evidence(self, count: np.ndarray, total: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """Return the log marginal likelihood of observations with these sums of 1, x and x²."""
        posterior = self.updated(count, total, squares)
        return (
            0.5 * (np.log(self.count / posterior.count) - count * np.log(2 * np.pi))
            + log_gamma(posterior.shape)
            - log_gamma(self.shape)
            + self.shape * np.log(self.rate)
            - posterior.shape * np.log(posterior.rate)
        )


@dataclass(frozen=True)
class Dirichlet:
    """Several Dirichlet distributions over probabilities p, which may differ in size.

    Attributes:
        counts: The concentration parameter of each entry, (entries,).
        groups: The distribution that each entry belongs to, (entries,).
    """

    counts: np.ndarray
    groups: np.ndarray

    def tempered(self, beta: float) -> Dirichlet:
        """Return these distributions raised to the power `beta` and renormalised."""
        return Dirichlet(beta * (self.counts - 1) + 1, self.groups)

    @property
    def totals(self) -> np.ndarray:
        """The sum of each distribution's counts, (distributions,)."""
        return np.bincount(self.groups, self.counts)

    @property
    def log_mean(self) -> np.ndarray:
        """The value of log E[p] for each entry, which is its predictive log probability."""
        return np.log(self.counts / self.totals[self.groups])

    @property
    def mean_log(self) -> np.ndarray:
        """The value of E[log p] for each entry, which is what the E-step scores by."""
        return digamma(self.counts) - digamma(self.totals)[self.groups]

    def expected_log(self, other: Dirichlet) -> np.ndarray:
        """Return E[log other(p)] for p drawn from each distribution, of shape (distributions,)."""
        entry_terms = (other.counts - 1) * self.mean_log - log_gamma(other.counts)
        return log_gamma(other.totals) + np.bincount(self.groups, entry_terms)


_Conjugate = TypeVar("_Conjugate", Gamma, GaussGamma, Dirichlet)


def complexity(posterior: _Conjugate, prior: _Conjugate, beta: float) -> float:
    """Return what the parameters add to the free energy: E[log posterior] / β − E[log prior].

    At β = 1 this is the Kullback-Leibler divergence of the posterior from the prior.
    """
    costs = posterior.expected_log(posterior) / beta - posterior.expected_log(prior)
    return float(costs.sum())


def bernoulli_log_evidence(successes: np.ndarray, failures: np.ndarray) -> np.ndarray:
    """Return the log marginal likelihood of a sequence of binary outcomes under a uniform prior."""
    successes = np.maximum(successes, 0) + 1
    failures = np.maximum(failures, 0) + 1
    return log_gamma(successes) + log_gamma(failures) - log_gamma(successes + failures)
