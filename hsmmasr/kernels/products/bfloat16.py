"""Products whose factors are rounded to bfloat16, by the dot product of AVX-512 BF16. Sums stay float32.

A 32-bit word holds two elements, half the inner axis apart.
"""

from __future__ import annotations

from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .. import simd
from ..jit import has_feature, kernel, subroutine

# LLVM's instruction took its present types in version 16.
AVAILABLE = has_feature("avx512bf16") and llvmlite.binding.llvm_version_info >= (16,)
# Six rows of so many sums nearly fill the registers.
COLUMNS, _ROWS, _DEPTH = 64, 6, 128


def right_factor(right: np.ndarray) -> tuple[np.ndarray]:
    return (_in_pairs(right, axis=0),)


def multiply(left: np.ndarray, right: tuple[np.ndarray], adds: bool, out: np.ndarray) -> None:
    upright = left.flags.c_contiguous
    stored = _in_pairs(left, axis=1) if upright else _in_pairs(left.T, axis=0)
    down, across = (stored.shape[1], 1) if upright else (1, len(left))
    _multiply(
        stored, down, across, *right, simd.aligned_empty(_DEPTH, COLUMNS, np.uint32), adds, out
    )


def _in_pairs(matrix: np.ndarray, axis: int) -> np.ndarray:
    result = simd.aligned_empty(len(matrix) // (2 - axis), matrix.shape[1] // (1 + axis), np.uint32)
    _pair(np.ascontiguousarray(matrix), result.shape[1] if axis else result.size, result)
    return result


class _BFloat(ir.FloatType):
    """llvmlite has no name for this type of LLVM's."""

    def __str__(self) -> str:
        return "bfloat"

    def __new__(cls) -> _BFloat:
        return object.__new__(cls)


@intrinsic
def _paired(typing: Any, low: Any, high: Any) -> Any:
    """Two float32 vectors rounded to bfloat16, in the halves of uint32 lanes."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        integers = ir.VectorType(ir.IntType(32), low.lanes)
        first, second = (
            builder.add(builder.bitcast(each, integers), integers([1 << 15] * low.lanes))
            for each in args
        )
        return builder.or_(
            builder.lshr(first, integers([16] * low.lanes)),
            builder.and_(second, integers([-1 << 16] * low.lanes)),
        )

    return simd.VectorType(types.uint32, low.lanes)(low, high), emit


@intrinsic
def _multiply_add(typing: Any, sums: Any, factors: Any, scalar: Any) -> Any:
    """sums + factors · scalar, of `paired` numbers: both products are added. It needs AVX-512 BF16."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vectors = [args[0], args[1], simd.widen(context, builder, args[2], scalar, factors)]
        floats, halves = ir.VectorType(ir.FloatType(), 16), ir.VectorType(_BFloat(), 32)
        signature = ir.FunctionType(floats, [floats, halves, halves])
        function = cgutils.get_or_insert_function(
            builder.module, signature, "llvm.x86.avx512bf16.dpbf16ps.512"
        )
        parts = []
        for first in range(0, sums.lanes, 16):
            own, *pairs = (
                builder.shuffle_vector(each, each, simd.indices(range(first, first + 16)))
                for each in vectors
            )
            parts.append(
                builder.call(function, [own, *(builder.bitcast(each, halves) for each in pairs)])
            )
        while len(parts) > 1:
            order = simd.indices(range(2 * parts[0].type.count))
            parts = [
                builder.shuffle_vector(*pair, order)
                for pair in zip(parts[::2], parts[1::2], strict=True)
            ]
        return parts[0]

    return sums(sums, factors, scalar), emit


@kernel
def _pair(values: np.ndarray, run: int, out: np.ndarray) -> None:
    """out.flat[r·run + k] = paired(values.flat[2r·run + k], values.flat[(2r + 1)·run + k]), for a run of 16 or more."""
    for first in range(0, out.size, run):
        for k in range(0, run, 16):
            at = 2 * first + min(k, run - 16)
            simd.store(
                out, at - first, _paired(simd.load(values, at, 16), simd.load(values, at + run, 16))
            )


@kernel
def _multiply(
    left: np.ndarray,
    down: int,
    across: int,
    right: np.ndarray,
    panel: np.ndarray,
    adds: bool,
    out: np.ndarray,
) -> None:
    """out[i, j] = Σ_k left.flat[i·down + k·across] · right[k, j], of pairs, plus its old value if `adds`.

    right: (K, N); out: (M, N); panel: scratch for the part of `right` that stays in the first-level cache.
    """
    rows, columns = out.shape
    for first in range(0, len(right), _DEPTH):
        depth = min(_DEPTH, len(right) - first)
        for column in range(0, columns, COLUMNS):
            for k in range(depth):
                simd.store(
                    panel, k * COLUMNS, simd.load(right, (first + k) * columns + column, COLUMNS)
                )
            for row in range(0, rows, _ROWS):
                _tile(
                    left,
                    first * across,
                    down,
                    across,
                    panel,
                    depth,
                    adds or first > 0,
                    out,
                    row,
                    column,
                )


@subroutine
def _tile(
    left: np.ndarray, start: int, down: int, across: int, panel: np.ndarray, depth: int, adds: bool, out: np.ndarray,
    row: int, column: int,
) -> None:  # fmt: skip
    """Six rows of sums. Past the end of `out`, its last row is simply worked out again."""
    last, width = len(out) - 1, out.shape[1]
    r0, r1, r2 = row, min(row + 1, last), min(row + 2, last)
    r3, r4, r5 = min(row + 3, last), min(row + 4, last), min(row + 5, last)
    s0 = s1 = s2 = s3 = s4 = s5 = simd.splat(np.float32(0), COLUMNS)
    # What these sums are added to, and the left factor of the tiles to come, are seldom in the nearest cache.
    for at in range(row * width + column, (r5 + 1) * width, width):
        for line in range(0, COLUMNS, 16):
            simd.prefetch(out, at + line)
    ahead = (row + 16) * down
    for k in range(depth):
        factors, at = simd.load(panel, k * COLUMNS, COLUMNS), start + k * across
        simd.prefetch(left, at + ahead)
        s0 = _multiply_add(s0, factors, simd.element(left, at + r0 * down))
        s1 = _multiply_add(s1, factors, simd.element(left, at + r1 * down))
        s2 = _multiply_add(s2, factors, simd.element(left, at + r2 * down))
        s3 = _multiply_add(s3, factors, simd.element(left, at + r3 * down))
        s4 = _multiply_add(s4, factors, simd.element(left, at + r4 * down))
        s5 = _multiply_add(s5, factors, simd.element(left, at + r5 * down))
    if adds:
        s0, s1 = (
            s0 + simd.load(out, r0 * width + column, s0),
            s1 + simd.load(out, r1 * width + column, s1),
        )
        s2, s3 = (
            s2 + simd.load(out, r2 * width + column, s2),
            s3 + simd.load(out, r3 * width + column, s3),
        )
        s4, s5 = (
            s4 + simd.load(out, r4 * width + column, s4),
            s5 + simd.load(out, r5 * width + column, s5),
        )
    simd.store(out, r0 * width + column, s0)
    simd.store(out, r1 * width + column, s1)
    simd.store(out, r2 * width + column, s2)
    simd.store(out, r3 * width + column, s3)
    simd.store(out, r4 * width + column, s4)
    simd.store(out, r5 * width + column, s5)
