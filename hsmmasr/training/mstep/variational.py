"""The M-step of variational Bayes, from the same statistics as maximum likelihood.

An expected log density has the form of the density itself, plus a constant. So the result is an ordinary model,
and the kernels need not know how it was estimated.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...acoustic import durations as families
from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.durations import COUNT, LOG_SQUARES, LOG_SUM, SQUARES, SUM, Durations
from ...acoustic.special import digamma
from ...acoustic.statistics import split_statistics
from ...acoustic.streams import NO_GATE, FeatureStream, Mixtures
from ...config.settings import BayesSettings, Settings
from .conjugates import Dirichlet, Gamma, GaussGamma, complexity
from .update import update_pauses, with_monophones

Priors = dict[str, np.ndarray]


def make_priors(model: AcousticModel) -> Priors:
    """Priors centred on a model's present parameters, pooled one level up, to stay fixed until its structure changes.

    A lone Gaussian looks to the others of its tree; a mixture's component looks to its mixture.
    """
    priors = {}
    for index, stream in enumerate(model.streams):
        mixtures, roots = stream.mixtures, stream.tree.roots_of_leaves
        groups = np.where(mixtures.sizes > 1, roots.max() + 1 + np.arange(len(roots)), roots)[
            mixtures.owners
        ]
        weights = np.exp(
            mixtures.log_weights
            - np.maximum.reduceat(mixtures.log_weights, mixtures.first[:-1])[mixtures.owners]
        )
        priors[f"means{index}"] = _group_means(mixtures.means, groups, weights)
        priors[f"variances{index}"] = _group_means(mixtures.variances, groups, weights)
    roots = model.durations.tree.roots_of_leaves
    priors["durations"] = _group_means(model.durations.parameters, roots, np.ones(len(roots)))
    return priors


def _group_means(values: np.ndarray, groups: np.ndarray, weights: np.ndarray) -> np.ndarray:
    sums = np.stack([np.bincount(groups, weights * column) for column in values.T], axis=1)
    return sums[groups] / np.bincount(groups, weights)[groups, None]


@dataclass(frozen=True)
class Update:
    """`complexities` has each stream's cost to the free energy, and then that of the durations."""

    model: AcousticModel
    complexities: list[float]


def bayes_update(
    model: AcousticModel, sums: dict[str, np.ndarray], priors: Priors, settings: Settings, beta: float = 1.0,
    *, predictive: bool = False,
) -> Update:  # fmt: skip
    """A model that scores by the expected log likelihood, as the E-step must, or by the predictive distribution."""
    streams, costs = [], []
    for index, stream in enumerate(model.streams):
        centers = priors[f"means{index}"], priors[f"variances{index}"]
        prior = GaussGamma.around(
            *centers, settings.bayes.mean_frames, settings.bayes.variance_frames
        )
        mixtures, cost = _update_mixtures(
            stream, sums[f"stream{index}"], prior, settings.bayes, beta, predictive
        )
        streams.append(dataclasses.replace(stream, mixtures=mixtures))
        costs.append(cost)
    durations, cost = update_durations(
        model.durations, sums["durations"], priors["durations"], settings, beta, predictive
    )
    durations = with_monophones(durations, sums["durations"], settings.duration)
    return Update(
        AcousticModel(tuple(streams), durations, update_pauses(model, sums)), [*costs, cost]
    )


def _update_mixtures(
    stream: FeatureStream,
    statistics: np.ndarray,
    prior: GaussGamma,
    settings: BayesSettings,
    beta: float,
    predictive: bool,
) -> tuple[Mixtures, float]:
    old = stream.mixtures
    count, total, squares, absent = split_statistics(statistics)
    gaussians = prior.updated(count[:, None], total, squares).tempered(beta)
    counts, groups = count, old.owners
    if (
        stream.gate != NO_GATE
    ):  # the space without dimensions is one more entry of each leaf's Dirichlet
        counts, groups = (
            np.append(count, old.sum_by_leaf(absent)),
            np.append(groups, np.arange(len(old.sizes))),
        )
    weight_prior = Dirichlet(np.full(len(counts), settings.weight_count), groups)
    weights = Dirichlet(weight_prior.counts + counts, groups).tempered(beta)
    log_weights, log_absent = np.split(
        weights.log_mean if predictive else weights.mean_log, [len(count)]
    )
    log_absent = log_absent if len(log_absent) else old.log_absent
    if predictive:
        scales, degrees = gaussians.predictive
        mixtures = Mixtures(
            old.first, log_weights, gaussians.mean, scales, log_absent, degrees[:, 0]
        )
    else:
        log_weights = log_weights + stream.dimension * gaussians.correction[:, 0]
        mixtures = Mixtures(old.first, log_weights, gaussians.mean, gaussians.variance, log_absent)
    return mixtures, complexity(gaussians, prior, beta) + complexity(weights, weight_prior, beta)


def update_durations(
    old: Durations,
    moments: np.ndarray,
    centers: np.ndarray,
    settings: Settings,
    beta: float,
    predictive: bool = False,
) -> tuple[Durations, float]:
    parameters, offsets, degrees, cost = (
        old.parameters.copy(),
        np.zeros(len(moments)),
        np.zeros(len(moments)),
        0.0,
    )
    for family, rows in ((old.family, ~old.loops), ("geometric", old.loops)):
        if rows.any():
            fit = _fit_family(family, moments[rows], centers[rows], settings, beta, predictive)
            parameters[rows], offsets[rows], degrees[rows] = (
                np.stack(fit[:2], axis=1),
                fit[2],
                fit[3],
            )
            cost += fit[4]
    return dataclasses.replace(old, parameters=parameters, offsets=offsets, degrees=degrees), cost


def _fit_family(
    family: str,
    moments: np.ndarray,
    centers: np.ndarray,
    settings: Settings,
    beta: float,
    predictive: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """The two parameters, the constant to add to log p(d), Student's degrees of freedom or 0, and the complexity.

    Gaussian and log-normal durations have a Student predictive distribution; the others use the posterior mean.
    """
    count, total, strength = moments[:, COUNT], moments[:, SUM], settings.bayes.segments
    zero = np.zeros(len(count))
    if family in ("gaussian", "lognormal"):
        columns = (SUM, SQUARES) if family == "gaussian" else (LOG_SUM, LOG_SQUARES)
        prior = GaussGamma.around(centers[:, 0], centers[:, 1], strength, strength)
        posterior = prior.updated(count, *moments[:, columns].T).tempered(beta)
        # Durations are whole numbers, so a density could collapse onto one; no prior of fixed strength prevents that.
        floor = families.variance_floor_of(family, settings.duration.variance_floor)
        posterior = dataclasses.replace(
            posterior, rate=np.maximum(posterior.rate, floor * posterior.shape)
        )
        variance, degrees = posterior.predictive if predictive else (posterior.variance, zero)
        offsets = zero if predictive else posterior.correction
        return posterior.mean, variance, offsets, degrees, complexity(posterior, prior, beta)
    if family == "geometric":
        groups = np.tile(np.arange(len(count)), 2)
        beta_prior = Dirichlet(1 + strength * np.append(centers[:, 0] - 1, 1 + zero), groups)
        transitions = Dirichlet(
            beta_prior.counts + np.append(np.maximum(total - count, 0), count), groups
        ).tempered(beta)
        stay, leave = np.split(transitions.log_mean if predictive else transitions.mean_log, 2)
        return (
            -1 / np.expm1(stay),
            zero,
            leave - np.log(-np.expm1(stay)),
            zero,
            complexity(transitions, beta_prior, beta),
        )
    if family == "poisson":
        rate_prior = Gamma(1 + strength * centers[:, 0], strength + zero)
        rate = Gamma(rate_prior.shape + np.maximum(total - count, 0), strength + count).tempered(
            beta
        )
        value = rate.mean if predictive else np.exp(rate.mean_log)
        return value, zero, value - rate.mean, zero, complexity(rate, rate_prior, beta)
    # A gamma's shape has no convenient conjugate prior. Its rate is inferred, and the shape is found by bisection
    # where the free energy is flat: ψ(shape) = E[log rate] + mean log d.
    rate_prior = Gamma(1 + strength * centers[:, 0], strength * centers[:, 0] * centers[:, 1])
    low, high = (
        zero + 0.1,
        zero + 1 / families.variance_floor_of(family, settings.duration.variance_floor),
    )
    for _ in range(30):
        shape = np.where(count > 1e-6, np.sqrt(low * high), centers[:, 0])
        rate = Gamma(rate_prior.shape + count * shape, rate_prior.rate + total).tempered(beta)
        rising = count * (rate.mean_log - digamma(shape)) + moments[:, LOG_SUM] > 0
        low, high = np.where(rising, shape, low), np.where(rising, high, shape)
    offsets = zero if predictive else shape * (rate.mean_log - np.log(rate.mean))
    return shape, 1 / rate.mean, offsets, zero, complexity(rate, rate_prior, beta)
