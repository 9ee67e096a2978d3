"""The scores and the statistics of Gaussian mixtures equal their formulas."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy.special import softmax

from hsmmasr.acoustic import components
from hsmmasr.acoustic.components import LazyStatistics, component_statistics
from hsmmasr.acoustic.gaussians import GaussianScorer, make_bank
from hsmmasr.acoustic.statistics import OCCUPANCY
from tests.acoustic.random_parts import two_streams
from tests.support.synthetic import component_scores, density_scores, random_model

for_both_streams = pytest.mark.parametrize("stream_index", [0, 1], ids=["spectrum", "pitch"])


@pytest.fixture
def scoring_case():
    """Return streams, features, and 37 senones, each of which picks a density from each stream."""
    random = np.random.default_rng(3)
    streams, features = two_streams(random)
    leaves = streams[0].tree.leaf_count
    senones = random.integers(leaves, size=(37, 2)) + np.array([0, leaves])
    return streams, features, senones


def test_a_senones_score_is_the_sum_of_its_streams_log_densities(scoring_case):
    streams, features, senones = scoring_case
    expected = density_scores(streams, features)[:, senones].sum(axis=2)

    scores = GaussianScorer(streams, make_bank(streams), senones)(features)

    np.testing.assert_allclose(scores[:, :-1], expected, rtol=1e-5, atol=1e-5)


def test_the_last_column_sums_the_best_log_density_of_each_stream(scoring_case):
    streams, features, senones = scoring_case
    by_stream = density_scores(streams, features).reshape(len(features), len(streams), -1)

    scores = GaussianScorer(streams, make_bank(streams), senones)(features)

    np.testing.assert_allclose(scores[:, -1], by_stream.max(axis=2).sum(axis=1), atol=1e-4)


@pytest.fixture
def statistics_case():
    """Return a model of two streams, features, and 400 occupancies from the last frame back."""
    random = np.random.default_rng(4)
    streams, features = two_streams(random)

    occupancies = np.zeros(400, OCCUPANCY)
    occupancies["frame"] = np.sort(random.integers(len(features), size=400))[::-1]
    occupancies["node"] = random.integers(streams[0].tree.leaf_count, size=400)
    occupancies["weight"] = random.random(400)

    model = dataclasses.replace(random_model(random), streams=streams)
    return model, features, occupancies


def leaf_statistics(model, stream_index, features, occupancies):
    """Return a stream's `component_statistics`, where node k stands for leaf k of both streams."""
    leaves = model.streams[0].tree.leaf_count
    senones = np.arange(leaves)[:, None] + [0, leaves]
    return component_statistics(model, stream_index, features, occupancies, senones, floor=0.0)


def reference_statistics(stream, features, occupancies):
    """Return a row [Σγ, Σγx, Σγx², unvoiced occupancy] for each component of a stream."""
    statistics = np.zeros((len(stream.mixtures.means), 2 * stream.dimension + 2))
    for frame, leaf, weight in occupancies:
        first, end = stream.mixtures.first[leaf : leaf + 2]

        if stream.gate >= 0 and features[frame, stream.gate] < 0:
            # The leaf's first component keeps the count of its unvoiced frames.
            statistics[first, -1] += weight
        else:
            x = features[frame, stream.columns].astype(float)
            gamma = weight * softmax(component_scores(stream, features[[frame]])[0, first:end])
            statistics[first:end] += np.outer(gamma, [1, *x, *x**2, 0])
    return statistics


@for_both_streams
def test_mixture_statistics_equal_the_formula(stream_index, statistics_case):
    model, features, occupancies = statistics_case
    expected = reference_statistics(model.streams[stream_index], features, occupancies)

    # With this many frames, the sums are the more compact form.
    many_frames = np.vstack([features] * 100)
    statistics = leaf_statistics(model, stream_index, many_frames, occupancies).compact()

    np.testing.assert_allclose(statistics, expected, rtol=1e-4, atol=1e-5)


@for_both_streams
def test_statistics_of_few_frames_travel_as_records(stream_index, statistics_case, monkeypatch):
    """The records must outlast the buffer that they were made in, and reach other processes."""
    model, features, occupancies = statistics_case
    totals = reference_statistics(model.streams[stream_index], features, occupancies)
    monkeypatch.setattr(components, "_BLOCK_RECORDS", 16)
    early_occupancies = occupancies[occupancies["frame"] < 8]
    sums = leaf_statistics(model, stream_index, features[:8], early_occupancies).summed()

    sent = leaf_statistics(model, stream_index, features[:8], early_occupancies).compact()
    received = pickle.loads(pickle.dumps(sent))

    assert isinstance(received, LazyStatistics)
    np.testing.assert_allclose(received.add_to(totals.copy()), totals + sums)
