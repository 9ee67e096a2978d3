"""Bands, which confine a pass to the neighbourhood of an earlier alignment.

A band gives each frame a least and a most `remaining`, which is the fewest frames that a state
needs to reach the end of its utterance.
"""

from functools import partial

import numpy as np
import pytest

from hsmmasr.training.estep.arrays import NO_LIMIT
from hsmmasr.training.estep.bands import compute_band
from hsmmasr.training.estep.forward_backward import duration_arrays, forward_backward
from tests.support.synthetic import normal, random_model
from tests.training.estep.trellises import TWO_WORDS, dense_occupancy, trellis_for

UTTERANCE_FRAMES = 350


def test_a_band_equals_its_definition():
    # The second of these three utterances has no occupancies. The others have two in each frame.
    first_frame = np.array([0, 20, 25, 40])
    frames = np.r_[0:20, 25:40].repeat(2)
    remaining = np.random.default_rng(0).integers(1, 50, len(frames))
    margin = 3

    band = compute_band(frames, remaining, first_frame, margin)

    expected = np.tile([0, NO_LIMIT], (40, 1))
    for t in frames:
        same_utterance = (frames < 20) == (t < 20)
        expected[t, 0] = remaining[same_utterance & (frames <= t + margin)].min()
        expected[t, 1] = remaining[same_utterance & (frames >= t - margin)].max()
    np.testing.assert_array_equal(band, expected)


class Batch:
    """Two utterances of random frames. `align(band=...)` runs the forward-backward pass on them."""

    def __init__(self):
        random = np.random.default_rng(0)
        model = random_model(random, states=3, longest=12)
        features = normal(random, 2 * UTTERANCE_FRAMES, 3)
        durations = duration_arrays(model.durations.wide_table(10))

        self.trellis, units, _ = trellis_for(model, [TWO_WORDS * 9] * 2, [UTTERANCE_FRAMES] * 2)
        self.align = partial(
            forward_backward, features, self.trellis, model.bank, units, durations, floor=1e-6
        )
        self.unbanded = self.align()


@pytest.fixture(scope="module")
def batch():
    return Batch()


def test_a_pass_within_its_own_band_finds_the_same_posteriors(batch):
    trellis = batch.trellis
    records = batch.unbanded.occupancies
    remaining = trellis.remaining[records["node"]]
    band = compute_band(records["frame"], remaining, trellis.first_frame, margin=1)

    banded = batch.align(band=band)

    np.testing.assert_allclose(banded.log_likelihoods, batch.unbanded.log_likelihoods, atol=1e-3)
    np.testing.assert_allclose(
        dense_occupancy(banded, trellis), dense_occupancy(batch.unbanded, trellis), atol=1e-3
    )


def test_a_band_binds_unless_no_path_fits_it(batch):
    remaining = batch.trellis.remaining
    diagonal = np.linspace(remaining.max(), 0, UTTERANCE_FRAMES).astype(np.int32)
    narrow_band = np.column_stack([diagonal - 4, diagonal + 4])
    impossible_band = np.zeros((UTTERANCE_FRAMES, 2), np.int32)

    banded = batch.align(band=np.vstack([narrow_band, impossible_band]))

    # The first utterance keeps to its band, at a cost.
    records = banded.occupancies[banded.occupancies["frame"] < UTTERANCE_FRAMES]
    assert np.abs(remaining[records["node"]] - diagonal[records["frame"]]).max() <= 4
    assert banded.log_likelihoods[0] < batch.unbanded.log_likelihoods[0] - 0.1

    # The second is aligned as if it had none.
    assert banded.log_likelihoods[1] == batch.unbanded.log_likelihoods[1]
