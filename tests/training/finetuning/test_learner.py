"""The optimizer's steps, on a tiny encoder."""

import numpy as np
import pytest

from hsmmasr.config.settings import FinetuningSettings
from hsmmasr.training.finetuning.inputs import Example, unaltered_input
from tests.support.local_encoder import local_encoder

pytest.importorskip("torch")

from hsmmasr.training.finetuning.epochs import transcribe
from hsmmasr.training.finetuning.learner import Learner, seeded_pytorch

# Each of three symbols is a tone of a fifth of a second, at so many radians a sample.
TONES = {2: 0.1, 3: 0.5, 4: 1.5}
TONE_FRAMES = 10
STEPS = 300


def tones(symbols):
    times = np.arange(320 * TONE_FRAMES)
    return np.concatenate([np.sin(TONES[symbol] * times) for symbol in symbols], dtype=np.float32)


def example_of(symbols):
    states = np.repeat(symbols, TONE_FRAMES)
    return Example(unaltered_input(tones(symbols)), states, symbols)


def random_batch(seed):
    """Return sequences of several lengths, in which no tone follows itself."""
    random = np.random.default_rng(seed)
    sequences = [2 + np.cumsum(random.integers(1, 3, length)) % 3 for length in (2, 4, 6)]
    return [example_of(sequence.tolist()) for sequence in sequences]


def new_learner():
    settings = FinetuningSettings(layers=1, learning_rate=0.01)
    return Learner(local_encoder(), (2,), np.eye(5, dtype=np.float32), 5, settings)


def take_steps(learner, steps):
    """Take these of the steps, each with a seed of its own."""
    for step in steps:
        with seeded_pytorch(step, 1):
            learner.learn(random_batch(step), (step + 0.5) / STEPS)


@pytest.fixture(scope="module")
def trained():
    with seeded_pytorch(0, 1):
        learner = new_learner()
    take_steps(learner, range(STEPS))
    return learner


def test_it_learns_to_transcribe_a_new_sequence(trained):
    assert transcribe(trained, [tones([4, 3, 2, 4])]) == [[4, 3, 2, 4]]


def test_a_recording_longer_than_a_window_is_transcribed_whole(trained, monkeypatch):
    monkeypatch.setattr("hsmmasr.training.finetuning.epochs.WINDOW_FRAMES", 3 * TONE_FRAMES)
    symbols = [2, 3, 4, 3, 2, 4, 2, 4, 3]

    assert transcribe(trained, [tones(symbols), tones([3, 4])]) == [symbols, [3, 4]]


def test_only_the_highest_layers_are_trained(trained):
    weights = trained.encoder_weights()
    original = local_encoder().weights

    assert {name.split(".")[1] for name in weights} == {"1"}
    assert np.abs(weights["layers.1.fc1.weight"] - original["layers.1.fc1.weight"]).max() > 0.01


def test_a_restored_learner_goes_on_as_the_first_would_have(trained):
    with seeded_pytorch(0, 1):
        first = new_learner()
    take_steps(first, range(STEPS - 20))

    second = new_learner()
    second.restore(first.arrays())
    take_steps(second, range(STEPS - 20, STEPS))

    np.testing.assert_equal(second.encoder_weights(), trained.encoder_weights())
