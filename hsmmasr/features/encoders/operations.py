"""The layers that transformer encoders share.

Activations are float32 arrays of shape (frames, channels). A layer with parameters takes all the
encoder's weights and its own `name`, and looks up tensors such as `name.weight` and `name.bias`.
"""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...kernels import simd
from ...kernels.jit import kernel
from ...kernels.memory import return_freed_memory, row_blocks
from ...kernels.products.matmul import QuantizedFactor, matmul, quantize_factor
from ...runtime.snapshots import moved_to_disk

Weights = Mapping[str, Any]

# The kernels work on vectors of this length, and an encoder's channels come in multiples of it.
_LANES = 8
# PyTorch's default for the constant that keeps a layer norm's variance above zero.
LAYER_NORM_EPSILON = 1e-5

# The weights of the attention and feed-forward layers have names that end in one of these.
_QUANTIZED_LAYERS = ("proj.weight", "fc1.weight", "fc2.weight", "dense.weight")
# A weight's quantized form is kept under its name with this suffix.
_QUANTIZED_SUFFIX = ".quantized"

# Arguments of exp are kept above these floors, which keeps out slow denormal numbers.
_GELU_MIN_EXPONENT = -40.0
_SOFTMAX_MIN_EXPONENT = -50.0


def with_quantized_factors(weights: dict[str, np.ndarray]) -> Weights:
    """Return the weights with each linear layer also in 16 bits, where that is faster.

    Encoding then has no use for those layers' floats. So each is replaced in `weights` by an equal
    array that is mapped from a temporary file, and takes no memory until it is read.
    """
    factors: dict[str, Any] = {}
    for name, tensor in weights.items():
        if tensor.ndim == 2 and name.endswith(_QUANTIZED_LAYERS):
            factor = quantize_factor(tensor.T)
            if isinstance(factor, QuantizedFactor):
                factors[name] = factor

    with suppress(OSError):  # Without room on the disk, they stay in memory.
        weights |= moved_to_disk({name: weights[name] for name in factors})
    return_freed_memory()
    return ChainMap({name + _QUANTIZED_SUFFIX: factor for name, factor in factors.items()}, weights)


def linear(values: np.ndarray, weights: Weights, name: str) -> np.ndarray:
    """Apply a linear layer, by its quantized weights if there are any."""
    quantized_weight = weights.get(f"{name}.weight{_QUANTIZED_SUFFIX}")
    if quantized_weight is None:
        outputs = values @ weights[f"{name}.weight"].T
    else:
        outputs = matmul(np.ascontiguousarray(values), quantized_weight)

    if f"{name}.bias" in weights:
        outputs += weights[f"{name}.bias"]
    return outputs


def standardize(
    values: np.ndarray, epsilon: float = LAYER_NORM_EPSILON, axis: int = -1
) -> np.ndarray:
    """Return the values with a mean of 0 and a variance of 1 along an axis."""
    outputs = values - values.mean(axis=axis, keepdims=True)
    variance = np.square(outputs).mean(axis=axis, keepdims=True)
    outputs *= 1 / np.sqrt(variance + epsilon)
    return outputs


def layer_norm(
    values: np.ndarray,
    weights: Weights,
    name: str,
    epsilon: float = LAYER_NORM_EPSILON,
    axis: int = -1,
) -> np.ndarray:
    """Standardize the values along an axis, and then scale and shift each channel."""
    outputs = standardize(values, epsilon, axis)
    outputs *= weights[f"{name}.weight"]
    outputs += weights[f"{name}.bias"]
    return outputs


def convolve(values: np.ndarray, taps: np.ndarray, stride: int = 1) -> np.ndarray:
    """Return y[t] = Σ_k taps[:, :, k] @ values[t·stride + k], without any padding.

    `taps` has the shape (output channels, input channels, length).
    """
    output_channels, _, length = taps.shape
    windows = sliding_window_view(values, length, axis=0)[::stride]
    matrix = taps.reshape(output_channels, -1).T

    # Windows that overlap must be copied for BLAS, so that is done a block at a time.
    outputs = np.empty((len(windows), output_channels), np.float32)
    for rows in row_blocks(len(windows)):
        block = np.ascontiguousarray(windows[rows]).reshape(-1, len(matrix))
        np.matmul(block, matrix, out=outputs[rows])
    return outputs


def attention(
    inputs: np.ndarray,
    weights: Weights,
    name: str,
    heads: int,
    memory: np.ndarray | None = None,
    repeats: int = 1,
) -> np.ndarray:
    """Apply multi-head self-attention, softmax(Q·Kᵀ / √head_size)·V, and its output projection.

    Args:
        inputs: Of shape (frames, channels), as the result is.
        weights: The encoder's weights.
        name: The name of the attention layer.
        heads: The number of heads.
        memory: The keys and the values of further frames to attend to, of shape
            (2, further frames, channels).
        repeats: How many times each of those further frames counts.
    """
    queries = linear(inputs, weights, f"{name}.q_proj")
    keys = linear(inputs, weights, f"{name}.k_proj")
    values = linear(inputs, weights, f"{name}.v_proj")
    if memory is not None:
        keys = np.vstack([keys, memory[0]])
        values = np.vstack([values, memory[1]])

    frames, channels = inputs.shape
    head_size = channels // heads
    queries *= np.float32(head_size**-0.5)

    # Heads go one at a time, so that the table of scores stays in the processor's cache.
    outputs = np.empty_like(inputs)
    for first in range(0, heads * head_size, head_size):
        head = slice(first, first + head_size)
        scores = keys[:, head] @ queries[:, head].T
        scores[frames:] += np.float32(np.log(repeats))
        _softmax_columns(scores, np.empty((2, frames), np.float32))
        outputs[:, head] = scores.T @ values[:, head]
    return linear(outputs, weights, f"{name}.out_proj")


def gelu(values: np.ndarray) -> np.ndarray:
    """Apply the GELU activation in place, and return the same array."""
    if values.size % _LANES:
        raise ValueError(f"its channels do not come in multiples of {_LANES}")
    _gelu(values)
    return values


@kernel
def _gelu(values: np.ndarray) -> None:
    """Replace each x by x·Φ(x) = max(x, 0) − |x|·erfc(|x| / √2) / 2.

    `values` is contiguous, of any shape, with a multiple of _LANES elements.
    """
    for i in range(0, values.size, _LANES):
        x = simd.load(values, i, _LANES)
        magnitude = simd.maximum(x, 0 - x)

        # By formula 7.1.26 of Abramowitz and Stegun, erfc(z) is a polynomial in t times exp(−z²).
        t = 1 / (1 + magnitude * (0.3275911 * 0.5**0.5))
        high_terms = 1.421413741 + t * (-1.453152027 + t * 1.061405429)
        polynomial = t * (0.254829592 + t * (-0.284496736 + t * high_terms))
        gaussian = simd.exp(-0.5 * x * x, _GELU_MIN_EXPONENT)

        simd.store(values, i, simd.maximum(x, 0) - 0.5 * magnitude * polynomial * gaussian)


@kernel
def _softmax_columns(scores: np.ndarray, scratch: np.ndarray) -> None:
    """Replace scores[k, q] by exp(scores[k, q]) / Σ_j exp(scores[j, q]).

    Args:
        scores: Of shape (keys, queries).
        scratch: Of shape (2, queries).
    """
    queries = scores.shape[1]
    # Vectors cover the columns up to here, and the remaining ones are done singly.
    vector_end = queries - queries % _LANES

    # Find each column's maximum.
    peaks = scratch[0]
    peaks[:] = -np.inf
    for k in range(len(scores)):
        row = scores[k]
        for q in range(0, vector_end, _LANES):
            larger = simd.maximum(simd.load(peaks, q, _LANES), simd.load(row, q, _LANES))
            simd.store(peaks, q, larger)
        for q in range(vector_end, queries):
            peaks[q] = max(peaks[q], row[q])

    # Exponentiate relative to that maximum, and sum each column.
    totals = scratch[1]
    totals[:] = 0
    for k in range(len(scores)):
        row = scores[k]
        for q in range(0, vector_end, _LANES):
            exponents = simd.load(row, q, _LANES) - simd.load(peaks, q, _LANES)
            powers = simd.exp(exponents, _SOFTMAX_MIN_EXPONENT)
            simd.store(row, q, powers)
            simd.store(totals, q, simd.load(totals, q, _LANES) + powers)
        for q in range(vector_end, queries):
            row[q] = np.exp(max(row[q] - peaks[q], np.float32(_SOFTMAX_MIN_EXPONENT)))
            totals[q] += row[q]

    # Multiply each column by the inverse of its sum.
    for q in range(queries):
        totals[q] = 1 / totals[q]
    for k in range(len(scores)):
        row = scores[k]
        for q in range(queries):
            row[q] *= totals[q]
