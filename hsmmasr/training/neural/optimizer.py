"""Adam in the eigenbases of a layer's gradients (Vyas et al., "SOAP: improving and stabilizing Shampoo using Adam").

A step costs a little more than Adam's, and far fewer are needed.
"""

from __future__ import annotations

import numpy as np

from ...kernels.jit import kernel
from ...kernels.products.matmul import matmul

_MOMENTUM, _SQUARE_MOMENTUM, _SCATTER_MOMENTUM = 0.9, 0.99, 0.95
_SCATTER_EVERY, _BASIS_EVERY = 3, 25
_FIRST_BASES = 1, 4, 10

# A layer's `weights`; Adam's two `moments`; and for its `inputs` and its `outputs`, a scatter matrix and its basis.
LayerState = dict[str, np.ndarray]


def new_state(weights: np.ndarray, inputs: int, *, rotates_outputs: bool) -> LayerState:
    sides = {"inputs": inputs} | ({"outputs": weights.shape[1]} if rotates_outputs else {})
    state = {
        side: np.stack([np.zeros((size, size)), np.eye(size)], dtype=np.float32)
        for side, size in sides.items()
    }
    return state | {"weights": weights, "moments": np.zeros((2, *weights.shape), np.float32)}


def take_step(
    state: LayerState, gradient: np.ndarray, step: int, rate: float, decay: float
) -> None:
    """Steps count from 1. The bias does not decay."""
    weights, moments = state["weights"], state["moments"]
    if step % _SCATTER_EVERY == 1:
        _add_scatters(state, gradient)
    if step % _BASIS_EVERY == 0 or step in _FIRST_BASES:
        mean = _rotated(state, moments[0], back=True)
        # Eigenvectors come in the order of their values, so the second moments still roughly fit them.
        for scatter, basis in (state[side] for side in ("inputs", "outputs") if side in state):
            basis[:] = np.linalg.eigh(scatter)[1]
        moments[0] = _rotated(state, mean, back=False)
    change = _rotated(state, gradient, back=False)
    size = rate * np.sqrt(1 - _SQUARE_MOMENTUM**step) / (1 - _MOMENTUM**step)
    _adam(change.reshape(-1), moments.reshape(2, -1), size)
    weights[:-1] *= np.float32(1 - rate * decay)
    weights -= _rotated(state, change, back=True)


def _by_step(state: LayerState, matrix: np.ndarray) -> np.ndarray:
    """All steps of a convolution share the basis of its inputs."""
    return matrix[:-1].reshape(-1, state["inputs"].shape[1], matrix.shape[1])


def _add_scatters(state: LayerState, gradient: np.ndarray) -> None:
    state["inputs"][0] *= _SCATTER_MOMENTUM
    for part in _by_step(state, gradient):
        state["inputs"][0] += part @ part.T
    if "outputs" in state:
        state["outputs"][0] *= _SCATTER_MOMENTUM
        matmul(gradient.T, gradient, state["outputs"][0], accumulate=True, quantized=True)


def _rotated(state: LayerState, matrix: np.ndarray, *, back: bool) -> np.ndarray:
    result, basis = np.empty_like(matrix), state["inputs"][1]
    result[-1] = matrix[-1]
    for part, rotated in zip(_by_step(state, matrix), _by_step(state, result), strict=True):
        matmul(basis if back else basis.T, part, rotated, quantized=True)
    if "outputs" not in state:
        return result
    return matmul(
        result, state["outputs"][1].T.copy() if back else state["outputs"][1], quantized=True
    )


@kernel
def _adam(gradient: np.ndarray, moments: np.ndarray, size: float) -> None:
    """gradient = size · m / √v, once the running means m of it and v of its square have taken it in.

    gradient: (n,); moments: (2, n). A tiny constant keeps a dead unit's moments from going denormal, which is slow.
    """
    means, squares = moments[0], moments[1]
    for k in range(len(gradient)):
        value = gradient[k] + np.float32(1e-15)
        means[k] += np.float32(1 - _MOMENTUM) * (value - means[k])
        squares[k] += np.float32(1 - _SQUARE_MOMENTUM) * (value * value - squares[k])
        gradient[k] = np.float32(size) * means[k] / (np.sqrt(squares[k]) + np.float32(1e-6))
