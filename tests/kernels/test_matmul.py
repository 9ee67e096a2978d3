import numpy as np
import pytest

from hsmmasr.kernels.products import bfloat16, int16
from hsmmasr.kernels.products.matmul import matmul
from tests.support.synthetic import normal


@pytest.mark.parametrize(("rows", "depth", "columns"), [(1, 1, 64), (7, 39, 128), (50, 300, 192)])
def test_products_equal_numpy(rows, depth, columns):
    random = np.random.default_rng(0)
    left, right, old = (
        normal(random, rows, depth),
        normal(random, depth, columns),
        normal(random, rows, columns),
    )
    for factor in (left, np.asfortranarray(left)):
        np.testing.assert_allclose(matmul(factor, right), left @ right, atol=1e-4)
        np.testing.assert_allclose(
            matmul(factor, right, old.copy(), accumulate=True), old + left @ right, atol=1e-4
        )
    with pytest.raises(ValueError, match="cannot multiply"):
        matmul(left, right[:-1])


def as_bfloat(values):
    return ((values.view(np.uint32) + 0x8000) & 0xFFFF0000).view(np.float32)


def in_whole_units(rows):
    units = np.linalg.norm(rows, axis=1, keepdims=True) / 32000
    return np.rint(rows / units).astype(float) * units


@pytest.mark.parametrize(
    ("kind", "rounded"), [(bfloat16, as_bfloat), (int16, in_whole_units)], ids=["bfloat", "int"]
)
@pytest.mark.parametrize(
    ("rows", "depth", "columns"), [(1, 32, 64), (48, 608, 192), (7, 38, 128), (200, 1000, 64)]
)
def test_quantized_products_are_those_of_the_rounded_factors(kind, rounded, rows, depth, columns):
    if not kind.AVAILABLE:
        pytest.skip("not used on this processor")
    random = np.random.default_rng(0)
    left, right, old = (
        normal(random, rows, depth),
        normal(random, depth, columns),
        normal(random, rows, columns),
    )
    expected = rounded(left) @ rounded(right.T.copy()).T
    for factor in (left, np.asfortranarray(left)):
        errors = matmul(factor, right, old.copy(), accumulate=True, quantized=True) - old - expected
        # An element that lies midway may be rounded either way.
        assert (
            np.abs(errors).mean() < 0.1 * np.abs(left @ right - expected).mean()
            and np.abs(errors).max() < 0.02
        )


def test_quantized_products_hold_at_any_scale():
    scales = np.array([0, 1e-10, 1, 1e10], np.float32)
    left, right = np.outer(scales, np.ones(4096, np.float32)), np.full((4096, 64), -3, np.float32)
    np.testing.assert_allclose(matmul(left, right, quantized=True), left @ right, rtol=0.01)


@pytest.mark.parametrize("shape", [(32, 38), (34, 64)])
def test_bfloat_pairs_lie_half_an_axis_apart(shape):
    values = normal(np.random.default_rng(0), *shape)
    for axis in (0, 1):
        low, high = np.split(as_bfloat(values).view(np.uint32), 2, axis)
        assert np.array_equal(bfloat16._pack_pairs(values, axis), low >> 16 | high)
