"""The logarithm of the gamma function and its first two derivatives, for positive arrays.

Three short series spare every user SciPy and the time that it takes to import. Each function
evaluates an asymptotic series at x + 8, and steps back to x by the recurrence Γ(x + 1) = x·Γ(x).
"""

from __future__ import annotations

import numpy as np

# From this argument on, Stirling's series is accurate to 1e-11.
_SHIFT = 8


def log_gamma(x: np.ndarray) -> np.ndarray:
    """Return log Γ(x)."""
    shifted = x + _SHIFT
    inverse_square = 1 / (shifted * shifted)
    tail = 1 / 360 - inverse_square * (1 / 1260 - inverse_square / 1680)
    series = (1 / 12 - inverse_square * tail) / shifted
    stirling = (shifted - 0.5) * np.log(shifted) - shifted + 0.5 * np.log(2 * np.pi) + series

    recurrence = np.prod([x + k for k in range(_SHIFT)], axis=0, dtype=np.float64)
    return stirling - np.log(recurrence)


def digamma(x: np.ndarray) -> np.ndarray:
    """Return ψ(x), the derivative of log Γ(x)."""
    shifted = x + _SHIFT
    inverse_square = 1 / (shifted * shifted)
    tail = 1 / 120 - inverse_square * (1 / 252 - inverse_square / 240)
    series = inverse_square * (1 / 12 - inverse_square * tail)

    recurrence = sum(1 / (x + k) for k in range(_SHIFT))
    return np.log(shifted) - 0.5 / shifted - series - recurrence


def trigamma(x: np.ndarray) -> np.ndarray:
    """Return ψ′(x), the second derivative of log Γ(x)."""
    shifted = x + _SHIFT
    inverse_square = 1 / (shifted * shifted)
    tail = 1 / 30 - inverse_square * (1 / 42 - inverse_square / 30)
    series = (1 + inverse_square * (1 / 6 - inverse_square * tail)) / shifted

    recurrence = sum(1 / (x + k) ** 2 for k in range(_SHIFT))
    return series + inverse_square / 2 + recurrence
