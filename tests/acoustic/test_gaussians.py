import dataclasses
import pickle
from functools import partial

import numpy as np
import pytest
from scipy.special import softmax

from hsmmasr.acoustic import components
from hsmmasr.acoustic.components import component_statistics
from hsmmasr.acoustic.gaussians import GaussianScorer, make_bank
from hsmmasr.acoustic.statistics import OCCUPANCY
from hsmmasr.acoustic.streams import LOG_ZERO, FeatureStream
from tests.support.synthetic import component_scores, density_scores, random_mixtures, random_model


def two_streams(random):
    spectrum = random_model(random, dimension=7).streams[0]
    pitch = random_mixtures(random, spectrum.tree.leaf_count, 1)
    pitch = dataclasses.replace(pitch, log_absent=np.log(random.random(len(pitch.sizes))))
    features = random.normal(size=(150, 9)).astype(np.float32) * 2
    features[:, 8] = np.where(random.random(150) < 0.6, 0, LOG_ZERO)
    return (spectrum, FeatureStream(spectrum.tree, pitch, start=7, gate=8, weight=0.7)), features


def test_dense_scores_equal_the_formula():
    random = np.random.default_rng(3)
    streams, features = two_streams(random)
    leaves = streams[0].tree.leaf_count
    senones = random.integers(leaves, size=(37, 2)) + np.array([0, leaves])
    densities, found = (
        density_scores(streams, features),
        GaussianScorer(streams, make_bank(streams), senones)(features),
    )
    expected = densities[:, senones].sum(axis=2)
    np.testing.assert_allclose(
        found[:, -1], densities.reshape(150, 2, -1).max(axis=2).sum(axis=1), atol=1e-4
    )
    np.testing.assert_allclose(found[:, :-1], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("index", [0, 1])
def test_mixture_statistics_equal_the_formula(index, monkeypatch):
    random = np.random.default_rng(4)
    streams, features = two_streams(random)
    stream, leaves = streams[index], streams[0].tree.leaf_count
    records = np.zeros(400, OCCUPANCY)
    records["frame"] = np.sort(random.integers(150, size=400))[::-1]
    records["node"], records["weight"] = random.integers(leaves, size=400), random.random(400)
    expected = np.zeros((len(stream.mixtures.means), 2 * stream.dimension + 2))
    for frame, leaf, weight in records:
        rows = slice(*stream.mixtures.first[leaf : leaf + 2])
        x = features[frame, stream.columns].astype(float)
        if stream.gate >= 0 and features[frame, stream.gate] < 0:
            expected[rows.start, -1] += weight
        else:
            shares = softmax(component_scores(stream, features[[frame]])[0, rows])
            expected[rows] += np.outer(weight * shares, [1, *x, *x**2, 0])
    model = dataclasses.replace(random_model(random), streams=streams)
    inputs = records, np.arange(leaves)[:, None] + [0, leaves], 0.0
    found = component_statistics(model, index, np.vstack([features] * 100), *inputs).compact()
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)

    # With few frames the records are the smaller form. They must outlast their buffer, and travel to other processes.
    monkeypatch.setattr(components, "_BLOCK_RECORDS", 16)
    early = records[records["frame"] < 8]
    shares = partial(component_statistics, model, index, features[:8], early, *inputs[1:])
    sent = pickle.loads(pickle.dumps(shares().compact()))
    assert isinstance(sent, components.LazyStatistics)
    np.testing.assert_allclose(sent.add_to(found.copy()), found + shares().summed())
