import numpy as np

from hsmmasr.acoustic.streams import Mixtures
from hsmmasr.config.settings import MixtureSettings
from hsmmasr.training.mstep.splitting import split_mixtures, target_sizes


def test_mixtures_grow_with_the_data_and_keep_their_mean():
    frames = np.array([10.0, 500, 50000])
    sizes = target_sizes(frames, MixtureSettings(), 1.0)
    assert sizes[0] == 1 < sizes[1] < sizes[2]
    grown = split_mixtures(
        Mixtures.single(np.arange(6.0).reshape(3, 2), np.ones((3, 2))), frames, sizes
    )
    assert grown.sizes.tolist() == sizes.tolist()
    np.testing.assert_allclose(
        grown.sum_by_leaf(np.exp(grown.log_weights)[:, None] * grown.means).ravel(),
        range(6),
        atol=1e-9,
    )
