"""The M-step of variational Bayes, from the same statistics as that of maximum likelihood.

An expected log density has the form of the density itself, plus a constant. The result is therefore
an ordinary model, and the kernels need not know how it was estimated.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.durations import Durations
from ...acoustic.statistics import split_statistics
from ...acoustic.streams import NO_GATE, FeatureStream, Mixtures
from ...config.settings import BayesSettings, Settings
from ...distributions.conjugates import Dirichlet, GaussGamma, complexity
from ...distributions.duration_family import DurationPrior
from .update import update_monophone_durations, update_pause_probability

# The centres of a model's priors. "means{k}" and "variances{k}" are shaped like those of stream k,
# and "durations" like the duration parameters.
Priors = dict[str, np.ndarray]


@dataclass(frozen=True)
class BayesUpdate:
    """The result of a Bayesian M-step.

    Attributes:
        model: The new model.
        complexities: What each stream adds to the free energy, and then what the durations add.
    """

    model: AcousticModel
    complexities: list[float]


def make_priors(model: AcousticModel) -> Priors:
    """Return priors that are centred on the model's present parameters, pooled one level up.

    The prior of a single Gaussian is the mean of those in its tree, and that of a mixture's
    component is the mean of its mixture. The priors are to stay fixed until the model's structure
    changes.
    """
    priors = {}
    for index, stream in enumerate(model.streams):
        mixtures = stream.mixtures
        owners = mixtures.owners

        # A group is a tree or a mixture. The mixtures are numbered after the trees.
        roots = stream.tree.roots_of_leaves
        mixture_groups = roots.max() + 1 + np.arange(len(roots))
        groups = np.where(mixtures.sizes > 1, mixture_groups, roots)[owners]

        weights = np.exp(mixtures.log_weights - mixtures.max_by_leaf(mixtures.log_weights)[owners])
        priors[f"means{index}"] = _group_means(mixtures.means, groups, weights)
        priors[f"variances{index}"] = _group_means(mixtures.variances, groups, weights)

    roots = model.durations.tree.roots_of_leaves
    priors["durations"] = _group_means(model.durations.parameters, roots, np.ones(len(roots)))
    return priors


def _group_means(values: np.ndarray, groups: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return `values` with each row replaced by the weighted mean of the rows in its group."""
    sums = np.stack([np.bincount(groups, weights * column) for column in values.T], axis=1)
    return sums[groups] / np.bincount(groups, weights)[groups, None]


def bayes_update(
    model: AcousticModel,
    sums: dict[str, np.ndarray],
    priors: Priors,
    settings: Settings,
    beta: float = 1.0,
    *,
    predictive: bool = False,
) -> BayesUpdate:
    """Update the posteriors of all parameters, and return them as an ordinary model.

    Args:
        model: The model that the E-step used.
        sums: The E-step's statistics.
        priors: The priors' centres, from `make_priors`.
        settings: These give the priors' strengths.
        beta: The inverse temperature of annealing.
        predictive: Whether the model is to score by the predictive distribution, for recognition,
            instead of by the expected log likelihood, as the E-step must.
    """
    streams = []
    complexities = []
    for index, stream in enumerate(model.streams):
        prior = GaussGamma.around(
            mean=priors[f"means{index}"],
            variance=priors[f"variances{index}"],
            mean_count=settings.bayes.mean_frames,
            variance_count=settings.bayes.variance_frames,
        )
        mixtures, cost = _update_mixtures(
            stream, sums[f"stream{index}"], prior, settings.bayes, beta, predictive=predictive
        )
        streams.append(dataclasses.replace(stream, mixtures=mixtures))
        complexities.append(cost)

    moments = sums["durations"]
    durations, cost = _update_durations(
        model.durations, moments, priors["durations"], settings, beta, predictive=predictive
    )
    complexities.append(cost)

    updated = AcousticModel(
        streams=tuple(streams),
        durations=update_monophone_durations(durations, moments, settings.duration),
        pause_probability=update_pause_probability(model, sums),
    )
    return BayesUpdate(updated, complexities)


def _update_mixtures(
    stream: FeatureStream,
    statistics: np.ndarray,
    prior: GaussGamma,
    settings: BayesSettings,
    beta: float,
    *,
    predictive: bool,
) -> tuple[Mixtures, float]:
    """Return a stream's new mixtures, and what their parameters add to the free energy."""
    old = stream.mixtures
    counts, totals, squares, absent = split_statistics(statistics)
    gaussians = prior.updated(counts[:, None], totals, squares).tempered(beta)

    # Each leaf's weights have one Dirichlet distribution. In a multi-space stream, the space
    # without dimensions is one more of its entries.
    is_multi_space = stream.gate != NO_GATE
    entry_counts = counts
    entry_leaves = old.owners
    if is_multi_space:
        entry_counts = np.append(entry_counts, old.sum_by_leaf(absent))
        entry_leaves = np.append(entry_leaves, np.arange(len(old.sizes)))
    weight_prior = Dirichlet(np.full(len(entry_counts), settings.weight_count), entry_leaves)
    weights = Dirichlet(weight_prior.counts + entry_counts, entry_leaves).tempered(beta)

    entry_log_weights = weights.log_mean if predictive else weights.mean_log
    log_weights = entry_log_weights[: len(counts)]
    log_absent = entry_log_weights[len(counts) :] if is_multi_space else old.log_absent

    if predictive:
        variances, degrees = gaussians.predictive
        degrees = degrees[:, 0]
    else:
        # The expected log density is a Gaussian's plus a constant, which joins the log weight.
        variances = gaussians.variance
        degrees = np.zeros(0)
        log_weights = log_weights + stream.dimension * gaussians.correction[:, 0]

    mixtures = Mixtures(
        first=old.first,
        log_weights=log_weights,
        means=gaussians.mean,
        variances=variances,
        log_absent=log_absent,
        degrees=degrees,
    )
    return mixtures, complexity(gaussians, prior, beta) + complexity(weights, weight_prior, beta)


def _update_durations(
    durations: Durations,
    moments: np.ndarray,
    centers: np.ndarray,
    settings: Settings,
    beta: float,
    *,
    predictive: bool,
) -> tuple[Durations, float]:
    """Return the new durations, and what their parameters add to the free energy."""
    parameters = durations.parameters.copy()
    offsets = np.zeros(len(moments))
    degrees = np.zeros(len(moments))
    cost = 0.0

    for family, leaves in durations.leaves_by_family():
        if not leaves.any():
            continue
        prior = DurationPrior(
            centers=centers[leaves],
            segments=settings.bayes.segments,
            variance_floor=settings.duration.variance_floor,
        )
        estimate = family.bayes_estimate(moments[leaves], prior, beta, predictive=predictive)
        parameters[leaves] = estimate.parameters
        offsets[leaves] = estimate.offsets
        degrees[leaves] = estimate.degrees
        cost += estimate.complexity

    updated = dataclasses.replace(
        durations, parameters=parameters, offsets=offsets, degrees=degrees
    )
    return updated, cost
