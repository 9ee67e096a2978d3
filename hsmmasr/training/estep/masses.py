"""Arithmetic on masses, which are probabilities or, with `logs`, their logarithms. Both compare the same way."""

from __future__ import annotations

import numpy as np

from ...kernels.jit import subroutine


@subroutine
def zero(logs: bool) -> float:
    return -np.inf if logs else 0.0


@subroutine
def of(value: float, logs: bool) -> float:
    """The mass of a probability."""
    return np.log(value) if logs else value


@subroutine
def probability(mass: float, logs: bool) -> float:
    return np.exp(mass) if logs else mass


@subroutine
def log(mass: float, logs: bool) -> float:
    return mass if logs else np.log(mass)


@subroutine
def plus(a: float, b: float, logs: bool) -> float:
    if not logs:
        return a + b
    low, high = min(a, b), max(a, b)
    return high + np.log1p(np.exp(low - high)) if low > high - 40 else high


@subroutine
def times(a: float, b: float, logs: bool) -> float:
    return a + b if logs else a * b


@subroutine
def over(a: float, b: float, logs: bool) -> float:
    return a - b if logs else a / b


@subroutine
def part(mass: float, share: float, logs: bool) -> float:
    """A mass times a probability."""
    if logs:
        return mass if share == 1 else mass + np.log(share)
    return mass * share


@subroutine
def ratio(a: float, b: float, logs: bool) -> float:
    """a ÷ b as a probability."""
    return np.exp(a - b) if logs else a / b


@subroutine
def exp(logarithm: float, logs: bool) -> float:
    """The mass of a log probability."""
    return logarithm if logs else np.exp(logarithm)
