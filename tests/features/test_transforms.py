"""Deltas and splicing, which give each frame its context."""

import numpy as np
import pytest
import python_speech_features

from hsmmasr.features.transforms import splice, with_deltas


@pytest.mark.parametrize("frames", [1, 2, 30])
def test_deltas_equal_python_speech_features(frames):
    values = np.random.default_rng(1).normal(size=(frames, 4))
    deltas = python_speech_features.delta(values, 2)
    delta_deltas = python_speech_features.delta(deltas, 2)

    features = with_deltas(values, window=2)

    np.testing.assert_allclose(features, np.hstack([values, deltas, delta_deltas]), atol=1e-9)


def test_splicing_stays_within_each_utterance():
    frames = np.arange(5)[:, None]

    spliced = splice(frames, lengths=[2, 3], context=1)

    assert spliced[:2].tolist() == [[0, 0, 1], [0, 1, 1]]
    assert spliced[2:].tolist() == [[2, 2, 3], [2, 3, 4], [3, 4, 4]]
