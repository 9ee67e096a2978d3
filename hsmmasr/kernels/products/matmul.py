"""One product for every processor: rough where that is allowed and faster, and otherwise by BLAS."""

from __future__ import annotations

from types import ModuleType
from typing import NamedTuple

import numpy as np

from .. import simd
from . import bfloat16, int16

ROUGH: ModuleType | None = next((each for each in (bfloat16, int16) if each.AVAILABLE), None)
# The same on every processor, since a network's shape depends on it.
_COLUMNS = 64
_LEAST_DEPTH = 32


class RoughFactor(NamedTuple):
    shape: tuple[int, ...]
    arrays: tuple[np.ndarray, ...]


Factor = np.ndarray | RoughFactor


def rounded_up(columns: int) -> int:
    return -(-columns // _COLUMNS) * _COLUMNS


def matmul(
    left: np.ndarray,
    right: Factor,
    out: np.ndarray | None = None,
    *,
    adds: bool = False,
    rough: bool = False,
) -> np.ndarray:
    """left @ right in float32, written or added to a contiguous `out`. `rough` lets factors be rounded to 16 bits."""
    shape = len(left), right.shape[1]
    out = simd.aligned_empty(*shape) if out is None else out
    if out.shape != shape or left.shape[1] != right.shape[0]:
        raise ValueError(f"cannot multiply {left.shape} by {right.shape} into {out.shape}")
    right = rough_factor(right) if rough and isinstance(right, np.ndarray) else right
    if isinstance(right, np.ndarray):
        return np.add(out, left @ right, out=out) if adds else np.matmul(left, right, out=out)
    assert ROUGH
    ROUGH.multiply(left, right.arrays, adds, out)
    return out


def rough_factor(right: np.ndarray) -> Factor:
    """A right factor that is rounded once for many products, or the same array where that would gain nothing."""
    if ROUGH is None or len(right) < _LEAST_DEPTH or len(right) % 2 or right.shape[1] % _COLUMNS:
        return right
    return RoughFactor(right.shape, ROUGH.right_factor(right))
