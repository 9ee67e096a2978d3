"""Conjugate posteriors for variational Bayes: Gauss-gamma for Gaussians, and Dirichlet for probabilities.

Everything is elementwise over leading axes. `tempered(β)` is the distribution raised to the power β and
renormalised, which is the posterior of annealed variational Bayes (Shiota, Eq. 5.9).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...acoustic.special import digamma, log_gamma


@dataclass(frozen=True)
class Gamma:
    shape: np.ndarray
    rate: np.ndarray

    def tempered(self, beta: float) -> Gamma:
        return Gamma(beta * (self.shape - 1) + 1, beta * self.rate)

    @property
    def mean(self) -> np.ndarray:
        return self.shape / self.rate

    @property
    def mean_log(self) -> np.ndarray:
        return digamma(self.shape) - np.log(self.rate)

    def expected_log(self, other: Gamma) -> np.ndarray:
        """E[log other(x)] for x drawn from this distribution."""
        normalizer = other.shape * np.log(other.rate) - log_gamma(other.shape)
        return normalizer + (other.shape - 1) * self.mean_log - other.rate * self.mean


@dataclass(frozen=True)
class GaussGamma:
    """precision λ ~ Gamma(shape, rate), and mean ~ N(mean, 1 / (count·λ))."""

    count: np.ndarray
    mean: np.ndarray
    shape: np.ndarray
    rate: np.ndarray

    @classmethod
    def around(
        cls, mean: np.ndarray, variance: np.ndarray, mean_count: float, variance_count: float
    ) -> GaussGamma:
        """A prior worth so many observations of the mean and of the variance."""
        return cls(
            np.array(mean_count), mean, np.array(variance_count / 2), variance * variance_count / 2
        )

    def updated(self, count: np.ndarray, total: np.ndarray, squares: np.ndarray) -> GaussGamma:
        weight = self.count + count
        mean = (self.count * self.mean + total) / weight
        scatter = np.maximum(squares + self.count * self.mean**2 - weight * mean**2, 0)
        return GaussGamma(weight, mean, self.shape + count / 2, self.rate + scatter / 2)

    def tempered(self, beta: float) -> GaussGamma:
        return GaussGamma(
            beta * self.count, self.mean, beta * (self.shape - 0.5) + 0.5, beta * self.rate
        )

    @property
    def variance(self) -> np.ndarray:
        return self.rate / self.shape

    @property
    def correction(self) -> np.ndarray:
        """E[log N(x | μ, λ)] = log N(x | mean, variance) + correction."""
        return 0.5 * (digamma(self.shape) - np.log(self.shape) - 1 / self.count)

    @property
    def predictive(self) -> tuple[np.ndarray, np.ndarray]:
        """The squared scale and the degrees of freedom of the Student t that a new observation follows."""
        return self.variance * (1 + 1 / self.count), 2 * self.shape

    def expected_log(self, other: GaussGamma) -> np.ndarray:
        precision = Gamma(self.shape, self.rate)
        spread = 1 / self.count + precision.mean * (self.mean - other.mean) ** 2
        of_mean = 0.5 * (
            np.log(other.count / (2 * np.pi)) + precision.mean_log - other.count * spread
        )
        return of_mean + precision.expected_log(Gamma(other.shape, other.rate))

    def log_evidence(self, count: np.ndarray, total: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """The log marginal likelihood of observations with these sums, under this prior."""
        after = self.updated(count, total, squares)
        constant = 0.5 * (np.log(self.count / after.count) - count * np.log(2 * np.pi))
        constant = constant + log_gamma(after.shape) - log_gamma(self.shape)
        return constant + self.shape * np.log(self.rate) - after.shape * np.log(after.rate)


@dataclass(frozen=True)
class Dirichlet:
    """Several at once: entry k belongs to distribution groups[k]."""

    counts: np.ndarray
    groups: np.ndarray

    def tempered(self, beta: float) -> Dirichlet:
        return Dirichlet(beta * (self.counts - 1) + 1, self.groups)

    @property
    def totals(self) -> np.ndarray:
        return np.bincount(self.groups, self.counts)

    @property
    def log_mean(self) -> np.ndarray:
        return np.log(self.counts / self.totals[self.groups])

    @property
    def mean_log(self) -> np.ndarray:
        return digamma(self.counts) - digamma(self.totals)[self.groups]

    def expected_log(self, other: Dirichlet) -> np.ndarray:
        return log_gamma(other.totals) + np.bincount(
            self.groups, (other.counts - 1) * self.mean_log - log_gamma(other.counts)
        )


def complexity(
    posterior: Gamma | GaussGamma | Dirichlet, prior: Gamma | GaussGamma | Dirichlet, beta: float
) -> float:
    """What the parameters cost the free energy: E[log posterior] / β − E[log prior]. At β = 1, the KL divergence."""
    return float((posterior.expected_log(posterior) / beta - posterior.expected_log(prior)).sum())  # type: ignore[arg-type]
