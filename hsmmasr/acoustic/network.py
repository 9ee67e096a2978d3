"""A residual time-delay neural network that scores tied states, with its backward pass.

    h = convolve(x)                                   over 3 steps
    h = h + convolve(max(convolve(normalize(h)), 0))  over 2 steps each, once for each block
    y = convolve(normalize(h))                        over 1 step

A layer is a matrix of shape (steps · inputs + 1, outputs), with the bias in its last row. Rows that
are one step apart in time lie `spacing` rows apart in an array, so several sequences may be
interleaved. Nothing is padded, so each convolution has fewer rows than its input.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..formats.rows_on_disk import Rows, take_rows
from ..kernels import simd
from ..kernels.jit import kernel
from ..kernels.memory import aligned_empty
from ..kernels.products.matmul import Factor, matmul, quantize_factor, round_up_columns
from ..runtime.threads import shared_property
from .streams import LOG_ZERO

# The frames between two steps. Neighbouring frames overlap, and training on a third of them costs a
# third as much.
STEP_FRAMES = 3

# The steps that the first layer, each layer of a block and the last layer convolve over.
_INPUT_STEPS = 3
_BLOCK_STEPS = 2
_OUTPUT_STEPS = 1
# A block's hidden layer is this many times as wide as the network.
_BLOCK_EXPANSION = 2
# What the network reads in place of a gate's LOG_ZERO.
_CLOSED_GATE = -1
# Added to the mean square in normalisation, so that a row of zeros stays finite.
_EPSILON = 1e-5
# The floats in a vector. Every layer's width is a multiple of this.
_LANES = 16

# A layer's weights as the right factors of matrix products, one for each step.
Factors = Sequence[Factor]


def layer_sizes(
    dimension: int, width: int, blocks: int, classes: int
) -> list[tuple[int, int, int]]:
    """Return each layer's steps, inputs and outputs. Outputs are rounded up as `matmul` needs."""
    width = round_up_columns(width)
    hidden = _BLOCK_EXPANSION * width

    sizes = [(_INPUT_STEPS, dimension, width)]
    for _ in range(blocks):
        sizes.append((_BLOCK_STEPS, width, hidden))
        sizes.append((_BLOCK_STEPS, hidden, width))
    sizes.append((_OUTPUT_STEPS, width, round_up_columns(classes)))
    return sizes


def context_steps(layers: Sequence[np.ndarray]) -> int:
    """Return the steps that an output sees on either side: one, and one more for each block."""
    return len(layers) // 2


def convolution_steps(layers: Sequence[np.ndarray]) -> list[int]:
    """Return the number of steps that each layer convolves over."""
    block_layers = len(layers) - 2
    return [_INPUT_STEPS] + [_BLOCK_STEPS] * block_layers + [_OUTPUT_STEPS]


def phase_frames(first: int, end: int, phases: int) -> np.ndarray:
    """Return the first `phases` frames of each step, from the frame `first` up to `end`."""
    offsets = np.arange(end - first)
    return first + offsets[offsets % STEP_FRAMES < phases]


def network_inputs(features: np.ndarray, dimension: int) -> np.ndarray:
    """Return a copy of the first feature columns, with an ordinary number for each closed gate."""
    inputs = np.array(features[:, :dimension], np.float32)
    inputs[inputs < LOG_ZERO / 2] = _CLOSED_GATE
    return inputs


def step_factors(layer: np.ndarray, steps: int, *, transposed: bool = False) -> Factors:
    """Return a layer's weights for each step, in the form that the processor multiplies fastest.

    That form may be quantized to 16 bits. Each factor is (inputs, outputs), unless `transposed`.
    """
    step_weights = layer[:-1].reshape(steps, -1, layer.shape[1])
    return [quantize_factor(weights.T if transposed else weights) for weights in step_weights]


@dataclass(frozen=True)
class TimeDelayNetwork:
    """A trained network, whose classes are the tied states of the main stream.

    Its output for a class is log P(class | frames) − log P(class), up to a constant for each frame.

    Attributes:
        layers: The weights, of the sizes that `layer_sizes` gives.
        classes: The number of outputs in use. The last layer may have more.
    """

    layers: tuple[np.ndarray, ...]
    classes: int

    def __call__(
        self,
        features: Rows,
        first: int,
        end: int,
        *,
        phases: int = STEP_FRAMES,
        quantized: bool = False,
    ) -> np.ndarray:
        """Return the outputs for the frames of `phase_frames`, of shape (frames, classes).

        Args:
            features: The whole utterance. Its edge frames stand in for what lies beyond them.
            first: The first frame to score.
            end: The frame after the last.
            phases: How many frames of each step to score. The time is in proportion.
            quantized: Whether products may round their factors to 16 bits, where that is faster.
        """
        frames = phase_frames(first - self.margin, end + self.margin, phases)
        dimension = len(self.layers[0]) // _INPUT_STEPS

        forward = NetworkPass(
            layers=self.layers,
            inputs=network_inputs(take_rows(features, frames), dimension),
            spacing=phases,
            factors=self._quantized_factors if quantized else None,
        )
        return forward.outputs[:, : self.classes]

    @property
    def margin(self) -> int:
        """The number of frames that an output sees on either side."""
        return STEP_FRAMES * context_steps(self.layers)

    @shared_property
    def _quantized_factors(self) -> list[Factors]:
        layers_and_steps = zip(self.layers, convolution_steps(self.layers), strict=True)
        return [step_factors(layer, steps) for layer, steps in layers_and_steps]

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the quantized factors, since a cluster's worker may have another processor."""
        return {"layers": self.layers, "classes": self.classes}


class NetworkPass:
    """One forward pass, which keeps what back-propagation needs. Its result is in `outputs`.

    Args:
        layers: The network's weights.
        inputs: Of shape (rows, dimension).
        spacing: How many rows apart two consecutive steps of a sequence lie.
        factors: Each layer's `step_factors`. With these, products may be quantized to 16 bits.
    """

    def __init__(
        self,
        layers: Sequence[np.ndarray],
        inputs: np.ndarray,
        spacing: int,
        factors: Sequence[Factors] | None = None,
    ) -> None:
        self._layers = layers
        self._spacing = spacing
        self._factors = factors
        self._layer_inputs: list[np.ndarray] = []
        self._normalization_scales: list[np.ndarray] = []

        values = self._apply_next_layer(inputs)
        for _ in range(context_steps(layers) - 1):
            hidden = self._apply_next_layer(self._normalize(values))
            np.maximum(hidden, 0, out=hidden)
            # The block's two convolutions lose one step at either end.
            values = self._apply_next_layer(hidden, residual=values[spacing:-spacing])
        self.outputs = self._apply_next_layer(self._normalize(values))

    def gradients(
        self, errors: np.ndarray, transposed: Sequence[Factors], out: Sequence[np.ndarray]
    ) -> None:
        """Back-propagate a loss, and write its gradient with respect to each layer's weights.

        Args:
            errors: The loss's gradient with respect to `outputs`.
            transposed: Each layer's `step_factors`, transposed.
            out: Receives the gradients, in arrays shaped like the layers.
        """
        inputs = self._layer_inputs
        scales = self._normalization_scales
        last = len(self._layers) - 1

        errors = self._backpropagate(last, errors, transposed[last], out[last])
        _normalization_gradient(errors, inputs[last], scales[-1])

        for block in reversed(range(context_steps(self._layers) - 1)):
            widening = 2 * block + 1
            narrowing = 2 * block + 2
            hidden = self._backpropagate(narrowing, errors, transposed[narrowing], out[narrowing])
            _relu_gradient(hidden, inputs[narrowing])
            block_errors = self._backpropagate(
                widening, hidden, transposed[widening], out[widening]
            )
            _normalization_gradient(block_errors, inputs[widening], scales[block])

            # The residual connection passes the errors on unchanged.
            block_errors[self._spacing : -self._spacing] += errors
            errors = block_errors

        self._backpropagate(0, errors, transposed[0], out[0])

    def _normalize(self, values: np.ndarray) -> np.ndarray:
        """Return the rows scaled to a mean square of 1, and remember the scales."""
        normalized = aligned_empty(*values.shape)
        scales = np.empty(len(values), np.float32)
        _normalize_rows(values, scales, normalized)
        self._normalization_scales.append(scales)
        return normalized

    def _apply_next_layer(
        self, inputs: np.ndarray, residual: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the convolution of `inputs` with the first layer not yet used, plus `residual`."""
        index = len(self._layer_inputs)
        self._layer_inputs.append(inputs)

        layer = self._layers[index]
        width = inputs.shape[1]
        steps = (len(layer) - 1) // width
        factors: Factors
        if self._factors:
            factors = self._factors[index]
        else:
            factors = list(layer[:-1].reshape(steps, width, -1))

        rows = len(inputs) - (steps - 1) * self._spacing
        outputs = aligned_empty(rows, layer.shape[1])
        bias = layer[-1]
        if residual is None:
            outputs[:] = bias
        else:
            np.add(residual, bias, out=outputs)

        for step, weights in enumerate(factors):
            first = step * self._spacing
            matmul(inputs[first : first + rows], weights, outputs, accumulate=True)
        return outputs

    def _backpropagate(
        self, index: int, errors: np.ndarray, transposed: Factors, gradient: np.ndarray
    ) -> np.ndarray:
        """Write the `gradient` of a layer's weights, and return the errors of its inputs.

        Nothing needs the errors of the first layer's inputs, so they are not computed.
        """
        inputs = self._layer_inputs[index]
        width = inputs.shape[1]
        errors.sum(axis=0, out=gradient[-1])
        errors_factor = quantize_factor(errors) if self._factors else errors

        # The first step overwrites its rows, and later steps add to theirs.
        input_errors = aligned_empty(*inputs.shape)
        input_errors[len(errors) :] = 0
        for step, weights in enumerate(transposed):
            first = step * self._spacing
            rows = slice(first, first + len(errors))
            matmul(inputs[rows].T, errors_factor, gradient[step * width : (step + 1) * width])
            if index > 0:
                matmul(errors, weights, input_errors[rows], accumulate=step > 0)
        return input_errors


@kernel
def _normalize_rows(values: np.ndarray, scales: np.ndarray, out: np.ndarray) -> None:
    """Set scales[t] = 1 / √(mean of values[t]²), and out[t] = values[t] · scales[t].

    `values` and `out` are of shape (rows, width), and `scales` of shape (rows,).
    """
    width = values.shape[1]
    for row in range(len(values)):
        first = row * width

        squares = simd.splat(np.float32(0), _LANES)
        for offset in range(first, first + width, _LANES):
            vector = simd.load(values, offset, _LANES)
            squares = squares + vector * vector
        scales[row] = 1 / np.sqrt(simd.reduce_sum(squares) / width + _EPSILON)

        for offset in range(first, first + width, _LANES):
            simd.store(out, offset, simd.load(values, offset, _LANES) * scales[row])


@kernel
def _normalization_gradient(errors: np.ndarray, normalized: np.ndarray, scales: np.ndarray) -> None:
    """Back-propagate `errors`, of shape (rows, width), through `_normalize_rows` in place.

    errors[t] = scales[t] · (errors[t] − normalized[t] · mean of (errors[t] · normalized[t]))
    """
    width = errors.shape[1]
    for row in range(len(errors)):
        first = row * width

        # Measure the part of the errors that lies along the row itself.
        products = simd.splat(np.float32(0), _LANES)
        for offset in range(first, first + width, _LANES):
            error = simd.load(errors, offset, _LANES)
            products = products + error * simd.load(normalized, offset, _LANES)
        mean_product = simd.reduce_sum(products) / width

        # Remove that part, since normalisation undoes any change of the row's length.
        for offset in range(first, first + width, _LANES):
            along_row = simd.load(normalized, offset, _LANES) * mean_product
            error = simd.load(errors, offset, _LANES)
            simd.store(errors, offset, (error - along_row) * scales[row])


@kernel
def _relu_gradient(errors: np.ndarray, rectified: np.ndarray) -> None:
    """Set `errors` to 0 wherever the ReLU's output `rectified`, of the same shape, is 0."""
    for offset in range(0, errors.size, _LANES):
        is_active = simd.load(rectified, offset, _LANES) > 0
        simd.store(errors, offset, simd.where(is_active, simd.load(errors, offset, _LANES), 0))
