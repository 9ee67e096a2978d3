"""The time-delay network's outputs and gradients, against a reference in double precision."""

import numpy as np
import pytest

from hsmmasr.acoustic.network import NetworkPass, TimeDelayNetwork, convolution_steps, step_factors
from tests.acoustic.random_parts import random_layers
from tests.support.synthetic import normal


def convolve(values, layer, spacing):
    """Return y[t] = [x[t], x[t + spacing], ...]·W + b, where b is the layer's last row."""
    weights = layer[:-1]
    bias = layer[-1]
    steps = len(weights) // values.shape[1]
    frames = len(values) - (steps - 1) * spacing

    spliced = np.hstack([values[step * spacing :][:frames] for step in range(steps)])
    return spliced @ weights + bias


def rms_normalize(values):
    return values / np.sqrt(np.square(values).mean(axis=1, keepdims=True) + 1e-5)


def reference_outputs(layers, inputs, spacing):
    """Apply an input layer, residual blocks of two layers each, and an output layer."""
    values = convolve(inputs.astype(float), layers[0], spacing)

    for up, down in zip(layers[1:-1:2], layers[2:-1:2], strict=True):
        hidden = np.maximum(convolve(rms_normalize(values), up, spacing), 0)
        values = values[spacing:-spacing] + convolve(hidden, down, spacing)

    return convolve(rms_normalize(values), layers[-1], spacing)


@pytest.fixture
def network_case():
    """Return a network, 20 frames of features, and the outputs that it should give for them."""
    random = np.random.default_rng(1)
    layers = random_layers(random)
    features = normal(random, 20, 7)

    # The network reads the first 5 columns, and sees 9 frames on either side.
    inputs = np.pad(features[:, :5], ((9, 9), (0, 0)), "edge")
    expected = reference_outputs(layers, inputs, spacing=3)[:, :10]
    return TimeDelayNetwork(tuple(layers), classes=10), features, expected


def test_outputs_equal_their_formula_whatever_the_blocks_of_frames(network_case):
    network, features, expected = network_case

    outputs = np.vstack([network(features, 0, 1), network(features, 1, 20)])

    np.testing.assert_allclose(outputs, expected, atol=1e-4)


def test_outputs_can_be_computed_for_every_third_frame(network_case):
    network, features, expected = network_case

    np.testing.assert_allclose(network(features, 1, 20, phases=1), expected[1::3], atol=1e-4)
    two_of_three = [frame for frame in range(1, 20) if frame % 3]
    np.testing.assert_allclose(
        network(features, 1, 20, phases=2), expected[two_of_three], atol=1e-4
    )


def test_quantized_outputs_are_close_to_the_formula(network_case):
    network, features, expected = network_case

    np.testing.assert_allclose(network(features, 0, 20, quantized=True), expected, atol=0.05)


def test_gradients_equal_finite_differences(monkeypatch):
    """The loss is Σ outputs·output_gradients. Each layer in turn is moved a little at random."""
    monkeypatch.setattr("hsmmasr.kernels.products.matmul.QUANTIZED_BACKEND", None)
    random = np.random.default_rng(2)
    layers = random_layers(random)
    inputs = normal(random, 20, 5)
    output_gradients = normal(random, 8, 64)
    transposed_factors = [
        step_factors(layer, steps, transposed=True)
        for layer, steps in zip(layers, convolution_steps(layers), strict=True)
    ]

    gradients = [np.empty_like(layer) for layer in layers]
    NetworkPass(layers, inputs, 2).gradients(output_gradients, transposed_factors, gradients)

    outputs = reference_outputs(layers, inputs, spacing=2)
    for index, gradient in enumerate(gradients):
        step = random.normal(size=gradient.shape) * 1e-7
        moved_layers = list(layers)
        moved_layers[index] = layers[index] + step

        moved_outputs = reference_outputs(moved_layers, inputs, spacing=2)
        loss_change = ((moved_outputs - outputs) * output_gradients).sum()
        assert loss_change == pytest.approx((gradient * step).sum(), rel=1e-3)
