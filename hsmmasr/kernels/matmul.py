"""Matrix products: by BLAS in float32, and by a kernel of our own in bfloat16, which NumPy's BLAS lacks."""

from __future__ import annotations

import llvmlite.binding
import numpy as np

from . import simd
from .jit import has_feature, kernel, subroutine

# The columns of a rough right factor come in multiples of this. Six rows of as many sums nearly fill the registers.
_LANES = 64
# LLVM's instruction took its present types in version 16.
HAS_BFLOAT = has_feature("avx512bf16") and llvmlite.binding.llvm_version_info >= (16,)
_ROWS = 6
_DEPTH = 128


def rounded_up(columns: int) -> int:
    return -(-columns // _LANES) * _LANES


def matmul(
    left: np.ndarray, right: np.ndarray, out: np.ndarray | None = None, *, adds: bool = False, rough: bool = False
) -> np.ndarray:
    """left @ right, written or added to `out`. All are contiguous, but `left` may be a transposed view.

    `rough` lets the factors be rounded to bfloat16, on processors where that doubles the speed. Sums stay float32.
    `right` may have come from `rough_factor`.
    """
    shape, upright = (len(left), right.shape[1]), left.flags.c_contiguous
    out = simd.aligned_empty(*shape) if out is None else out
    right = rough_factor(right) if rough else right
    if out.shape != shape or left.shape[1] != len(right) * (2 if is_rough(right) else 1):
        raise ValueError(f"cannot multiply {left.shape} by {right.shape} into {out.shape}")
    if not is_rough(right):
        return np.add(out, left @ right, out=out) if adds else np.matmul(left, right, out=out)
    stored = _in_pairs(left, axis=1) if upright else _in_pairs(left.T, axis=0)
    down, across = (stored.shape[1], 1) if upright else (1, len(left))
    _multiply(stored, down, across, right, simd.aligned_empty(_DEPTH, _LANES, np.uint32), adds, out)
    return out


def rough_factor(right: np.ndarray) -> np.ndarray:
    """A right factor that is rounded once for many products, or the same array where that would gain nothing."""
    fits = HAS_BFLOAT and not is_rough(right) and len(right) % 32 == 0 and right.shape[1] % _LANES == 0
    return _in_pairs(np.ascontiguousarray(right), axis=0) if fits else right


def is_rough(right: np.ndarray) -> bool:
    return bool(right.dtype == np.uint32)


def _in_pairs(matrix: np.ndarray, axis: int) -> np.ndarray:
    """Half as long on the axis: each element shares its place with the one that lies half the axis further on."""
    result = simd.aligned_empty(len(matrix) // (2 - axis), matrix.shape[1] // (1 + axis), np.uint32)
    _pair(matrix, result.shape[1] if axis else result.size, result)
    return result


@kernel
def _pair(values: np.ndarray, run: int, out: np.ndarray) -> None:
    """out.flat[r·run + k] = paired(values.flat[2r·run + k], values.flat[(2r + 1)·run + k]), for 16 | run."""
    for first in range(0, out.size, run):
        for at in range(2 * first, 2 * first + run, 16):
            simd.store(out, at - first, simd.paired(simd.load(values, at, 16), simd.load(values, at + run, 16)))


@kernel
def _multiply(
    left: np.ndarray, down: int, across: int, right: np.ndarray, panel: np.ndarray, adds: bool, out: np.ndarray
) -> None:
    """out[i, j] = Σ_k left.flat[i·down + k·across] · right[k, j], of pairs, plus its old value if `adds`.

    right: (K, N); out: (M, N); panel: scratch for the part of `right` that stays in the first-level cache.
    """
    rows, columns = out.shape
    for first in range(0, len(right), _DEPTH):
        depth = min(_DEPTH, len(right) - first)
        for column in range(0, columns, _LANES):
            for k in range(depth):
                simd.store(panel, k * _LANES, simd.load(right, (first + k) * columns + column, _LANES))
            for row in range(0, rows, _ROWS):
                _tile(left, first * across, down, across, panel, depth, adds or first > 0, out, row, column)


@subroutine
def _tile(
    left: np.ndarray, start: int, down: int, across: int, panel: np.ndarray, depth: int, adds: bool, out: np.ndarray,
    row: int, column: int,
) -> None:  # fmt: skip
    """Six rows of sums. Past the end of `out`, its last row is simply worked out again."""
    last, width = len(out) - 1, out.shape[1]
    r0, r1, r2 = row, min(row + 1, last), min(row + 2, last)
    r3, r4, r5 = min(row + 3, last), min(row + 4, last), min(row + 5, last)
    s0 = s1 = s2 = s3 = s4 = s5 = simd.splat(np.float32(0), _LANES)
    # What these sums are added to, and the left factor of the tiles to come, are seldom in the nearest cache.
    for at in range(row * width + column, (r5 + 1) * width, width):
        for line in range(0, _LANES, 16):
            simd.prefetch(out, at + line)
    ahead = (row + 16) * down
    for k in range(depth):
        factors, at = simd.load(panel, k * _LANES, _LANES), start + k * across
        simd.prefetch(left, at + ahead)
        s0 = simd.multiply_add(s0, factors, _element(left, at + r0 * down))
        s1 = simd.multiply_add(s1, factors, _element(left, at + r1 * down))
        s2 = simd.multiply_add(s2, factors, _element(left, at + r2 * down))
        s3 = simd.multiply_add(s3, factors, _element(left, at + r3 * down))
        s4 = simd.multiply_add(s4, factors, _element(left, at + r4 * down))
        s5 = simd.multiply_add(s5, factors, _element(left, at + r5 * down))
    if adds:
        s0, s1 = s0 + simd.load(out, r0 * width + column, s0), s1 + simd.load(out, r1 * width + column, s1)
        s2, s3 = s2 + simd.load(out, r2 * width + column, s2), s3 + simd.load(out, r3 * width + column, s3)
        s4, s5 = s4 + simd.load(out, r4 * width + column, s4), s5 + simd.load(out, r5 * width + column, s5)
    simd.store(out, r0 * width + column, s0)
    simd.store(out, r1 * width + column, s1)
    simd.store(out, r2 * width + column, s2)
    simd.store(out, r3 * width + column, s3)
    simd.store(out, r4 * width + column, s4)
    simd.store(out, r5 * width + column, s5)


@subroutine
def _element(array: np.ndarray, index: int) -> float:
    return simd.lane(simd.load(array, index, 1), 0)
