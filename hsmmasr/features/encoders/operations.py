"""The arithmetic that transformer encoders share. Values are float32 of shape (frames, channels)."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kernels import simd
from ...kernels.jit import kernel
from ...kernels.memory import row_blocks
from ...kernels.products.matmul import RoughFactor, matmul, rough_factor

Weights = Mapping[str, Any]

# Channels come in multiples of this.
LANES = 8
_WIDE, _ROUGH = ("fc1.weight", "fc2.weight", "dense.weight"), ".rough"


def with_rough_factors(weights: dict[str, np.ndarray]) -> Weights:
    """With each linear layer also in 16 bits, on a processor that multiplies those faster."""
    layers = (
        name
        for name, each in weights.items()
        if each.ndim == 2 and name.endswith(("proj.weight", *_WIDE))
    )
    factors = {name + _ROUGH: rough_factor(weights[name].T) for name in layers}
    return ChainMap(
        {name: each for name, each in factors.items() if isinstance(each, RoughFactor)}, weights
    )


def linear(values: np.ndarray, weights: Weights, name: str) -> np.ndarray:
    rough = weights.get(f"{name}.weight{_ROUGH}")
    result = (
        values @ weights[f"{name}.weight"].T
        if rough is None
        else matmul(np.ascontiguousarray(values), rough)
    )
    if f"{name}.bias" in weights:
        result += weights[f"{name}.bias"]
    return result


def standardized(values: np.ndarray, epsilon: float = 1e-5, axis: int = -1) -> np.ndarray:
    result = values - values.mean(axis=axis, keepdims=True)
    result *= 1 / np.sqrt(np.square(result).mean(axis=axis, keepdims=True) + epsilon)
    return result


def layer_norm(
    values: np.ndarray, weights: Weights, name: str, epsilon: float = 1e-5, axis: int = -1
) -> np.ndarray:
    result = standardized(values, epsilon, axis)
    result *= weights[f"{name}.weight"]
    result += weights[f"{name}.bias"]
    return result


def convolve(values: np.ndarray, taps: np.ndarray, stride: int = 1) -> np.ndarray:
    """result[t] = Σ_k taps[:, :, k] @ values[t·stride + k]. taps: (outputs, channels, length). Nothing is padded."""
    windows = np.lib.stride_tricks.sliding_window_view(values, taps.shape[2], axis=0)[::stride]
    matrix, result = taps.reshape(len(taps), -1).T, np.empty((len(windows), len(taps)), np.float32)
    for rows in row_blocks(len(windows)):  # overlapping windows must be copied for BLAS
        np.matmul(
            np.ascontiguousarray(windows[rows]).reshape(-1, len(matrix)), matrix, out=result[rows]
        )
    return result


def attention(
    values: np.ndarray,
    weights: Weights,
    name: str,
    heads: int,
    memory: np.ndarray | None = None,
    repeats: int = 1,
) -> np.ndarray:
    """softmax(Q·Kᵀ / √size)·V, a head at a time so that the table of scores stays in the processor's cache.

    `memory`, (2, frames, channels), has the keys and values of further frames, each of which counts `repeats` times.
    """
    queries, keys, contents = (linear(values, weights, f"{name}.{part}_proj") for part in "qkv")
    if memory is not None:
        keys, contents = np.vstack([keys, memory[0]]), np.vstack([contents, memory[1]])
    size, mixed = values.shape[1] // heads, np.empty_like(values)
    queries *= np.float32(size**-0.5)
    for head in (slice(first, first + size) for first in range(0, heads * size, size)):
        scores = keys[:, head] @ queries[:, head].T
        scores[len(values) :] += np.float32(np.log(repeats))
        _softmax_columns(scores, np.empty((2, len(values)), np.float32))
        mixed[:, head] = scores.T @ contents[:, head]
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
        series = t * (
            0.254829592
            + t * (-0.284496736 + t * (1.421413741 + t * (-1.453152027 + t * 1.061405429)))
        )
        simd.store(
            values, at, simd.maximum(x, 0) - 0.5 * size * series * simd.exp(-0.5 * x * x, -40.0)
        )


@kernel
def _softmax_columns(scores: np.ndarray, scratch: np.ndarray) -> None:
    """scores[k, q] = exp(scores[k, q]) / Σ_j exp(scores[j, q]). scores: (keys, queries); scratch: (2, queries).

    A floor keeps out denormal numbers, which are slow.
    """
    peaks, totals, width = scratch[0], scratch[1], scores.shape[1]
    peaks[:], totals[:], whole = -np.inf, 0, width - width % LANES
    for k in range(len(scores)):
        row = scores[k]
        for at in range(0, whole, LANES):
            simd.store(
                peaks, at, simd.maximum(simd.load(peaks, at, LANES), simd.load(row, at, LANES))
            )
        for at in range(whole, width):
            peaks[at] = max(peaks[at], row[at])
    for k in range(len(scores)):
        row = scores[k]
        for at in range(0, whole, LANES):
            share = simd.exp(simd.load(row, at, LANES) - simd.load(peaks, at, LANES), -50.0)
            simd.store(row, at, share)
            simd.store(totals, at, simd.load(totals, at, LANES) + share)
        for at in range(whole, width):
            row[at] = np.exp(max(row[at] - peaks[at], np.float32(-50)))
            totals[at] += row[at]
    for at in range(width):
        totals[at] = 1 / totals[at]
    for k in range(len(scores)):
        row = scores[k]
        for at in range(width):
            row[at] *= totals[at]
