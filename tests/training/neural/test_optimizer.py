"""The optimizer is Adam in the eigenbases of the gradients' scatter."""

import numpy as np
import pytest
import scipy.linalg

from hsmmasr.training.neural.optimizer import new_state, take_step
from tests.support.synthetic import normal

# The layer reads two frames of five inputs. Its last row holds the biases.
FRAMES = 2
INPUTS = 5
OUTPUTS = 64
ROWS = FRAMES * INPUTS + 1

LEARNING_RATE = 0.1
DECAY = 0.5


@pytest.fixture
def stepped_layer(monkeypatch):
    """A layer's state after one step, that step's gradient, and a gradient for the next step."""
    # The rounding of 16-bit products would hide small errors.
    monkeypatch.setattr("hsmmasr.kernels.products.matmul.QUANTIZED_BACKEND", None)
    random = np.random.default_rng(4)
    state = new_state(normal(random, ROWS, OUTPUTS), INPUTS, rotates_outputs=True)
    first_gradient, next_gradient = normal(random, 2, ROWS, OUTPUTS)

    take_step(state, first_gradient, step=1, learning_rate=LEARNING_RATE, decay=DECAY)
    return state, first_gradient, next_gradient


def test_the_input_basis_diagonalizes_the_gradients_scatter(stepped_layer):
    state, gradient, _ = stepped_layer
    frame_blocks = gradient[:-1].reshape(FRAMES, INPUTS, OUTPUTS)
    scatter = sum(block @ block.T for block in frame_blocks)

    basis = state.input_basis.vectors

    eigenvalues = np.linalg.eigvalsh(scatter)
    np.testing.assert_allclose(basis.T @ scatter @ basis, np.diag(eigenvalues), atol=1e-3)


def test_a_step_is_adam_in_the_bases(stepped_layer):
    state, _, gradient = stepped_layer

    # Each frame's inputs are rotated alike. The row of biases is not rotated, and does not decay.
    left = scipy.linalg.block_diag(*[state.input_basis.vectors] * FRAMES, 1.0)
    right = state.output_basis.vectors
    decayed = state.weights.copy()
    decayed[:-1] *= 1 - LEARNING_RATE * DECAY

    rotated = left.T @ gradient @ right
    mean = (0.9 * state.moments[0] + 0.1 * rotated) / (1 - 0.9**2)
    mean_square = (0.99 * state.moments[1] + 0.01 * rotated**2) / (1 - 0.99**2)
    expected = decayed - LEARNING_RATE * left @ (mean / np.sqrt(mean_square)) @ right.T

    take_step(state, gradient, step=2, learning_rate=LEARNING_RATE, decay=DECAY)

    np.testing.assert_allclose(state.weights, expected, atol=2e-3)
