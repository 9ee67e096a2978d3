import itertools

import numpy as np
import pytest

from hsmmasr.neural import losses, optimizer
from hsmmasr.neural.losses import SEQUENCES
from hsmmasr.neural.network import Pass, TimeDelayNetwork, layer_sizes, transposed_layer
from hsmmasr.neural.products import product
from hsmmasr.settings import NeuralSettings
from hsmmasr.training import neural
from hsmmasr.training.lessons import Lessons


def normal(random, *shape):
    return random.normal(size=shape).astype(np.float32)


@pytest.mark.parametrize(("rows", "depth", "columns"), [(1, 1, 64), (7, 39, 128), (50, 300, 192)])
def test_products_equal_numpy(rows, depth, columns):
    random = np.random.default_rng(0)
    left, right, old = normal(random, rows, depth), normal(random, depth, columns), normal(random, rows, columns)
    for factor in (left, np.asfortranarray(left)):
        np.testing.assert_allclose(product(factor, right), left @ right, atol=1e-4)
        np.testing.assert_allclose(product(factor, right, old.copy(), adds=True), old + left @ right, atol=1e-4)
    with pytest.raises(ValueError, match="cannot multiply"):
        product(left, right[:, :-1].copy())


def plain_outputs(layers, inputs, spacing):
    def convolve(values, layer):
        steps = (len(layer) - 1) // values.shape[1]
        rows = len(values) - (steps - 1) * spacing
        return np.hstack([values[k * spacing :][:rows] for k in range(steps)]) @ layer[:-1] + layer[-1]

    def normalize(values):
        return values / np.sqrt(np.square(values).mean(axis=1, keepdims=True) + 1e-5)

    values = convolve(inputs.astype(float), layers[0])
    for up, down in zip(layers[1:-1:2], layers[2:-1:2], strict=True):
        values = values[spacing:-spacing] + convolve(np.maximum(convolve(normalize(values), up), 0), down)
    return convolve(normalize(values), layers[-1])


def random_layers(random):
    return [0.1 * normal(random, steps * inputs + 1, outputs) for steps, inputs, outputs in layer_sizes(5, 64, 2, 10)]


def test_outputs_equal_their_formula_whatever_the_blocks_of_frames():
    random = np.random.default_rng(1)
    layers, features = random_layers(random), normal(random, 20, 7)
    network = TimeDelayNetwork(tuple(layers), 10)
    expected = plain_outputs(layers, np.pad(features[:, :5], ((9, 9), (0, 0)), "edge"), 3)[:, :10]
    np.testing.assert_allclose(np.vstack([network(features, 0, 1), network(features, 1, 20)]), expected, atol=1e-4)


def test_gradients_equal_finite_differences():
    random = np.random.default_rng(2)
    layers, inputs, errors = random_layers(random), normal(random, 20, 5), normal(random, 8, 64)
    gradients, steps = [np.empty_like(each) for each in layers], [3, 2, 2, 2, 2, 1]
    Pass(layers, inputs, 2).gradients(errors, list(map(transposed_layer, layers, steps)), gradients)
    for index, gradient in enumerate(gradients):
        direction = random.normal(size=gradient.shape) * 1e-7
        moved = [layer + direction if k == index else layer for k, layer in enumerate(layers)]
        change = ((plain_outputs(moved, inputs, 2) - plain_outputs(layers, inputs, 2)) * errors).sum()
        assert change == pytest.approx((gradient * direction).sum(), rel=1e-3)


def test_the_losses_gradients_equal_sums_over_every_path():
    random, steps, used = np.random.default_rng(3), 4, 4
    priors, transitions = random.dirichlet(np.ones(64)), np.zeros((64, 64))
    transitions[:used, :used] = random.random((used, used)) * (random.random((used, used)) < 0.7)
    bigram = losses.make_bigram(priors, *np.nonzero(transitions), transitions[transitions > 0])
    outputs = np.full((steps * SEQUENCES, 64), -100, np.float32)
    outputs[:, :used] = normal(random, len(outputs), used)
    nearby = random.integers(used, size=(len(outputs), 3))
    posteriors = np.exp(outputs - np.logaddexp.reduce(outputs, axis=1, keepdims=True))
    cross_entropy = posteriors - np.eye(64)[nearby[:, 1]]

    def occupancies(rows, choices):
        sums = np.zeros((steps, 64))
        for path in map(np.array, itertools.product(*choices)):
            links = transitions[path[:-1], path[1:]] + 1e-3 * priors[path[1:]]
            sums[range(steps), path] += (
                priors[path[0]] * links.prod() * np.sqrt(posteriors[rows, path] / priors[path]).prod()
            )
        return sums / sums[0].sum()

    plain = outputs.copy()
    assert losses.to_errors(plain, nearby, None) == pytest.approx(
        np.log(posteriors[range(len(outputs)), nearby[:, 1]]).mean(), abs=1e-5
    )
    np.testing.assert_allclose(plain, cross_entropy, atol=1e-5)
    losses.to_errors(outputs, nearby, bigram)
    for rows in np.arange(len(outputs)).reshape(steps, SEQUENCES).T:
        mmi = occupancies(rows, [range(used)] * steps) - occupancies(rows, map(set, nearby[rows]))
        np.testing.assert_allclose(outputs[rows], 0.2 * cross_entropy[rows] + 0.8 * mmi, atol=2e-3)


def test_a_step_of_the_optimizer_is_adam_in_its_bases():
    random = np.random.default_rng(4)
    state = optimizer.new_state(normal(random, 2 * 5 + 1, 64), 5, rotates_outputs=True)
    first, second = normal(random, 2, 11, 64)
    optimizer.take_step(state, first, 1, 0.1, 0.5)
    scatter = sum(each @ each.T for each in first[:-1].reshape(2, 5, 64))
    inputs, outputs = state["inputs"][1], state["outputs"][1]
    np.testing.assert_allclose(inputs.T @ scatter @ inputs, np.diag(np.linalg.eigvalsh(scatter)), atol=1e-3)
    left = np.eye(11)
    left[:-1, :-1] = np.kron(np.eye(2), inputs)
    rotated, weights = left.T @ second @ outputs, state["weights"] * np.append([0.95] * 10, 1)[:, None]
    mean = (0.9 * state["moments"][0] + 0.1 * rotated) / (1 - 0.9**2)
    square = (0.99 * state["moments"][1] + 0.01 * rotated**2) / (1 - 0.99**2)
    optimizer.take_step(state, second, 2, 0.1, 0.5)
    np.testing.assert_allclose(state["weights"], weights - 0.1 * left @ (mean / np.sqrt(square)) @ outputs.T, atol=2e-3)


@pytest.mark.parametrize("held", [10**6, 5000])
def test_training_learns_classes_that_only_context_tells_apart(held, monkeypatch):
    monkeypatch.setattr("hsmmasr.training.lessons._MAX_FRAMES_HELD", held)
    random, settings = np.random.default_rng(5), NeuralSettings(epochs=12, blocks=1, width=64, learning_rate=0.01)
    sounds = random.integers(3, size=5000).repeat(6)
    features, labels = (
        5 + 3 * np.eye(3, dtype=np.float32)[sounds] + 0.3 * normal(random, 30000, 3),
        3 * np.roll(sounds, 6) + sounds,
    )
    by_shard = [*np.split(labels, 3), np.full(10000, -1)]

    def trained(threads):
        arrays = neural.initial_arrays(features, 9, settings)
        lessons = Lessons(range(4), by_shard, lambda shard: np.split(features, 3)[shard], 9)
        for epoch in range(settings.epochs):
            neural.train_epoch(arrays, lessons, epoch, settings, threads)
        return neural.finished(arrays)(features, 0, 3000)

    outputs = trained(1)
    assert (outputs.argmax(axis=1) == labels[:3000]).mean() > 0.9
    np.testing.assert_array_equal(trained(3), outputs)
