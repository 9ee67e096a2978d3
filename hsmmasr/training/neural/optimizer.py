"""Adam in the eigenbases of a layer's gradients.

This follows Vyas et al., "SOAP: improving and stabilizing Shampoo using Adam". For a gradient G,
the optimizer keeps running sums of G·Gᵀ and Gᵀ·G, with their eigenvectors L and R. It runs Adam on
Lᵀ·G·R, and rotates the result back. A step costs a little more than Adam's, and far fewer steps are
needed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...kernels.jit import kernel
from ...kernels.products.matmul import matmul

# Adam's β1, the share of the gradient's running mean that each step keeps.
_MOMENTUM = 0.9
# Adam's β2, the same for the gradient's square.
_SQUARE_MOMENTUM = 0.99
# The same for the scatter matrices, each time that they are updated.
_SCATTER_MOMENTUM = 0.95
# Adam's ε, which is added to the denominator of its step.
_EPSILON = 1e-6
# Added to each gradient, so that a dead unit's moments do not become denormal, which is slow.
_TINY_GRADIENT = 1e-15

# The scatter matrices are updated once in so many steps.
_SCATTER_INTERVAL = 3
# Their eigenvectors, which cost far more, are computed once in so many steps.
_BASIS_INTERVAL = 25
# They are computed at these first steps too, so that training does not start without them.
_EARLY_BASIS_STEPS = (1, 4, 10)


@dataclass
class Eigenbasis:
    """The running scatter of the gradients on one side of a layer, and its latest eigenvectors.

    Both have the shape (size, size), and the eigenvectors are columns.
    """

    scatter: np.ndarray
    vectors: np.ndarray

    @classmethod
    def identity(cls, size: int) -> Eigenbasis:
        """Return the basis before any gradient has been seen."""
        return cls(np.zeros((size, size), np.float32), np.eye(size, dtype=np.float32))


@dataclass
class LayerState:
    """A layer's weights, and what the optimizer keeps for them.

    Attributes:
        weights: (steps · inputs + 1, outputs), with the biases in the last row.
        moments: (2, *weights.shape), Adam's running means of the rotated gradient and its square.
        input_basis: The basis of the inputs. All the steps of a convolution share it.
        output_basis: The basis of the outputs, or None if they are not rotated.
    """

    weights: np.ndarray
    moments: np.ndarray
    input_basis: Eigenbasis
    output_basis: Eigenbasis | None


def new_state(weights: np.ndarray, inputs: int, *, rotates_outputs: bool) -> LayerState:
    """Return the optimizer's first state for a layer that has so many inputs at each step."""
    return LayerState(
        weights=weights,
        moments=np.zeros((2, *weights.shape), np.float32),
        input_basis=Eigenbasis.identity(inputs),
        output_basis=Eigenbasis.identity(weights.shape[1]) if rotates_outputs else None,
    )


def take_step(
    state: LayerState, gradient: np.ndarray, step: int, learning_rate: float, decay: float
) -> None:
    """Move a layer's weights against the gradient, in place.

    `step` counts from 1. The weights, but not the biases, also shrink by learning_rate · decay.
    """
    if step % _SCATTER_INTERVAL == 1:
        _update_scatters(state, gradient)
    if step % _BASIS_INTERVAL == 0 or step in _EARLY_BASIS_STEPS:
        _update_bases(state)

    step_size = learning_rate * np.sqrt(1 - _SQUARE_MOMENTUM**step) / (1 - _MOMENTUM**step)
    change = _rotate(state, gradient, back=False)
    _adam(change.reshape(-1), state.moments.reshape(2, -1), step_size)

    state.weights[:-1] *= np.float32(1 - learning_rate * decay)
    state.weights -= _rotate(state, change, back=True)


def _split_by_step(state: LayerState, matrix: np.ndarray) -> np.ndarray:
    """View a matrix like the weights, without its biases, as (steps, inputs, outputs)."""
    inputs = len(state.input_basis.vectors)
    return matrix[:-1].reshape(-1, inputs, matrix.shape[1])


def _update_scatters(state: LayerState, gradient: np.ndarray) -> None:
    input_scatter = state.input_basis.scatter
    input_scatter *= _SCATTER_MOMENTUM
    for block in _split_by_step(state, gradient):
        input_scatter += block @ block.T

    if state.output_basis is not None:
        output_scatter = state.output_basis.scatter
        output_scatter *= _SCATTER_MOMENTUM
        matmul(gradient.T, gradient, output_scatter, accumulate=True, quantized=True)


def _update_bases(state: LayerState) -> None:
    """Compute the eigenvectors anew, and carry Adam's running mean over to them.

    Eigenvectors come in the order of their values, so the running squares still roughly fit them.
    """
    mean = _rotate(state, state.moments[0], back=True)
    for basis in (state.input_basis, state.output_basis):
        if basis is not None:
            basis.vectors[:] = np.linalg.eigh(basis.scatter).eigenvectors
    state.moments[0] = _rotate(state, mean, back=False)


def _rotate(state: LayerState, matrix: np.ndarray, *, back: bool) -> np.ndarray:
    """Return Lᵀ·matrix·R or, to go `back`, L·matrix·Rᵀ. L does not apply to the biases."""
    left = state.input_basis.vectors if back else state.input_basis.vectors.T
    result = np.empty_like(matrix)
    result[-1] = matrix[-1]
    blocks = zip(_split_by_step(state, matrix), _split_by_step(state, result), strict=True)
    for block, rotated_block in blocks:
        matmul(left, block, rotated_block, quantized=True)

    if state.output_basis is None:
        return result
    right = state.output_basis.vectors.T.copy() if back else state.output_basis.vectors
    return matmul(result, right, quantized=True)


@kernel
def _adam(gradient: np.ndarray, moments: np.ndarray, step_size: float) -> None:
    """Replace a gradient by Adam's step, step_size · m / (√v + ε).

    Args:
        gradient: (n,), overwritten.
        moments: (2, n), the running means m of the gradient and v of its square, updated in place.
        step_size: The learning rate, corrected for the moments' start at zero.
    """
    means = moments[0]
    squares = moments[1]
    for k in range(len(gradient)):
        # Take the gradient into the running means.
        value = gradient[k] + np.float32(_TINY_GRADIENT)
        means[k] += np.float32(1 - _MOMENTUM) * (value - means[k])
        squares[k] += np.float32(1 - _SQUARE_MOMENTUM) * (value * value - squares[k])

        # Scale the mean by the gradient's usual size.
        deviation = np.sqrt(squares[k]) + np.float32(_EPSILON)
        gradient[k] = np.float32(step_size) * means[k] / deviation
