"""How `ModelScorer` combines the scores of the Gaussians with those of the network."""

import dataclasses

import numpy as np
import pytest

from hsmmasr.acoustic.network import TimeDelayNetwork
from hsmmasr.acoustic.scorer import ModelScorer
from hsmmasr.config.settings import NeuralSettings
from tests.acoustic.random_parts import random_layers, two_streams
from tests.support.synthetic import density_scores, random_model

# The factor by which the scorer brings the network's outputs to the scale of the Gaussians.
NETWORK_SCALE = 1.8


def model_and_features(random):
    streams, features = two_streams(random)
    return dataclasses.replace(random_model(random), streams=streams), features


def random_network(random):
    return TimeDelayNetwork(tuple(random_layers(random)), classes=10)


def random_senones(random, acoustic):
    return random.integers(10, size=(20, 2)) + acoustic.first_densities


@pytest.mark.parametrize(("replaces", "pitch_share"), [("spectrum", 1), ("all", 0.3)])
def test_the_network_takes_its_share_from_the_streams_that_it_replaces(replaces, pitch_share):
    random = np.random.default_rng(0)
    acoustic, features = model_and_features(random)
    network = random_network(random)
    senones = random_senones(random, acoustic)
    settings = NeuralSettings(weight=0.7, replaces=replaces)

    scores = ModelScorer(acoustic, network, settings, senones, filler_penalty=0.0)(features)

    densities = density_scores(acoustic.streams, features)
    spectrum = densities[:, senones[:, 0]]
    pitch = densities[:, senones[:, 1]]
    outputs = network(features, 0, len(features), quantized=True)[:, senones[:, 0]]
    expected = 0.3 * spectrum + pitch_share * pitch + 0.7 * NETWORK_SCALE * outputs
    np.testing.assert_allclose(scores[:, :-1], expected, atol=1e-3)


@pytest.mark.parametrize("has_network", [False, True], ids=["gaussians", "network"])
def test_coarse_scores_interpolate_those_of_every_third_frame(has_network):
    random = np.random.default_rng(1)
    acoustic, features = model_and_features(random)
    features = np.tile(features, (6, 1))  # These 900 frames span several blocks.
    network = random_network(random) if has_network else None
    senones = random_senones(random, acoustic)
    settings = NeuralSettings()
    exact = ModelScorer(acoustic, network, settings, senones, filler_penalty=2.0)(features)

    scorer = ModelScorer(acoustic, network, settings, senones, filler_penalty=2.0, phases=1)
    coarse = np.vstack(list(scorer.blocks(features)))

    # Frame 897 is the last one that is scored, so the two after it are not interpolated.
    columns = [np.interp(range(898), range(0, 900, 3), column) for column in exact[::3].T]
    assert coarse.shape == exact.shape
    np.testing.assert_allclose(coarse[:898], np.column_stack(columns), rtol=1e-4, atol=0.02)


@pytest.mark.parametrize("frames", [30, 31, 32])
def test_a_third_frame_that_is_skipped_gets_the_mean_of_its_neighbours(frames):
    random = np.random.default_rng(2)
    acoustic, features = model_and_features(random)
    parts = (acoustic, random_network(random), NeuralSettings(), random_senones(random, acoustic))
    exact = ModelScorer(*parts, filler_penalty=2.0).block(features, 10, 50)

    scores = ModelScorer(*parts, filler_penalty=2.0, phases=2).block(features, 10, 10 + frames)

    expected = exact.copy()
    expected[2:-1:3] = (exact[1:-2:3] + exact[3::3]) / 2
    np.testing.assert_allclose(scores, expected[:frames], rtol=1e-4, atol=0.02)
