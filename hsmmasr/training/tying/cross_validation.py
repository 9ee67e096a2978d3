"""Bayesian context clustering with cross-validated priors (Shiota, section 5.1.3).

Each fold of a node's data is scored by its marginal likelihood under the posterior of the other folds, which is
evidence(all) − evidence(all but that fold). A split must raise the sum over folds: no constant needs tuning.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...acoustic.durations import COUNT, LOG_SQUARES, LOG_SUM, SQUARES, SUM
from ...acoustic.special import log_gamma
from ...acoustic.statistics import split_statistics
from ..mstep.conjugates import GaussGamma
from ..mstep.update import mean_and_variance, overall_variance
from .clustering import Criterion
from .questions import LogLikelihood

# Only there to keep a node that one fold has to itself proper: worth a single observation.
_BASE_COUNT = 1.0


def _criterion(
    evidence: LogLikelihood, count: Callable[[np.ndarray], np.ndarray], least: float
) -> Criterion:
    """Statistics are (candidates, folds, ...)."""

    def held_out(statistics: np.ndarray) -> np.ndarray:
        whole = statistics.sum(axis=1, keepdims=True)
        return (evidence(whole) - evidence(whole - statistics)).sum(axis=1)

    return Criterion(held_out, lambda statistics: count(statistics).sum(axis=1), 0.0, least)


def _beta_evidence(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    first, second = np.maximum(first, 0) + 1, np.maximum(second, 0) + 1
    return log_gamma(first) + log_gamma(second) - log_gamma(first + second)


def cross_validated_outputs(statistics: np.ndarray, min_frames: float) -> Criterion:
    """`statistics` are the whole stream's, in any shape."""
    pooled = statistics.reshape(-1, statistics.shape[-1]).sum(axis=0)
    base = GaussGamma.around(
        mean_and_variance(pooled)[0], overall_variance(pooled), _BASE_COUNT, _BASE_COUNT
    )

    def evidence(sums: np.ndarray) -> np.ndarray:
        present, total, squares, absent = split_statistics(sums)
        gaussian = base.log_evidence(np.maximum(present, 0)[..., None], total, squares).sum(axis=-1)
        return gaussian + _beta_evidence(present, absent) if pooled[-1] else gaussian

    return _criterion(evidence, lambda sums: sums[..., 0] + sums[..., -1], min_frames)


def cross_validated_durations(
    family: str, moments: np.ndarray, variance_floor: float, min_segments: float
) -> Criterion:
    """Statistics are (candidates, folds, states, MOMENTS). Gamma durations are judged as the similar log-normal."""
    columns = [SUM, SQUARES] if family == "gaussian" else [LOG_SUM, LOG_SQUARES]
    rows = moments.reshape(-1, moments.shape[-1])
    pooled = rows[rows[:, SQUARES] > 0].sum(axis=0)
    mean, square = pooled[columns] / max(pooled[COUNT], 1e-10)
    base = GaussGamma.around(
        mean, np.maximum(square - mean**2, variance_floor), _BASE_COUNT, _BASE_COUNT
    )

    def evidence(sums: np.ndarray) -> np.ndarray:
        count = np.maximum(sums[..., COUNT], 0)
        stays = np.maximum(sums[..., SUM] - count, 0)
        if family == "geometric":
            return _beta_evidence(stays, count).sum(axis=-1)
        if family == "poisson":
            return (log_gamma(stays + 1) - (stays + 1) * np.log(count + _BASE_COUNT)).sum(axis=-1)
        return base.log_evidence(count, sums[..., columns[0]], sums[..., columns[1]]).sum(axis=-1)

    return _criterion(evidence, lambda sums: sums[..., 0, COUNT], min_segments)
