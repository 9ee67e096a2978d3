"""The schedule of the posterior over several trees."""

import dataclasses

import numpy as np
import pytest

from hsmmasr.config.settings import Settings
from hsmmasr.training.mstep.annealing import with_scheduled_posterior
from tests.support.synthetic import random_model


@pytest.mark.parametrize("tree_count", [2, 4, 8])
@pytest.mark.parametrize(("progress", "expected_weight"), [(0, 0.4), (0.5, 0.2), (1, 0)])
def test_the_weight_of_monophone_durations_does_not_depend_on_the_number_of_trees(
    progress, expected_weight, tree_count
):
    one_tree = random_model(np.random.default_rng(0))
    model = dataclasses.replace(one_tree, streams=one_tree.streams * tree_count)
    settings = Settings().updated({"duration.monophone_weight": 0.4})

    scheduled = with_scheduled_posterior(model, progress, settings)

    assert scheduled.durations.monophone_weight == pytest.approx(expected_weight)
