"""The package's matrix products, in full precision and with factors rounded to 16 bits."""

import numpy as np
import pytest

from hsmmasr.kernels.products import bfloat16, int16
from hsmmasr.kernels.products.matmul import matmul
from tests.support.synthetic import normal

SHAPES = [(1, 1, 64), (7, 39, 128), (50, 300, 192)]
QUANTIZED_SHAPES = [(1, 32, 64), (48, 608, 192), (7, 38, 128), (200, 1000, 64)]

for_both_layouts = pytest.mark.parametrize("layout", ["C", "F"])


def random_operands(rows, depth, columns):
    """Return a left and a right factor, and a matrix that their product can be added to."""
    random = np.random.default_rng(0)
    left = normal(random, rows, depth)
    right = normal(random, depth, columns)
    addend = normal(random, rows, columns)
    return left, right, addend


def round_to_bfloat16(values):
    """Round each float32 to its upper 16 bits."""
    bits = values.view(np.uint32)
    return ((bits + 0x8000) & 0xFFFF0000).view(np.float32)


def round_to_int16(rows):
    """Round each row to whole multiples of a unit, in which the row's norm is 32000."""
    units = np.linalg.norm(rows, axis=1, keepdims=True) / 32000
    return np.rint(rows / units).astype(float) * units


@for_both_layouts
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_products_equal_numpy(shape, layout):
    left, right, _ = random_operands(*shape)

    product = matmul(np.asarray(left, order=layout), right)

    np.testing.assert_allclose(product, left @ right, atol=1e-4)


@for_both_layouts
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_products_can_be_added_to_a_matrix(shape, layout):
    left, right, addend = random_operands(*shape)

    total = matmul(np.asarray(left, order=layout), right, addend.copy(), accumulate=True)

    np.testing.assert_allclose(total, addend + left @ right, atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_factors_that_do_not_fit_are_refused(shape):
    left, right, _ = random_operands(*shape)

    with pytest.raises(ValueError, match="cannot multiply"):
        matmul(left, right[:-1])


@for_both_layouts
@pytest.mark.parametrize("shape", QUANTIZED_SHAPES, ids=str)
@pytest.mark.parametrize(
    ("backend", "round_rows"),
    [(bfloat16, round_to_bfloat16), (int16, round_to_int16)],
    ids=["bfloat16", "int16"],
)
def test_quantized_products_are_those_of_the_rounded_factors(backend, round_rows, shape, layout):
    if not backend.AVAILABLE:
        pytest.skip("not used on this processor")
    left, right, addend = random_operands(*shape)
    expected = round_rows(left) @ round_rows(right.T.copy()).T

    total = matmul(
        np.asarray(left, order=layout), right, addend.copy(), accumulate=True, quantized=True
    )

    # The match is not exact, since an element that lies midway may be rounded either way.
    errors = np.abs(total - addend - expected)
    effect_of_rounding = np.abs(left @ right - expected)
    assert errors.mean() < 0.1 * effect_of_rounding.mean()
    assert errors.max() < 0.02


def test_quantized_products_hold_at_any_scale():
    row_scales = np.array([0, 1e-10, 1, 1e10], np.float32)
    left = np.outer(row_scales, np.ones(4096, np.float32))
    right = np.full((4096, 64), -3, np.float32)

    np.testing.assert_allclose(matmul(left, right, quantized=True), left @ right, rtol=0.01)


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("shape", [(32, 38), (34, 64)], ids=str)
def test_bfloat16_pairs_lie_half_an_axis_apart(shape, axis):
    values = normal(np.random.default_rng(0), *shape)
    first_half, second_half = np.split(round_to_bfloat16(values).view(np.uint32), 2, axis)

    pairs = bfloat16._pack_pairs(values, axis)

    assert np.array_equal(pairs, (first_half >> 16) | second_half)
