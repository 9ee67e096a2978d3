"""Growing mixtures by splitting their Gaussians."""

import numpy as np
import pytest

from hsmmasr.acoustic.streams import Mixtures
from hsmmasr.config.settings import MixtureSettings
from hsmmasr.training.mstep.splitting import split_mixtures, target_sizes

LEAF_FRAMES = np.array([10.0, 500, 50000])


@pytest.fixture
def sizes():
    return target_sizes(LEAF_FRAMES, MixtureSettings(), share=1.0)


def test_leaves_with_more_frames_get_more_gaussians(sizes):
    assert sizes[0] == 1
    assert sizes[0] < sizes[1] < sizes[2]


def test_splitting_reaches_the_target_sizes_and_keeps_each_mean(sizes):
    means = np.arange(6.0).reshape(3, 2)

    mixtures = split_mixtures(Mixtures.single(means, np.ones((3, 2))), LEAF_FRAMES, sizes)

    weighted_means = np.exp(mixtures.log_weights)[:, None] * mixtures.means
    assert mixtures.sizes.tolist() == sizes.tolist()
    np.testing.assert_allclose(mixtures.sum_by_leaf(weighted_means), means, atol=1e-9)
