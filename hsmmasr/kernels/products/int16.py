"""Products whose factors are rounded to 16-bit integers, which AVX2 multiplies twice as many of at a time.

Each row of the left factor and each column of the right one is scaled to a length just under 2¹⁵. No sum can then
overflow 32 bits, and the error is about 10⁻⁵ of the product of the two lengths. A 32-bit word holds two elements, half
the inner axis apart.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .. import simd
from ..jit import has_feature, kernel, subroutine

# With AVX-512, BLAS has vectors twice as long as these.
AVAILABLE = has_feature("avx2") and not has_feature("avx512f")
# Six rows of so many sums fill the registers.
COLUMNS, _ROWS = 16, 6
_LENGTH = 32000
# Of the left factor, which stay in the second-level cache while the right one passes.
_BLOCK_WORDS = 40_000


def right_factor(right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Panels of words, one for each COLUMNS columns, and each column's unit."""
    if right.shape[1] % COLUMNS:
        right = np.pad(right, ((0, 0), (0, -right.shape[1] % COLUMNS)))
    words = simd.aligned_empty(right.shape[1] // COLUMNS, len(right) // 2 * COLUMNS, np.int32)
    units = np.zeros(right.shape[1], np.float32)
    _round_columns(np.ascontiguousarray(right), units, words)
    return words, units


def multiply(
    left: np.ndarray, right: tuple[np.ndarray, np.ndarray], adds: bool, out: np.ndarray
) -> None:
    if left.flags.c_contiguous:
        words, units = (
            np.empty((len(left), left.shape[1] // 2), np.int32),
            np.empty(len(left), np.float32),
        )
        _round_rows(left, units, words)
        _multiply(words, units, 0, *right, adds, out)
    else:
        _multiply(*right_factor(left.T), COLUMNS.bit_length() - 1, *right, adds, out)


@intrinsic
def _paired(typing: Any, low: Any, high: Any) -> Any:
    """Two float32 vectors of whole numbers, in the halves of int32 lanes."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        integers = ir.VectorType(ir.IntType(32), low.lanes)
        first, second = (builder.fptosi(each, integers) for each in args)
        return builder.or_(
            builder.and_(first, integers([0xFFFF] * low.lanes)),
            builder.shl(second, integers([16] * low.lanes)),
        )

    return simd.VectorType(types.int32, low.lanes)(low, high), emit


@intrinsic
def _multiply_add(typing: Any, sums: Any, factors: Any, scalar: Any) -> Any:
    """sums + factors · scalar, of COLUMNS `_paired` numbers: both products are added."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vectors, halves = (
            [args[1], simd.widen(context, builder, args[2], scalar, factors)],
            ir.VectorType(ir.IntType(16), 16),
        )
        signature = ir.FunctionType(ir.VectorType(ir.IntType(32), 8), [halves, halves])
        function = cgutils.get_or_insert_function(
            builder.module, signature, "llvm.x86.avx2.pmadd.wd"
        )
        parts = [
            builder.call(
                function,
                [
                    builder.bitcast(builder.shuffle_vector(each, each, lanes), halves)
                    for each in vectors
                ],
            )
            for lanes in (simd.indices(range(8)), simd.indices(range(8, 16)))
        ]
        return builder.add(args[0], builder.shuffle_vector(*parts, simd.indices(range(16))))

    return sums(sums, factors, scalar), emit


@intrinsic
def _to_float(typing: Any, vector: Any) -> Any:
    floats = simd.VectorType(types.float32, vector.lanes)
    return floats(vector), lambda context, builder, _, args: builder.sitofp(
        args[0], context.get_value_type(floats)
    )


@kernel
def _round_rows(values: np.ndarray, units: np.ndarray, words: np.ndarray) -> None:
    """units[i] = ‖values[i]‖ / _LENGTH, and words[i] the row in those units. values: (M, K); words: (M, K / 2)."""
    half, whole = words.shape[1], values.shape[1] - values.shape[1] % 32
    for row in range(len(values)):
        line, squares, rest = values[row], simd.splat(np.float32(0), 32), np.float32(1e-30)
        for at in range(0, whole, 32):
            squares = squares + simd.load(line, at, 32) * simd.load(line, at, 32)
        for at in range(whole, len(line)):
            rest += line[at] * line[at]
        units[row] = np.sqrt(simd.total(squares) + rest) / _LENGTH
        scale = 1 / units[row]
        for k in range(0, half, 16):
            at = min(k, half - 16)
            low, high = simd.load(line, at, 16) * scale, simd.load(line, half + at, 16) * scale
            simd.store(words, row * half + at, _paired(simd.rounded(low), simd.rounded(high)))


@kernel
def _round_columns(values: np.ndarray, units: np.ndarray, words: np.ndarray) -> None:
    """`_round_rows` for columns. values: (K, N); units: N zeros; words: (N / COLUMNS, K / 2 · COLUMNS)."""
    half, width = len(values) // 2, values.shape[1]
    for k in range(half):
        for at in range(0, width, COLUMNS):
            low, high = (
                simd.load(values, k * width + at, COLUMNS),
                simd.load(values, (half + k) * width + at, COLUMNS),
            )
            simd.store(units, at, simd.load(units, at, COLUMNS) + low * low + high * high)
    for at in range(0, width, COLUMNS):
        simd.store(units, at, simd.sqrt(simd.load(units, at, COLUMNS) + 1e-30) / _LENGTH)
    for first in range(
        0, half, 16
    ):  # a few rows at a time, so that neither side is read across its lines
        for at in range(0, width, COLUMNS):
            scale = 1 / simd.load(units, at, COLUMNS)
            for k in range(first, min(first + 16, half)):
                low = simd.load(values, k * width + at, COLUMNS) * scale
                high = simd.load(values, (half + k) * width + at, COLUMNS) * scale
                simd.store(
                    words, at * half + k * COLUMNS, _paired(simd.rounded(low), simd.rounded(high))
                )


@kernel
def _multiply(
    left: np.ndarray, left_units: np.ndarray, shift: int, right: np.ndarray, right_units: np.ndarray, adds: bool,
    out: np.ndarray,
) -> None:  # fmt: skip
    """out[i, j] = left_units[i] · right_units[j] · Σ_k left(i, k) · right(k, j), plus its old value if `adds`.

    left: panels of 2^shift rows; right: (N / COLUMNS, K / 2 · COLUMNS); out: (M, N).
    """
    depth = right.shape[1] // COLUMNS
    block = max(_BLOCK_WORDS // depth // _ROWS, 1) * _ROWS
    for first in range(0, len(out), block):
        for column in range(0, out.shape[1], COLUMNS):
            panel, units = right[column // COLUMNS], simd.load(right_units, column, COLUMNS)
            for row in range(first, min(first + block, len(out)), _ROWS):
                _tile(left, left_units, shift, panel, units, adds, out, row, column)


@subroutine
def _tile(
    left: np.ndarray, left_units: np.ndarray, shift: int, panel: np.ndarray, units: simd.Vector, adds: bool,
    out: np.ndarray, row: int, column: int,
) -> None:  # fmt: skip
    """Six rows of sums. Past the end of `out`, its last row is worked out again and dropped."""
    depth, last = len(panel) // COLUMNS, len(out) - 1
    a0, a1 = _start(row, shift, depth), _start(min(row + 1, last), shift, depth)
    a2, a3 = _start(min(row + 2, last), shift, depth), _start(min(row + 3, last), shift, depth)
    a4, a5 = _start(min(row + 4, last), shift, depth), _start(min(row + 5, last), shift, depth)
    s0 = s1 = s2 = s3 = s4 = s5 = simd.splat(np.int32(0), COLUMNS)
    for at in range(row, row + _ROWS):
        simd.prefetch(out, at * out.shape[1] + column)
    step, at = 1 << shift, 0
    for k in range(0, len(panel), COLUMNS):
        factors = simd.load(panel, k, COLUMNS)
        s0 = _multiply_add(s0, factors, simd.element(left, a0 + at))
        s1 = _multiply_add(s1, factors, simd.element(left, a1 + at))
        s2 = _multiply_add(s2, factors, simd.element(left, a2 + at))
        s3 = _multiply_add(s3, factors, simd.element(left, a3 + at))
        s4 = _multiply_add(s4, factors, simd.element(left, a4 + at))
        s5 = _multiply_add(s5, factors, simd.element(left, a5 + at))
        at += step
    _write(s0, left_units, units, adds, out, row, column)
    _write(s1, left_units, units, adds, out, row + 1, column)
    _write(s2, left_units, units, adds, out, row + 2, column)
    _write(s3, left_units, units, adds, out, row + 3, column)
    _write(s4, left_units, units, adds, out, row + 4, column)
    _write(s5, left_units, units, adds, out, row + 5, column)


@subroutine
def _start(row: int, shift: int, depth: int) -> int:
    panel = row >> shift << shift
    return panel * depth + row - panel


@subroutine
def _write(
    sums: simd.Vector,
    left_units: np.ndarray,
    units: simd.Vector,
    adds: bool,
    out: np.ndarray,
    row: int,
    column: int,
) -> None:
    if row < len(out):
        at, values = (
            row * out.shape[1] + column,
            _to_float(sums) * units * simd.element(left_units, row),
        )
        simd.store(out, at, values + simd.load(out, at, COLUMNS) if adds else values)
