import numpy as np
import pytest

from hsmmasr.kernels.matmul import matmul
from tests.training.neural.test_epochs import normal


@pytest.mark.parametrize(("rows", "depth", "columns"), [(1, 1, 64), (7, 39, 128), (50, 300, 192)])
def test_products_equal_numpy(rows, depth, columns):
    random = np.random.default_rng(0)
    left, right, old = normal(random, rows, depth), normal(random, depth, columns), normal(random, rows, columns)
    for factor in (left, np.asfortranarray(left)):
        np.testing.assert_allclose(matmul(factor, right), left @ right, atol=1e-4)
        np.testing.assert_allclose(matmul(factor, right, old.copy(), adds=True), old + left @ right, atol=1e-4)
    with pytest.raises(ValueError, match="cannot multiply"):
        matmul(left, right[:, :-1].copy())


def as_bfloat(values):
    return ((values.view(np.uint32) + 0x8000) & 0xFFFF0000).view(np.float32)


@pytest.mark.parametrize(("rows", "depth", "columns"), [(16, 32, 64), (48, 608, 192), (7, 39, 128), (32, 50, 64)])
def test_rough_products_are_those_of_the_factors_whole_or_rounded(rows, depth, columns):
    random = np.random.default_rng(0)
    left, right, old = normal(random, rows, depth), normal(random, depth, columns), normal(random, rows, columns)
    for factor in (left, np.asfortranarray(left)):
        found = matmul(factor, right, old.copy(), adds=True, rough=True) - old
        assert any(np.allclose(found, each, atol=2e-4) for each in (left @ right, as_bfloat(left) @ as_bfloat(right)))
