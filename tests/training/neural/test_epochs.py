import dataclasses
import itertools

import numpy as np
import pytest

from hsmmasr.config.presets import preset_settings
from hsmmasr.config.settings import NeuralSettings
from hsmmasr.training.neural import epochs as neural
from hsmmasr.training.neural import losses, optimizer
from hsmmasr.training.neural.examples import NetworkExamples
from hsmmasr.training.neural.losses import SEQUENCES


def normal(random, *shape):
    return random.normal(size=shape).astype(np.float32)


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
                priors[path[0]]
                * links.prod()
                * np.sqrt(posteriors[rows, path] / priors[path]).prod()
            )
        return sums / sums[0].sum()

    plain = outputs.copy()
    assert losses.replace_by_gradient(plain, nearby, None) == pytest.approx(
        np.log(posteriors[range(len(outputs)), nearby[:, 1]]).mean(), abs=1e-5
    )
    np.testing.assert_allclose(plain, cross_entropy, atol=1e-5)
    losses.replace_by_gradient(outputs, nearby, bigram)
    for rows in np.arange(len(outputs)).reshape(steps, SEQUENCES).T:
        mmi = occupancies(rows, [range(used)] * steps) - occupancies(rows, map(set, nearby[rows]))
        np.testing.assert_allclose(outputs[rows], 0.2 * cross_entropy[rows] + 0.8 * mmi, atol=2e-3)


def test_a_step_of_the_optimizer_is_adam_in_its_bases(monkeypatch):
    monkeypatch.setattr("hsmmasr.kernels.products.matmul.QUANTIZED_BACKEND", None)
    random = np.random.default_rng(4)
    state = optimizer.new_state(normal(random, 2 * 5 + 1, 64), 5, rotates_outputs=True)
    first, second = normal(random, 2, 11, 64)
    optimizer.take_step(state, first, 1, 0.1, 0.5)
    scatter = sum(each @ each.T for each in first[:-1].reshape(2, 5, 64))
    inputs, outputs = state.input_basis.vectors, state.output_basis.vectors
    np.testing.assert_allclose(
        inputs.T @ scatter @ inputs, np.diag(np.linalg.eigvalsh(scatter)), atol=1e-3
    )
    left = np.eye(11)
    left[:-1, :-1] = np.kron(np.eye(2), inputs)
    rotated, weights = (
        left.T @ second @ outputs,
        state.weights * np.append([0.95] * 10, 1)[:, None],
    )
    mean = (0.9 * state.moments[0] + 0.1 * rotated) / (1 - 0.9**2)
    square = (0.99 * state.moments[1] + 0.01 * rotated**2) / (1 - 0.99**2)
    optimizer.take_step(state, second, 2, 0.1, 0.5)
    np.testing.assert_allclose(
        state.weights, weights - 0.1 * left @ (mean / np.sqrt(square)) @ outputs.T, atol=2e-3
    )


@pytest.mark.parametrize("held", [10**6, 5000])
def test_training_learns_classes_that_only_context_tells_apart(held, monkeypatch):
    monkeypatch.setattr("hsmmasr.training.neural.examples._MAX_VALUES_HELD", 3 * held)
    random, settings = (
        np.random.default_rng(5),
        NeuralSettings(epochs=12, blocks=1, width=64, learning_rate=0.01),
    )
    sounds = random.integers(3, size=5000).repeat(6)
    features, labels = (
        5 + 3 * np.eye(3, dtype=np.float32)[sounds] + 0.3 * normal(random, 30000, 3),
        3 * np.roll(sounds, 6) + sounds,
    )
    by_shard = [*np.split(labels, 3), np.full(10000, -1)]

    def trained(threads):
        state = neural.initial_state(features, 9, settings)
        examples = NetworkExamples(
            range(4), by_shard, lambda shard: np.split(features, 3)[shard], 9
        )
        for _ in range(settings.epochs):
            neural.train_epoch(state, examples, settings, threads)
        return neural.finished_network(state)(features, 0, 3000)

    outputs = trained(1)
    assert (outputs.argmax(axis=1) == labels[:3000]).mean() > 0.9
    np.testing.assert_array_equal(trained(3), outputs)


def test_the_last_part_of_training_is_by_mmi(monkeypatch):
    random, by_mmi, to_errors = np.random.default_rng(6), [], losses.replace_by_gradient
    monkeypatch.setattr(
        losses,
        "replace_by_gradient",
        lambda *inputs: by_mmi.append(inputs[2] is not None) or to_errors(*inputs),
    )
    settings = dataclasses.replace(preset_settings("accurate").neural, epochs=5, blocks=1, width=64)
    features, labels = normal(random, 6000, 3), random.integers(3, size=1000).repeat(6)
    state, examples = (
        neural.initial_state(features, 3, settings),
        NetworkExamples([0], [labels], lambda _: features, 3),
    )
    for _ in range(settings.epochs):
        neural.train_epoch(state, examples, settings, 1)
    assert by_mmi == sorted(by_mmi) and np.mean(by_mmi) == 0.4
