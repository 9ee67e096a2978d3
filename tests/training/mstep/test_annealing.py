import dataclasses

import numpy as np
import pytest

from hsmmasr.config.settings import Settings
from hsmmasr.training.mstep.annealing import with_scheduled_posterior
from tests.synthetic import random_model


@pytest.mark.parametrize("trees", [2, 4, 8])
def test_the_weight_of_monophone_durations_does_not_depend_on_the_number_of_trees(trees):
    model, settings = (
        random_model(np.random.default_rng(0)),
        Settings().updated({"duration.monophone_weight": 0.4}),
    )
    model = dataclasses.replace(model, streams=model.streams * trees)
    weights = [
        with_scheduled_posterior(model, progress, settings).durations.monophone_weight
        for progress in (0, 0.5, 1)
    ]
    assert weights == pytest.approx([0.4, 0.2, 0])
