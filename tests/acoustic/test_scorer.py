import dataclasses

import numpy as np
import pytest

from hsmmasr.acoustic.network import TimeDelayNetwork
from hsmmasr.acoustic.scorer import ModelScorer
from hsmmasr.config.settings import NeuralSettings
from tests.acoustic.test_gaussians import two_streams
from tests.acoustic.test_network import random_layers
from tests.support.synthetic import density_scores, random_model


@pytest.mark.parametrize(("replaces", "pitch_share"), [("spectrum", 1), ("all", 0.3)])
def test_the_network_takes_its_share_from_the_streams_that_it_replaces(replaces, pitch_share):
    random = np.random.default_rng(0)
    streams, features = two_streams(random)
    acoustic, network = (
        dataclasses.replace(random_model(random), streams=streams),
        TimeDelayNetwork(tuple(random_layers(random)), 10),
    )
    senones = random.integers(10, size=(20, 2)) + acoustic.first_densities
    found = ModelScorer(
        acoustic, network, NeuralSettings(weight=0.7, replaces=replaces), senones, 0.0
    )(features)
    spectrum, pitch = density_scores(streams, features)[:, senones.T].swapaxes(0, 1)
    outputs = network(features, 0, len(features), quantized=True)[:, senones[:, 0]]
    np.testing.assert_allclose(
        found[:, :-1], 0.3 * spectrum + pitch_share * pitch + 0.7 * 1.8 * outputs, atol=1e-3
    )


@pytest.mark.parametrize("layers", [None, random_layers])
def test_coarse_scores_interpolate_those_of_every_third_frame(layers):
    random = np.random.default_rng(1)
    streams, features = two_streams(random)
    acoustic, features = (
        dataclasses.replace(random_model(random), streams=streams),
        np.tile(features, (6, 1)),
    )
    network = layers and TimeDelayNetwork(tuple(layers(random)), 10)
    inputs = (
        acoustic,
        network,
        NeuralSettings(),
        random.integers(10, size=(20, 2)) + acoustic.first_densities,
        2.0,
    )
    exact, found = (
        ModelScorer(*inputs)(features),
        np.vstack(list(ModelScorer(*inputs, coarse=True).blocks(features))),
    )
    expected = np.stack(
        [np.interp(range(898), range(0, 900, 3), each) for each in exact[::3].T], axis=1
    )
    assert found.shape == exact.shape
    np.testing.assert_allclose(found[:898], expected, rtol=1e-4, atol=0.02)
