"""The network, forwards and backwards.

    h = convolve(x)                                   over 3 steps
    h = h + convolve(max(convolve(normalize(h)), 0))  over 2 steps each, once for each block
    y = convolve(normalize(h))                        over 1 step

A layer is (steps · inputs + 1, outputs), with the bias in its last row. Rows that are a step apart in time lie
`spacing` apart in an array, so sequences may be interleaved. Nothing is padded: each convolution loses rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels import simd
from ..kernels.jit import kernel
from ..kernels.products.matmul import Factor, matmul, rough_factor, rounded_up
from ..runtime.shared import shared_property
from .streams import LOG_ZERO

# The frames between two steps. Neighbouring frames overlap, and training on a third of them costs a third.
STEP_FRAMES = 3
_LANES = 16
# The right factors of a layer's products, one for each step.
Factors = Sequence[Factor]


def layer_sizes(
    dimension: int, width: int, blocks: int, classes: int
) -> list[tuple[int, int, int]]:
    """Each layer's steps, inputs and outputs. Outputs are rounded up to what `matmul` needs."""
    width, classes = rounded_up(width), rounded_up(classes)
    return [
        (3, dimension, width),
        *[(2, width, 2 * width), (2, 2 * width, width)] * blocks,
        (1, width, classes),
    ]


def reach(layers: Sequence[np.ndarray]) -> int:
    """The steps that an output sees on either side."""
    return len(layers) // 2


def steps_of(layers: Sequence[np.ndarray]) -> list[int]:
    return [3, *[2] * (len(layers) - 2), 1]


def network_inputs(features: np.ndarray, dimension: int) -> np.ndarray:
    """The first columns. A gate that is shut becomes an ordinary number."""
    inputs = np.array(features[:, :dimension], np.float32)
    inputs[inputs < LOG_ZERO / 2] = -1
    return inputs


@dataclass(frozen=True)
class TimeDelayNetwork:
    """Its output for a class is log P(class | frames) − log P(class), up to a constant for each frame."""

    layers: tuple[np.ndarray, ...]
    classes: int

    def __call__(
        self, features: np.ndarray, first: int, end: int, *, every: int = 1, rough: bool = False
    ) -> np.ndarray:  # fmt: skip
        """(frames, classes), for an utterance's frames in range(first, end, every), where `every` is 1 or a step.

        Its edge frames stand in for what lies beyond.
        """
        rows = np.clip(
            np.arange(first - self.margin, end + self.margin, every), 0, len(features) - 1
        )
        inputs = network_inputs(features[rows], len(self.layers[0]) // 3)
        factors = self._rough_factors if rough else None
        return Pass(self.layers, inputs, STEP_FRAMES // every, factors).outputs[:, : self.classes]

    @property
    def margin(self) -> int:
        """The frames that an output sees on either side."""
        return STEP_FRAMES * reach(self.layers)

    @shared_property
    def _rough_factors(self) -> list[Factors]:
        return [
            step_factors(layer, steps)
            for layer, steps in zip(self.layers, steps_of(self.layers), strict=True)
        ]

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's worker may have another processor."""
        return {"layers": self.layers, "classes": self.classes}


class Pass:
    """One run forwards, and what it must remember to go back. With `factors`, of `step_factors`, it may be rough."""

    def __init__(
        self,
        layers: Sequence[np.ndarray],
        inputs: np.ndarray,
        spacing: int,
        factors: Sequence[Factors] | None = None,
    ) -> None:
        self._layers, self._spacing, self._factors = layers, spacing, factors
        self._inputs: list[np.ndarray] = []
        self._scales: list[np.ndarray] = []
        values = self._convolve(inputs)
        for _ in range(reach(layers) - 1):
            hidden = self._convolve(self._normalized(values))
            values = self._convolve(np.maximum(hidden, 0, out=hidden), values[spacing:-spacing])
        self.outputs = self._convolve(self._normalized(values))

    def gradients(
        self, errors: np.ndarray, transposed: Sequence[Factors], out: Sequence[np.ndarray]
    ) -> None:
        """From a loss's gradient by the outputs to that by each layer. `transposed` are of `step_factors`."""
        layer, spacing = len(self._layers) - 1, self._spacing
        errors = self._back(layer, errors, transposed, out)
        _normalize_back(errors, self._inputs[layer], self._scales[-1])
        for layer in range(len(self._layers) - 3, 0, -2):
            hidden = self._back(layer + 1, errors, transposed, out)
            _rectify_back(hidden, self._inputs[layer + 1])
            before = self._back(layer, hidden, transposed, out)
            _normalize_back(before, self._inputs[layer], self._scales[layer // 2])
            before[spacing:-spacing] += errors
            errors = before
        self._back(0, errors, transposed, out)

    def _normalized(self, values: np.ndarray) -> np.ndarray:
        result = simd.aligned_empty(*values.shape)
        self._scales.append(np.empty(len(values), np.float32))
        _normalize(values, self._scales[-1], result)
        return result

    def _convolve(self, inputs: np.ndarray, residual: np.ndarray | None = None) -> np.ndarray:
        layer, size = self._layers[len(self._inputs)], inputs.shape[1]
        steps = (len(layer) - 1) // size
        factors = (
            self._factors[len(self._inputs)]
            if self._factors
            else list(layer[:-1].reshape(steps, size, -1))
        )
        self._inputs.append(inputs)
        result = simd.aligned_empty(len(inputs) - (steps - 1) * self._spacing, layer.shape[1])
        if residual is None:
            result[:] = layer[-1]
        else:
            np.add(residual, layer[-1], out=result)
        for step, weights in enumerate(factors):
            matmul(inputs[step * self._spacing :][: len(result)], weights, result, adds=True)
        return result

    def _back(
        self,
        layer: int,
        errors: np.ndarray,
        transposed: Sequence[Factors],
        out: Sequence[np.ndarray],
    ) -> np.ndarray:
        """Write a layer's gradient, and return that of its inputs."""
        inputs, size = self._inputs[layer], self._inputs[layer].shape[1]
        errors.sum(axis=0, out=out[layer][-1])
        result = simd.aligned_empty(*inputs.shape)
        result[len(errors) :], right = 0, rough_factor(errors) if self._factors else errors
        for step, weights in enumerate(transposed[layer]):
            rows = slice(step * self._spacing, step * self._spacing + len(errors))
            matmul(inputs[rows].T, right, out[layer][step * size :][:size])
            if layer:
                matmul(errors, weights, result[rows], adds=step > 0)
        return result


def step_factors(layer: np.ndarray, steps: int, *, transposed: bool = False) -> Factors:
    """Each step's weights, (inputs, outputs) or transposed, as the processor multiplies them fastest."""
    return [
        rough_factor(each.T if transposed else each)
        for each in layer[:-1].reshape(steps, -1, layer.shape[1])
    ]


@kernel
def _normalize(values: np.ndarray, scales: np.ndarray, out: np.ndarray) -> None:
    """out[t] = values[t] · scales[t], with scales[t] = 1 / √(mean of values[t]²). values: (rows, width)."""
    width = values.shape[1]
    for row in range(len(values)):
        squares = simd.splat(np.float32(0), _LANES)
        for at in range(row * width, (row + 1) * width, _LANES):
            squares = squares + simd.load(values, at, _LANES) * simd.load(values, at, _LANES)
        scales[row] = 1 / np.sqrt(simd.total(squares) / width + 1e-5)
        for at in range(row * width, (row + 1) * width, _LANES):
            simd.store(out, at, simd.load(values, at, _LANES) * scales[row])


@kernel
def _normalize_back(errors: np.ndarray, normalized: np.ndarray, scales: np.ndarray) -> None:
    """errors[t] = scales[t] · (errors[t] − normalized[t] · mean of (errors[t] · normalized[t]))."""
    width = errors.shape[1]
    for row in range(len(errors)):
        products = simd.splat(np.float32(0), _LANES)
        for at in range(row * width, (row + 1) * width, _LANES):
            products = products + simd.load(errors, at, _LANES) * simd.load(normalized, at, _LANES)
        mean = simd.total(products) / width
        for at in range(row * width, (row + 1) * width, _LANES):
            along = simd.load(normalized, at, _LANES) * mean
            simd.store(errors, at, (simd.load(errors, at, _LANES) - along) * scales[row])


@kernel
def _rectify_back(errors: np.ndarray, rectified: np.ndarray) -> None:
    """errors = 0 wherever `rectified`, of the same shape, is."""
    for at in range(0, errors.size, _LANES):
        simd.store(
            errors,
            at,
            simd.where(simd.load(rectified, at, _LANES) > 0, simd.load(errors, at, _LANES), 0),
        )
