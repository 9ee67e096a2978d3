"""The arithmetic that transformer encoders share. Values are float32 of shape (frames, channels)."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...kernels import simd
from ...kernels.jit import kernel
from ...kernels.memory import row_blocks

Weights = Mapping[str, np.ndarray]

# Channels come in multiples of this.
LANES = 8


def linear(values: np.ndarray, weights: Weights, name: str) -> np.ndarray:
    result = values @ weights[f"{name}.weight"].T
    if f"{name}.bias" in weights:
        result += weights[f"{name}.bias"]
    return result


def standardized(values: np.ndarray, epsilon: float = 1e-5, axis: int = -1) -> np.ndarray:
    result = values - values.mean(axis=axis, keepdims=True)
    result *= 1 / np.sqrt(np.square(result).mean(axis=axis, keepdims=True) + epsilon)
    return result


def layer_norm(values: np.ndarray, weights: Weights, name: str, epsilon: float = 1e-5, axis: int = -1) -> np.ndarray:
    result = standardized(values, epsilon, axis)
    result *= weights[f"{name}.weight"]
    result += weights[f"{name}.bias"]
    return result


def convolve(values: np.ndarray, taps: np.ndarray, stride: int = 1) -> np.ndarray:
    """result[t] = Σ_k taps[:, :, k] @ values[t·stride + k]. taps: (outputs, channels, length). Nothing is padded."""
    windows = np.lib.stride_tricks.sliding_window_view(values, taps.shape[2], axis=0)[::stride]
    matrix, result = taps.reshape(len(taps), -1).T, np.empty((len(windows), len(taps)), np.float32)
    for rows in row_blocks(len(windows)):  # overlapping windows must be copied for BLAS
        np.matmul(np.ascontiguousarray(windows[rows]).reshape(-1, len(matrix)), matrix, out=result[rows])
    return result


def attention(values: np.ndarray, weights: Weights, name: str, heads: int) -> np.ndarray:
    """softmax(Q·Kᵀ / √size)·V, a head at a time so that the table of scores stays in the processor's cache."""
    queries, keys, contents = (linear(values, weights, f"{name}.{part}_proj") for part in "qkv")
    size, mixed = values.shape[1] // heads, np.empty_like(values)
    queries *= np.float32(size**-0.5)
    for head in (slice(first, first + size) for first in range(0, heads * size, size)):
        scores = keys[:, head] @ queries[:, head].T
        scores -= scores.max(axis=0)
        np.exp(np.maximum(scores, -60, out=scores), out=scores)  # the floor keeps out denormal numbers
        mixed[:, head] = scores.T @ contents[:, head] / scores.sum(axis=0)[:, None]
    return linear(mixed, weights, f"{name}.out_proj")


def gelu(values: np.ndarray) -> np.ndarray:
    """In place."""
    if values.size % LANES:
        raise ValueError(f"its channels do not come in multiples of {LANES}")
    _gelu(values)
    return values


@kernel
def _gelu(values: np.ndarray) -> None:
    """x = x·Φ(x) = max(x, 0) − |x|·erfc(|x| / √2) / 2, with erfc by formula 7.1.26 of Abramowitz and Stegun.

    values: contiguous, of any shape, with a multiple of LANES elements.
    """
    for at in range(0, values.size, LANES):
        x = simd.load(values, at, LANES)
        size = simd.maximum(x, 0 - x)
        t = 1 / (1 + size * (0.3275911 * 0.5**0.5))
        series = t * (0.254829592 + t * (-0.284496736 + t * (1.421413741 + t * (-1.453152027 + t * 1.061405429))))
        simd.store(values, at, simd.maximum(x, 0) - 0.5 * size * series * simd.exp(-0.5 * x * x, -40.0))
