"""Arithmetic on masses, so that one forward-backward kernel serves two representations.

A mass is a rescaled probability or, where `logs` is true, the logarithm of one. The logarithm is
monotonic, so masses are compared with `<` and `max` in either case.
"""

from __future__ import annotations

import numpy as np

from ...kernels.jit import subroutine

# A term whose logarithm lies this far below another's is lost in float64's rounding of their sum.
_NEGLIGIBLE_LOG_RATIO = 40


@subroutine
def zero(logs: bool) -> float:
    """Return the mass of an impossible event."""
    return -np.inf if logs else 0.0


@subroutine
def from_probability(probability: float, logs: bool) -> float:
    """Return the mass that stands for a probability."""
    return np.log(probability) if logs else probability


@subroutine
def to_probability(mass: float, logs: bool) -> float:
    """Return the probability that a mass stands for."""
    return np.exp(mass) if logs else mass


@subroutine
def from_log(log_probability: float, logs: bool) -> float:
    """Return the mass that stands for a log probability."""
    return log_probability if logs else np.exp(log_probability)


@subroutine
def to_log(mass: float, logs: bool) -> float:
    """Return the log probability that a mass stands for."""
    return mass if logs else np.log(mass)


@subroutine
def add(a: float, b: float, logs: bool) -> float:
    """Return the mass a + b."""
    if not logs:
        return a + b

    low = min(a, b)
    high = max(a, b)
    if low > high - _NEGLIGIBLE_LOG_RATIO:
        return high + np.log1p(np.exp(low - high))
    return high


@subroutine
def multiply(a: float, b: float, logs: bool) -> float:
    """Return the mass a · b."""
    return a + b if logs else a * b


@subroutine
def divide(a: float, b: float, logs: bool) -> float:
    """Return the mass a / b."""
    return a - b if logs else a / b


@subroutine
def scale(mass: float, probability: float, logs: bool) -> float:
    """Return a mass multiplied by a plain probability."""
    if logs:
        # Most transitions are certain, and need no logarithm.
        return mass if probability == 1 else mass + np.log(probability)
    return mass * probability


@subroutine
def ratio(a: float, b: float, logs: bool) -> float:
    """Return a / b as a plain probability."""
    return np.exp(a - b) if logs else a / b
