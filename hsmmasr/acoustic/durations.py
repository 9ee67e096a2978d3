"""State durations, in frames. A family only says how to estimate two parameters and how to fill a table.

| Family    | Parameters                 | Range for a bound of k                         |
|-----------|----------------------------|------------------------------------------------|
| gaussian  | mean, variance             | mean ± kσ                                      |
| lognormal | mean and variance of log d | exp(mean ± kσ)                                 |
| gamma     | shape, scale               | the quantiles that ±kσ have under a Gaussian   |
| poisson   | rate of d − 1              | the same                                       |
| geometric | mean                       | none: a self-loop with probability 1 − 1/mean  |

Continuous families are evaluated at whole frames and not renormalised, as in Oura et al.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..lexicon.phones import FIRST_SPEECH
from .special import digamma, log_gamma, trigamma
from .tree import Forest

# Columns of duration statistics: sums over segments of 1, d, d², log d and (log d)².
COUNT, SUM, SQUARES, LOG_SUM, LOG_SQUARES = range(5)
MOMENTS = 5
MAX_FRAMES = 1000
_MIN_MEAN = 1.01


def moments_of(lengths: np.ndarray) -> np.ndarray:
    """(n,) durations -> (n, MOMENTS) statistics."""
    logs = np.log(lengths)
    return np.stack(
        [np.ones(len(lengths)), lengths, np.square(lengths), logs, logs * logs], axis=-1
    )


def variance_floor_of(family: str, floor: float) -> float:
    """The floor on log d matches that on d at three frames. It is a constant so that EM stays monotonic."""
    return floor if family == "gaussian" else floor / 9


def estimate(family: str, moments: np.ndarray, variance_floor: float) -> np.ndarray:
    """Maximum-likelihood parameters, (..., 2), from statistics (..., MOMENTS) with a positive count."""
    _, mean, square, log_mean, log_square = np.moveaxis(moments / moments[..., :1], -1, 0)
    relative_floor = variance_floor_of("lognormal", variance_floor)
    if family == "gaussian":
        return np.stack([mean, np.maximum(square - mean**2, variance_floor)], axis=-1)
    if family == "lognormal":
        return np.stack([log_mean, np.maximum(log_square - log_mean**2, relative_floor)], axis=-1)
    if family == "gamma":
        shape = np.minimum(
            _gamma_shape(np.maximum(np.log(mean) - log_mean, 1e-6)), 1 / relative_floor
        )
        return np.stack([shape, mean / shape], axis=-1)
    return np.stack(
        [np.maximum(mean, _MIN_MEAN) - (family == "poisson"), np.zeros_like(mean)], axis=-1
    )


def _gamma_shape(gap: np.ndarray) -> np.ndarray:
    """Solve log k − ψ(k) = gap: a closed-form start, then Newton's method."""
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(2):
        shape = shape - (np.log(shape) - digamma(shape) - gap) / (1 / shape - trigamma(shape))
    return shape


def log_likelihood(family: str, parameters: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Σ log p(d) over the segments behind `moments`. Poisson's Σ log (d − 1)! is left out: no model changes it."""
    count, total, squares, log_total, log_squares = np.moveaxis(moments, -1, 0)
    a, b = parameters[..., 0], parameters[..., 1]
    if family == "gaussian":
        return -0.5 * (
            count * np.log(2 * np.pi * b) + (squares - 2 * a * total + count * a * a) / b
        )
    if family == "lognormal":
        return (
            -0.5
            * (
                count * np.log(2 * np.pi * b)
                + (log_squares - 2 * a * log_total + count * a * a) / b
            )
            - log_total
        )
    if family == "gamma":
        return (a - 1) * log_total - total / b - count * (a * np.log(b) + log_gamma(a))
    if family == "poisson":
        return (total - count) * np.log(a) - count * a
    return (total - count) * np.log1p(-1 / a) - count * np.log(a)


def log_density(family: str, parameters: np.ndarray, longest: int) -> np.ndarray:
    """(n, 2) parameters -> (n, longest) values of log p(d) for d = 1 .. longest."""
    lengths = np.arange(1.0, longest + 1)
    density = log_likelihood(family, parameters[:, None, :], moments_of(lengths))
    return density - log_gamma(lengths) if family == "poisson" else density


def mean_and_deviation(family: str, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b = parameters[..., 0], parameters[..., 1]
    if family == "lognormal":
        return np.exp(a + b / 2), np.exp(a + b / 2) * np.sqrt(np.expm1(b))
    if family == "gamma":
        return a * b, np.sqrt(a) * b
    if family == "poisson":
        return a + 1, np.sqrt(a)
    return a, np.sqrt(b if family == "gaussian" else a * (a - 1))


def _stretched(family: str, parameters: np.ndarray, factor: float) -> np.ndarray:
    a, b = parameters.T
    if family == "gaussian":
        return np.stack([a * factor, b * factor**2], axis=1)
    if family in ("lognormal", "gamma"):
        return np.stack(
            [a + np.log(factor), b] if family == "lognormal" else [a, b * factor], axis=1
        )
    shift = float(family == "poisson")
    return np.stack([np.maximum((a + shift) * factor, _MIN_MEAN) - shift, b], axis=1)


def _student_log_density(
    family: str, parameters: np.ndarray, degrees: np.ndarray, longest: int
) -> np.ndarray:
    lengths, half = np.arange(1.0, longest + 1), degrees[:, None] / 2
    values, jacobian = (lengths, 0) if family == "gaussian" else (np.log(lengths), np.log(lengths))
    spread = 2 * half * parameters[:, 1:]
    constant = log_gamma(half + 0.5) - log_gamma(half) - 0.5 * np.log(np.pi * spread)
    return constant - (half + 0.5) * np.log1p((values - parameters[:, :1]) ** 2 / spread) - jacobian


def bounds(family: str, parameters: np.ndarray, sigmas: float) -> tuple[np.ndarray, np.ndarray]:
    """The shortest and longest duration allowed: the ends of the range, rounded to whole frames."""
    a, b = parameters[:, :1], parameters[:, 1:]
    z = np.array([-sigmas, sigmas])
    if family == "gaussian":
        ends = a + z * np.sqrt(b)
    elif family == "lognormal":
        ends = np.exp(np.minimum(a + z * np.sqrt(b), np.log(MAX_FRAMES)))
    elif family == "gamma":  # the cube root of a gamma variable is close to Gaussian
        ends = a * b * np.maximum(1 - 1 / (9 * a) + z / (3 * np.sqrt(a)), 0) ** 3
    elif family == "poisson":  # so is the 2/3 power of a Poisson variable
        ends = (
            1
            + np.maximum((a + 1 / 6) ** (2 / 3) + z * 2 / 3 * (a + 1 / 6) ** (1 / 6), 0) ** 1.5
            - 1 / 3
        )
    else:
        ends = np.hstack([np.ones_like(a), a + sigmas * np.sqrt(a * (a - 1))])
    low, high = np.clip(np.rint(ends), 1, MAX_FRAMES).astype(np.int64).T
    return low, high


@dataclass(frozen=True)
class DurationTable:
    """log p(d) of each tied state: what the kernels see of a family.

    A row with `loops` set is geometric, log p(d) = log_leave + (d − 1)·log_stay. Any other row has
    log p(d) in `log_p[row, d − 1]`, with -inf outside its bounds.
    """

    log_p: np.ndarray
    loops: np.ndarray
    log_stay: np.ndarray
    log_leave: np.ndarray

    @cached_property
    def peaks(self) -> np.ndarray:
        return self.log_p.max(axis=1, initial=-1e9)

    def scaled(self, weight: float) -> DurationTable:
        allowed = np.isfinite(self.log_p)
        log_p = np.where(allowed, weight * np.where(allowed, self.log_p, 0), -np.inf)
        return DurationTable(log_p, self.loops, weight * self.log_stay, weight * self.log_leave)

    def score(self, rows: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """log p(d) of each segment."""
        width = self.log_p.shape[1]
        tabled = np.where(
            lengths <= width, self.log_p[rows, np.minimum(lengths, width) - 1], -np.inf
        )
        return np.where(
            self.loops[rows], self.log_leave[rows] + (lengths - 1) * self.log_stay[rows], tabled
        )

    def ragged(self, lanes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For flat storage: log_p padded to whole vectors, a mask of each row's part in use, and the rows' offsets."""
        log_p = np.pad(
            self.log_p, ((0, 0), (0, -self.log_p.shape[1] % lanes)), constant_values=-np.inf
        )
        longest = (np.isfinite(log_p) * np.arange(1, log_p.shape[1] + 1)).max(axis=1)
        widths = np.where(self.loops, 0, -(-longest // lanes) * lanes)
        return (
            log_p,
            np.arange(log_p.shape[1]) < widths[:, None],
            np.append(0, np.cumsum(widths)).astype(np.int32),
        )


@dataclass(frozen=True)
class Durations:
    """parameters: (leaves, 2). Leaves marked in `loops` are geometric whatever the family, as silence must be.

    The other fields may be empty. `offsets` are added to log p(d), and `degrees` turn a Gaussian into a Student t:
    variational Bayes needs both. `monophones` are each leaf's parameters without context, and are mixed into
    log p(d) with `monophone_weight`.
    """

    family: str
    tree: Forest
    parameters: np.ndarray
    loops: np.ndarray
    offsets: np.ndarray = field(default_factory=lambda: np.zeros(0))
    degrees: np.ndarray = field(default_factory=lambda: np.zeros(0))
    monophones: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    monophone_weight: float = 0.0

    def reestimated(
        self, moments: np.ndarray, variance_floor: float, min_count: float = 1e-3
    ) -> Durations:
        """Leaves without data keep their parameters."""
        parameters = self.parameters.copy()
        seen = moments[:, COUNT] > min_count
        for family, rows in ((self.family, seen & ~self.loops), ("geometric", seen & self.loops)):
            parameters[rows] = estimate(family, moments[rows], variance_floor)
        return dataclasses.replace(
            self, parameters=parameters, offsets=np.zeros(0), degrees=np.zeros(0)
        )

    def stretched(self, factor: float) -> Durations:
        """For speech that takes `factor` times as long. Pauses stay as they are."""
        speech = (self.tree.phones_of_leaves >= FIRST_SPEECH)[:, None]
        parameters = np.where(
            speech, _stretched(self.family, self.parameters, factor), self.parameters
        )
        monophones = (
            np.where(speech, _stretched(self.family, self.monophones, factor), self.monophones)
            if len(self.monophones)
            else self.monophones
        )
        return dataclasses.replace(self, parameters=parameters, monophones=monophones)

    def mean_and_deviation(self) -> tuple[np.ndarray, np.ndarray]:
        result = np.zeros((2, len(self.loops)))
        for family, rows in ((self.family, ~self.loops), ("geometric", self.loops)):
            result[:, rows] = mean_and_deviation(family, self.parameters[rows])
        return result[0], result[1]

    def as_geometric(self) -> Durations:
        """Self-loops with the same means."""
        mean = np.maximum(self.mean_and_deviation()[0], _MIN_MEAN)
        return Durations(
            "geometric", self.tree, np.stack([mean, 0 * mean], axis=1), np.ones_like(self.loops)
        )

    def table(
        self, sigmas: float, *, normalize: bool = False, longest: np.ndarray | None = None
    ) -> DurationTable:
        """Durations within ±sigmas, or from one frame to `longest` where that is given."""
        tabled = self.parameters[~self.loops]
        low, high = bounds(self.family, tabled, sigmas)
        if longest is not None:
            low, high = np.ones_like(low), longest[~self.loops]
        lengths = np.arange(1, high.max(initial=1) + 1)
        inside = (lengths >= low[:, None]) & (lengths <= high[:, None])
        density, log_stay, log_leave = self._log_probabilities(len(lengths))
        density = np.where(inside, density, -np.inf)
        if normalize:
            density -= np.logaddexp.reduce(density, axis=1, keepdims=True)
        log_p = np.full((len(self.loops), len(lengths)), -np.inf)
        log_p[~self.loops] = density
        return DurationTable(log_p, self.loops, log_stay, log_leave)

    def _log_probabilities(self, longest: int) -> list[np.ndarray]:
        """log p(d) of the tabled leaves, and the log probabilities of staying and leaving of all."""
        tabled, mean = ~self.loops, np.where(self.loops, self.parameters[:, 0], 2.0)
        if self.degrees.any():
            density = _student_log_density(
                self.family, self.parameters[tabled], self.degrees[tabled], longest
            )
        else:
            density = log_density(self.family, self.parameters[tabled], longest)
        offsets = self.offsets if len(self.offsets) else np.zeros(len(mean))
        own = [density + offsets[tabled, None], np.log1p(-1 / mean), offsets - np.log(mean)]
        if not self.monophone_weight or not len(self.monophones):
            return own
        plain = Durations(self.family, self.tree, self.monophones, self.loops)._log_probabilities(
            longest
        )
        return [
            each + self.monophone_weight * (other - each)
            for each, other in zip(own, plain, strict=True)
        ]

    def wide_table(self, sigmas: float) -> DurationTable:
        """For training and alignment. A Gaussian cut at ±2σ keeps 77% of its variance, so σ would shrink each pass."""
        mean, deviation = self.mean_and_deviation()
        return self.table(
            sigmas,
            longest=np.minimum(np.ceil(mean + sigmas * deviation), MAX_FRAMES).astype(np.int64),
        )
