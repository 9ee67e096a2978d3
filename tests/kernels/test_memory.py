import dataclasses
import gc
import weakref
from pathlib import Path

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
from tests.support.synthetic import random_model, sampled_corpus


@pytest.mark.parametrize("rows", [0, 3, memory.LARGE_BYTES // 16])
def test_paged_zeros_are_ordinary_arrays(rows):
    array = memory.paged_zeros((rows, 4), np.float32)
    array[-1:] += 1
    assert (array.shape, array.dtype, array.sum()) == ((rows, 4), np.float32, 4 * bool(rows))


def test_a_pass_is_the_same_in_the_forms_that_large_models_take(tmp_path, monkeypatch):
    random, settings = np.random.default_rng(0), Settings().updated({"model.states": 2})
    model = random_model(random)
    transcripts = [[{(int(phone),): 1.0} for phone in random.integers(2, 5, 6)] for _ in range(40)]
    data = sampled_corpus(random, tmp_path, model, transcripts, lambda _: random.integers(1, 7))
    expectation = EStep(dataclasses.replace(data, shards=data.shards * 3), settings, 2)
    model = with_split_mixtures(
        model, expectation(model, [tied_statistics]).sums, MixtureSettings(components=3), 1
    )

    def step():
        return update_model(
            model, expectation(model, [tied_statistics]).sums, settings
        ).bank.parameters

    expected = step()
    monkeypatch.setattr(memory, "LARGE_BYTES", 1)
    monkeypatch.setattr(memory, "_BLOCK_ROWS", 4)
    monkeypatch.setattr(LazyStatistics, "compact", lambda self: self)
    np.testing.assert_allclose(step(), expected, rtol=1e-5, atol=1e-6)


def test_splitting_replaces_starved_components_and_leaves_full_mixtures_alone():
    weights, means = np.array([0.01, 0.99, 0.5, 0.3, 0.2]), np.array([[-50.0], [1], [2], [3], [4]])
    mixtures = Mixtures(np.array([0, 2, 5]), np.log(weights), means, np.ones((5, 1)), np.zeros(2))
    grown = split_mixtures(mixtures, 100 * weights, np.array([2, 2]))
    assert grown.sizes.tolist() == [2, 3]
    np.testing.assert_allclose(np.exp(grown.log_weights), [0.5, 0.5, 0.5, 0.3, 0.2])
    np.testing.assert_allclose(np.sort(grown.means.ravel()), [0.7, 1.3, 2, 3, 4])


def test_a_model_that_has_been_used_is_freed_without_the_cycle_collector():
    model = hsmmasr.load_model(Path(__file__).parents[1] / "fixtures" / "version1.model")
    model = dataclasses.replace(model, unadapted=None)
    assert model.without_adaptation is model and model.for_alignment is not model
    alive = weakref.ref(model)
    gc.disable()
    try:
        del model
        assert alive() is None
    finally:
        gc.enable()
