import numpy as np
import pytest

from hsmmasr.acoustic.network import (
    NetworkPass,
    TimeDelayNetwork,
    convolution_steps,
    layer_sizes,
    step_factors,
)
from tests.support.synthetic import normal


def plain_outputs(layers, inputs, spacing):
    def convolve(values, layer):
        steps = (len(layer) - 1) // values.shape[1]
        rows = len(values) - (steps - 1) * spacing
        return (
            np.hstack([values[k * spacing :][:rows] for k in range(steps)]) @ layer[:-1] + layer[-1]
        )

    def normalize(values):
        return values / np.sqrt(np.square(values).mean(axis=1, keepdims=True) + 1e-5)

    values = convolve(inputs.astype(float), layers[0])
    for up, down in zip(layers[1:-1:2], layers[2:-1:2], strict=True):
        values = values[spacing:-spacing] + convolve(
            np.maximum(convolve(normalize(values), up), 0), down
        )
    return convolve(normalize(values), layers[-1])


def random_layers(random):
    return [
        0.1 * normal(random, steps * inputs + 1, outputs)
        for steps, inputs, outputs in layer_sizes(5, 64, 2, 10)
    ]


def test_outputs_equal_their_formula_whatever_the_blocks_of_frames():
    random = np.random.default_rng(1)
    layers, features = random_layers(random), normal(random, 20, 7)
    network = TimeDelayNetwork(tuple(layers), 10)
    expected = plain_outputs(layers, np.pad(features[:, :5], ((9, 9), (0, 0)), "edge"), 3)[:, :10]
    np.testing.assert_allclose(
        np.vstack([network(features, 0, 1), network(features, 1, 20)]), expected, atol=1e-4
    )
    np.testing.assert_allclose(network(features, 1, 20, every=3), expected[1::3], atol=1e-4)
    np.testing.assert_allclose(network(features, 0, 20, quantized=True), expected, atol=0.05)


def test_gradients_equal_finite_differences(monkeypatch):
    random = np.random.default_rng(2)
    layers, inputs, errors = random_layers(random), normal(random, 20, 5), normal(random, 8, 64)
    monkeypatch.setattr("hsmmasr.kernels.products.matmul.QUANTIZED_BACKEND", None)
    gradients = [np.empty_like(each) for each in layers]
    transposed = [
        step_factors(*pair, transposed=True)
        for pair in zip(layers, convolution_steps(layers), strict=True)
    ]
    NetworkPass(layers, inputs, 2).gradients(errors, transposed, gradients)
    for index, gradient in enumerate(gradients):
        direction = random.normal(size=gradient.shape) * 1e-7
        moved = [layer + direction if k == index else layer for k, layer in enumerate(layers)]
        change = (
            (plain_outputs(moved, inputs, 2) - plain_outputs(layers, inputs, 2)) * errors
        ).sum()
        assert change == pytest.approx((gradient * direction).sum(), rel=1e-3)
