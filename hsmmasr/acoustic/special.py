"""log Γ and its derivatives for positive arrays. Three short series spare every user SciPy and its import time."""

from __future__ import annotations

import numpy as np

# Γ(x + 1) = x·Γ(x) moves the argument to where Stirling's series is good to 1e-11.
_SHIFT = 8


def log_gamma(x: np.ndarray) -> np.ndarray:
    y = x + _SHIFT
    s = 1 / (y * y)
    series = (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s / 1680))) / y
    product = np.prod([x + k for k in range(_SHIFT)], axis=0, dtype=np.float64)
    return (y - 0.5) * np.log(y) - y + 0.5 * np.log(2 * np.pi) + series - np.log(product)


def digamma(x: np.ndarray) -> np.ndarray:
    y = x + _SHIFT
    s = 1 / (y * y)
    series = s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))
    return np.log(y) - 0.5 / y - series - sum(1 / (x + k) for k in range(_SHIFT))


def trigamma(x: np.ndarray) -> np.ndarray:
    y = x + _SHIFT
    s = 1 / (y * y)
    series = (1 + s * (1 / 6 - s * (1 / 30 - s * (1 / 42 - s / 30)))) / y
    return series + s / 2 + sum(1 / (x + k) ** 2 for k in range(_SHIFT))
