"""The criteria by which a tree's nodes are split, for output distributions and for durations.

The *MDL* criteria measure a node by its maximum log likelihood, and charge for each parameter that
a split adds. `clustering.py` gives the formula.

The *cross-validated* criteria are the Bayesian context clustering of Shiota, "Statistical models
based on multiple model structures for speech recognition", section 5.1.3. Each fold of a node's
data is scored by its marginal likelihood under the posterior of the other folds, which is

    log evidence(all folds) − log evidence(all but that fold).

A split only has to raise the sum of this over the folds, so no constant needs tuning.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...acoustic.statistics import split_statistics
from ...distributions.conjugates import BASE_PRIOR_COUNT, GaussGamma, bernoulli_log_evidence
from ...distributions.duration_family import COUNT, SQUARES
from ...distributions.durations import FAMILIES
from ..mstep.update import mean_and_variance, overall_variance

# Gives one number for each set of statistics, such as its log likelihood or its count.
NodeMeasure = Callable[[np.ndarray], np.ndarray]

# Keeps divisors and the arguments of logarithms above 0.
_EPSILON = 1e-10


@dataclass(frozen=True)
class SplitCriterion:
    """How the nodes of a tree are measured, and when one is split.

    Attributes:
        log_likelihood: Maps the statistics of n nodes, (n, ...), to their scores, (n,).
        count: Maps them likewise to their numbers of frames or of segments.
        penalty: A split must gain more than penalty · log(the count at the root).
        min_count: A split must leave at least this count on each side.
    """

    log_likelihood: NodeMeasure
    count: NodeMeasure
    penalty: float
    min_count: float


def output_criterion(floor: np.ndarray, weight: float, min_frames: float) -> SplitCriterion:
    """Return the MDL criterion for Gaussian statistics of shape (nodes, 2·dimension + 2).

    Args:
        floor: The least variance in each dimension.
        weight: The weight c of the penalty.
        min_frames: The least number of frames in a leaf.
    """
    # A split adds a mean and a variance in each dimension, which cost ½·log(count) each.
    return SplitCriterion(
        log_likelihood=partial(gaussian_log_likelihood, floor=floor),
        count=frame_count,
        penalty=weight * len(floor),
        min_count=min_frames,
    )


def duration_criterion(
    family: str, states: int, floor: float, weight: float, min_segments: float
) -> SplitCriterion:
    """Return the MDL criterion for duration moments of shape (nodes, states, MOMENTS).

    Args:
        family: The name of the duration family.
        states: The number of states in a phone. A leaf holds the durations of them all.
        floor: The least variance of a duration.
        weight: The weight c of the penalty.
        min_segments: The least number of occurrences of the phone in a leaf.
    """
    distribution = FAMILIES[family]

    def log_likelihood(moments: np.ndarray) -> np.ndarray:
        parameters = distribution.estimate(moments, floor)
        return distribution.log_likelihood(parameters, moments).sum(axis=-1)

    return SplitCriterion(
        log_likelihood=log_likelihood,
        count=_phone_count,
        penalty=weight * states * distribution.parameter_count / 2,
        min_count=min_segments,
    )


def cross_validated_outputs(statistics: np.ndarray, min_frames: float) -> SplitCriterion:
    """Return the cross-validated criterion for statistics of shape (nodes, folds, 2·dimension + 2).

    `statistics` are those of the whole stream, with any leading axes. They centre the base prior.
    """
    pooled = statistics.reshape(-1, statistics.shape[-1]).sum(axis=0)
    mean, _ = mean_and_variance(pooled)
    prior = GaussGamma.around(mean, overall_variance(pooled), BASE_PRIOR_COUNT, BASE_PRIOR_COUNT)
    has_absent_frames = bool(pooled[-1])

    def log_evidence(node_statistics: np.ndarray) -> np.ndarray:
        present, totals, squares, absent = split_statistics(node_statistics)
        counts = np.maximum(present, 0)[..., None]
        evidence = prior.log_evidence(counts, totals, squares).sum(axis=-1)
        if has_absent_frames:
            return evidence + bernoulli_log_evidence(present, absent)
        return evidence

    return _cross_validated(log_evidence, frame_count, min_frames)


def cross_validated_durations(
    family: str, moments: np.ndarray, variance_floor: float, min_segments: float
) -> SplitCriterion:
    """Return the cross-validated criterion for moments of shape (nodes, folds, states, MOMENTS).

    `moments` are those of all the contexts, with any leading axes. They centre the base prior.
    """
    distribution = FAMILIES[family]

    # A self-loop yields a count and a sum but no squares, so this leaves out the pauses.
    rows = moments.reshape(-1, moments.shape[-1])
    pooled = rows[rows[:, SQUARES] > 0].sum(axis=0)

    def log_evidence(node_moments: np.ndarray) -> np.ndarray:
        return distribution.log_evidence(node_moments, pooled, variance_floor).sum(axis=-1)

    return _cross_validated(log_evidence, _phone_count, min_segments)


def _cross_validated(
    log_evidence: NodeMeasure, count: NodeMeasure, min_count: float
) -> SplitCriterion:
    """Return a criterion for statistics of shape (nodes, folds, ...), from measures of one fold."""

    def held_out_log_likelihood(statistics: np.ndarray) -> np.ndarray:
        all_folds = statistics.sum(axis=1, keepdims=True)
        return (log_evidence(all_folds) - log_evidence(all_folds - statistics)).sum(axis=1)

    def total_count(statistics: np.ndarray) -> np.ndarray:
        return count(statistics).sum(axis=1)

    return SplitCriterion(
        log_likelihood=held_out_log_likelihood, count=total_count, penalty=0.0, min_count=min_count
    )


def gaussian_log_likelihood(statistics: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Return the log likelihood of the frames in each row of statistics, under their own Gaussian.

    Its variance is at least `floor`. In a multi-space stream, the result includes the likelihood of
    which frames have a value, under their own share of such frames.
    """
    present, _, _, absent = split_statistics(statistics)
    _, variance = mean_and_variance(statistics)
    floored = np.maximum(variance, floor)
    terms = np.log(2 * np.pi * floored) + variance / floored
    log_likelihood = -0.5 * present * terms.sum(axis=-1)

    if absent.any():
        frames = np.maximum(present + absent, _EPSILON)
        log_present = np.log(np.maximum(present / frames, _EPSILON))
        log_absent = np.log(np.maximum(absent / frames, _EPSILON))
        log_likelihood += present * log_present + absent * log_absent
    return log_likelihood


def frame_count(statistics: np.ndarray) -> np.ndarray:
    """Return the number of frames in each row of Gaussian statistics, with or without a value."""
    present, _, _, absent = split_statistics(statistics)
    return present + absent


def _phone_count(moments: np.ndarray) -> np.ndarray:
    """Return how often a phone occurs, which is the number of segments of its first state."""
    return moments[..., 0, COUNT]
