"""Training the network, epoch by epoch, on synthetic frames."""

import dataclasses

import numpy as np
import pytest

from hsmmasr.config.presets import preset_settings
from hsmmasr.config.settings import NeuralSettings
from hsmmasr.training.neural import losses
from hsmmasr.training.neural.epochs import finished_network, initial_state, train_epoch
from hsmmasr.training.neural.examples import NetworkExamples
from tests.support.synthetic import normal

DIMENSION = 3
SOUND_FRAMES = 6
NO_LABEL = -1


def train_network(features, shard_labels, class_count, settings, threads):
    """Return a trained network. The features are divided evenly among the shards with labels."""
    labelled_shard_count = sum(1 for labels in shard_labels if labels.max() != NO_LABEL)
    shard_features = np.split(features, labelled_shard_count)
    examples = NetworkExamples(
        shards=range(len(shard_labels)),
        labels=shard_labels,
        transform=lambda shard: shard_features[shard],
        states=class_count,
    )

    state = initial_state(features, class_count, settings)
    for _ in range(settings.epochs):
        train_epoch(state, examples, settings, threads)
    return finished_network(state)


@pytest.mark.parametrize("frames_in_memory", [10**6, 5000])
def test_training_learns_from_context_and_gives_the_same_on_any_number_of_threads(
    frames_in_memory, monkeypatch
):
    """A frame's class is the pair of its own sound and the one before, which it does not show."""
    monkeypatch.setattr(
        "hsmmasr.training.neural.examples._MAX_VALUES_HELD", DIMENSION * frames_in_memory
    )
    random = np.random.default_rng(5)
    sounds = random.integers(3, size=5000).repeat(SOUND_FRAMES)
    sound_means = 5 + 3 * np.eye(DIMENSION, dtype=np.float32)
    features = sound_means[sounds] + 0.3 * normal(random, len(sounds), DIMENSION)
    labels = 3 * np.roll(sounds, SOUND_FRAMES) + sounds

    # The fourth shard has no labels, and no features that could be loaded.
    shard_labels = [*np.split(labels, 3), np.full(10000, NO_LABEL)]
    settings = NeuralSettings(epochs=12, blocks=1, width=64, learning_rate=0.01)

    serial = train_network(features, shard_labels, class_count=9, settings=settings, threads=1)
    parallel = train_network(features, shard_labels, class_count=9, settings=settings, threads=3)

    outputs = serial(features, 0, 3000)
    assert np.mean(outputs.argmax(axis=1) == labels[:3000]) > 0.9
    np.testing.assert_array_equal(parallel(features, 0, 3000), outputs)


def test_the_last_part_of_training_is_by_mmi(monkeypatch):
    step_uses_mmi = []
    replace_by_gradient = losses.replace_by_gradient

    def record_loss(outputs, nearby_labels, bigram):
        step_uses_mmi.append(bigram is not None)
        return replace_by_gradient(outputs, nearby_labels, bigram)

    monkeypatch.setattr(losses, "replace_by_gradient", record_loss)
    random = np.random.default_rng(6)
    features = normal(random, 6000, DIMENSION)
    labels = random.integers(3, size=1000).repeat(SOUND_FRAMES)
    settings = dataclasses.replace(preset_settings("accurate").neural, epochs=5, blocks=1, width=64)

    train_network(features, [labels], class_count=3, settings=settings, threads=1)

    assert step_uses_mmi == sorted(step_uses_mmi)
    assert np.mean(step_uses_mmi) == 0.4
