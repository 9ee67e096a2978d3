import numpy as np
import pytest

from hsmmasr.training.estep.arrays import NO_LIMIT
from hsmmasr.training.estep.bands import compute_band
from hsmmasr.training.estep.forward_backward import duration_arrays, forward_backward
from tests.synthetic import random_model
from tests.training.estep.test_forward_backward import WORDS, dense, prepare


def test_a_band_equals_its_definition():
    random, first_frame = np.random.default_rng(0), np.array([0, 20, 25, 40])
    frames = np.r_[0:20, 25:40].repeat(2)
    remaining, expected = random.integers(1, 50, len(frames)), np.tile([0, NO_LIMIT], (40, 1))
    for t in frames:
        own = (frames < 20) == (t < 20)
        expected[t] = (
            remaining[own & (frames <= t + 3)].min(),
            remaining[own & (frames >= t - 3)].max(),
        )
    np.testing.assert_array_equal(compute_band(frames, remaining, first_frame, 3), expected)


@pytest.fixture(scope="module")
def case():
    random = np.random.default_rng(0)
    model = random_model(random, states=3, longest=12)
    features, (trellis, units, _) = (
        random.normal(size=(700, 3)).astype(np.float32),
        prepare(model, [WORDS * 9] * 2, [350] * 2),
    )
    inputs = features, trellis, model.bank, units, duration_arrays(model.durations.wide_table(10))
    return inputs, forward_backward(*inputs, floor=1e-6)


def test_a_pass_within_its_own_band_finds_the_same(case):
    inputs, whole = case
    trellis, records = inputs[1], whole.occupancies
    band = compute_band(
        records["frame"], trellis.remaining[records["node"]], trellis.first_frame, 1
    )
    found, shape = forward_backward(*inputs, floor=1e-6, band=band), (700, len(trellis.units))
    np.testing.assert_allclose(found.log_likelihoods, whole.log_likelihoods, atol=1e-3)
    np.testing.assert_allclose(dense(found, *shape), dense(whole, *shape), atol=1e-3)


def test_a_band_binds_unless_no_path_fits_it(case):
    inputs, whole = case
    remaining, middle = (
        inputs[1].remaining,
        np.linspace(inputs[1].remaining.max(), 0, 350).astype(np.int32),
    )
    band = np.vstack([np.column_stack([middle - 4, middle + 4]), np.zeros((350, 2), np.int32)])
    found = forward_backward(*inputs, floor=1e-6, band=band)
    first = found.occupancies[found.occupancies["frame"] < 350]
    assert np.abs(remaining[first["node"]] - middle[first["frame"]]).max() <= 4
    assert found.log_likelihoods[0] < whole.log_likelihoods[0] - 0.1
    assert found.log_likelihoods[1] == whole.log_likelihoods[1]
