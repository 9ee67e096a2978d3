"""One matrix product for every processor.

Where the caller allows it and the processor gains by it, the factors are quantized to 16 bits.
Otherwise the product goes to BLAS.
"""

from __future__ import annotations

from types import ModuleType
from typing import NamedTuple

import numpy as np

from ..memory import aligned_empty
from . import bfloat16, int16

# A right factor is quantized only if its columns are a multiple of this. The number is the same on
# every processor, since a network's shape depends on it.
_COLUMN_MULTIPLE = 64
# The kernels pack the inner axis in two halves, and each half must fill a vector of 16 lanes.
_MIN_DEPTH = 32


def _choose_backend() -> ModuleType | None:
    for backend in (bfloat16, int16):
        if backend.AVAILABLE:
            return backend
    return None


# The module that computes quantized products on this processor, if either beats BLAS. It has the
# functions `quantize_right` and `multiply`.
QUANTIZED_BACKEND = _choose_backend()


class QuantizedFactor(NamedTuple):
    """The right factor of a product, in 16 bits.

    Attributes:
        shape: The shape of the matrix that it stands for.
        arrays: That matrix, in the layout of `QUANTIZED_BACKEND`.
    """

    shape: tuple[int, ...]
    arrays: tuple[np.ndarray, ...]


Factor = np.ndarray | QuantizedFactor


def round_up_columns(columns: int) -> int:
    """Return the least number of columns, from `columns` on, that a quantized factor can have."""
    return -(-columns // _COLUMN_MULTIPLE) * _COLUMN_MULTIPLE


def quantize_factor(right: np.ndarray) -> Factor:
    """Quantize a right factor once for many products.

    The array itself is returned if its shape does not suit, or if nothing would be gained.
    """
    depth = len(right)
    if QUANTIZED_BACKEND is None:
        return right
    if depth < _MIN_DEPTH or depth % 2 or right.shape[1] % _COLUMN_MULTIPLE:
        return right
    return QuantizedFactor(right.shape, QUANTIZED_BACKEND.quantize_right(right))


def matmul(
    left: np.ndarray,
    right: Factor,
    out: np.ndarray | None = None,
    *,
    accumulate: bool = False,
    quantized: bool = False,
) -> np.ndarray:
    """Return `left @ right` in float32.

    Args:
        left: A matrix of shape (M, K).
        right: A matrix of shape (K, N), or what `quantize_factor` made of one.
        out: A contiguous array of shape (M, N) for the result. By default it is a new one.
        accumulate: Whether to add the product to `out` instead of overwriting it.
        quantized: Whether the factors may be rounded to 16 bits. They always are if `right` has
            been quantized already.
    """
    shape = (len(left), right.shape[1])
    if out is None:
        out = aligned_empty(*shape)
    if out.shape != shape or left.shape[1] != right.shape[0]:
        raise ValueError(f"cannot multiply {left.shape} by {right.shape} into {out.shape}")

    if quantized and isinstance(right, np.ndarray):
        right = quantize_factor(right)

    if not isinstance(right, np.ndarray):
        assert QUANTIZED_BACKEND
        QUANTIZED_BACKEND.multiply(left, right.arrays, out, accumulate=accumulate)
        return out
    if accumulate:
        return np.add(out, left @ right, out=out)
    return np.matmul(left, right, out=out)
