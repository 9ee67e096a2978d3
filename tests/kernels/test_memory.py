"""The ways in which large models save memory, none of which may change a result."""

import dataclasses
import gc
import weakref

import numpy as np
import pytest

import hsmmasr
from hsmmasr.acoustic.components import LazyStatistics
from hsmmasr.acoustic.streams import Mixtures
from hsmmasr.config.settings import MixtureSettings, Settings
from hsmmasr.kernels import memory
from hsmmasr.training.estep.collectors import tied_statistics
from hsmmasr.training.estep.corpus_pass import EStep
from hsmmasr.training.mstep.splitting import split_mixtures, with_split_mixtures
from hsmmasr.training.mstep.update import update_model
from tests.support.fixture_files import FIXTURES
from tests.support.synthetic import random_model, sampled_corpus


@pytest.mark.parametrize(
    ("rows", "expected_sum"),
    [(0, 0), (3, 4), (memory.LARGE_BYTES // 16, 4)],
    ids=["empty", "small", "large"],
)
def test_paged_zeros_are_ordinary_arrays(rows, expected_sum):
    array = memory.paged_zeros((rows, 4), np.float32)

    array[-1:] += 1

    assert array.shape == (rows, 4)
    assert array.dtype == np.float32
    assert array.sum() == expected_sum


def random_transcript(random):
    """Return six words of one phone each. A word maps its pronunciations to their probabilities."""
    return [{(int(phone),): 1.0} for phone in random.integers(2, 5, 6)]


def test_an_em_step_is_the_same_in_the_forms_that_large_models_take(tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    settings = Settings().updated({"model.states": 2})
    model = random_model(random)
    transcripts = [random_transcript(random) for _ in range(40)]
    data = sampled_corpus(random, tmp_path, model, transcripts, lambda _: random.integers(1, 7))
    e_step = EStep(dataclasses.replace(data, shards=data.shards * 3), settings, jobs=2)

    sums = e_step(model, [tied_statistics]).sums
    model = with_split_mixtures(model, sums, MixtureSettings(components=3), share=1)

    def reestimated_parameters():
        sums = e_step(model, [tied_statistics]).sums
        return update_model(model, sums, settings).bank.parameters

    expected = reestimated_parameters()

    # Now every array counts as large, and statistics always stay records.
    monkeypatch.setattr(memory, "LARGE_BYTES", 1)
    monkeypatch.setattr(memory, "_BLOCK_ROWS", 4)
    monkeypatch.setattr(LazyStatistics, "compact", lambda self: self)

    np.testing.assert_allclose(reestimated_parameters(), expected, rtol=1e-5, atol=1e-6)


def test_splitting_replaces_starved_components_and_leaves_full_mixtures_alone():
    # The first mixture has two components, of which one is starved. The second has three.
    weights = np.array([0.01, 0.99, 0.5, 0.3, 0.2])
    mixtures = Mixtures(
        first=np.array([0, 2, 5]),
        log_weights=np.log(weights),
        means=np.array([[-50.0], [1], [2], [3], [4]]),
        variances=np.ones((5, 1)),
        log_absent=np.zeros(2),
    )

    grown = split_mixtures(mixtures, frames=100 * weights, sizes=np.array([2, 2]))

    assert grown.sizes.tolist() == [2, 3]
    np.testing.assert_allclose(np.exp(grown.log_weights), [0.5, 0.5, 0.5, 0.3, 0.2])
    np.testing.assert_allclose(np.sort(grown.means.ravel()), [0.7, 1.3, 2, 3, 4])


def test_a_model_that_has_been_used_is_freed_without_the_cycle_collector():
    model = hsmmasr.load_model(FIXTURES / "version1.model")
    model = dataclasses.replace(model, unadapted=None)
    # If these properties were cached carelessly, the model would refer to itself.
    assert model.without_adaptation is model
    assert model.for_alignment is not model
    reference = weakref.ref(model)

    gc.disable()
    try:
        del model
        assert reference() is None
    finally:
        gc.enable()
