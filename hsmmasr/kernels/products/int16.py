"""Matrix products whose factors are rounded to 16-bit integers, for processors with AVX2.

AVX2 multiplies twice as many of those at a time as it does floats. Each row of the left factor and
each column of the right one is scaled to a norm just under 2¹⁵. No sum can then overflow 32 bits,
and the error is about 10⁻⁵ of the product of the two norms.

The factors are packed into 32-bit words that each hold a pair of integers. For a product of shapes
(M, K) and (K, N), word k holds the elements k and k + K/2 of the inner axis. The right factor is
stored in panels of 16 columns, so that a tile reads its words in order.

The result is computed in tiles of 6 rows by 16 columns, whose sums stay in registers.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .. import simd
from ..deferred import DeferredModule
from ..jit import kernel, subroutine
from ..machine_code import has_feature
from ..memory import aligned_empty

if TYPE_CHECKING:
    from . import int16_instructions as instructions
else:
    instructions = DeferredModule(f"{__name__}_instructions")

# With AVX-512, BLAS has vectors twice as long as these, and nothing would be gained.
AVAILABLE = has_feature("avx2") and not has_feature("avx512f")

# The sums of a tile of this size fill the registers.
_TILE_ROWS = 6
_TILE_COLUMNS = 16
# Each row or column is scaled to this norm, which is just under 2¹⁵.
_NORM = 32000
# This is added to each squared norm, so that a row of zeros has a scale too.
_MIN_SQUARED_NORM = 1e-30
# Squares are summed, and words are packed, in vectors of these lengths.
_SUM_LANES = 32
_PACK_LANES = 16
# Columns are quantized this many rows at a time, so that neither the matrix nor the panels are
# traversed across their cache lines.
_QUANTIZE_BLOCK_ROWS = 16
# This many words of the left factor stay in the second-level cache while the right one passes.
_BLOCK_WORDS = 40_000


def quantize_right(right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a right factor of shape (K, N) as panels of words, and the scale of each column."""
    missing_columns = -right.shape[1] % _TILE_COLUMNS
    if missing_columns:
        right = np.pad(right, ((0, 0), (0, missing_columns)))

    depth, columns = right.shape
    panels = aligned_empty(columns // _TILE_COLUMNS, depth // 2 * _TILE_COLUMNS, np.int32)
    scales = np.zeros(columns, np.float32)
    _quantize_columns(np.ascontiguousarray(right), scales, panels)
    return panels, scales


def multiply(
    left: np.ndarray, right: tuple[np.ndarray, np.ndarray], out: np.ndarray, *, accumulate: bool
) -> None:
    """Write or add to `out` the product of a float32 matrix and a result of `quantize_right`."""
    if left.flags.c_contiguous:
        rows, depth = left.shape
        left_words = np.empty((rows, depth // 2), np.int32)
        left_scales = np.empty(rows, np.float32)
        _quantize_rows(left, left_scales, left_words)
        panel_shift = 0
    else:
        # The rows of a transposed view lie in memory as columns, so they become panels too.
        left_words, left_scales = quantize_right(left.T)
        panel_shift = _TILE_COLUMNS.bit_length() - 1

    right_panels, right_scales = right
    _multiply(left_words, left_scales, panel_shift, right_panels, right_scales, accumulate, out)


@kernel
def _quantize_rows(values: np.ndarray, scales: np.ndarray, words: np.ndarray) -> None:
    """Set scales[i] = ‖values[i]‖ / _NORM, and words[i] to values[i] / scales[i], rounded.

    Args:
        values: Float32 of shape (M, K).
        scales: The float32 result, of shape (M,).
        words: The int32 result, of shape (M, K/2).
    """
    half = words.shape[1]
    vector_end = values.shape[1] - values.shape[1] % _SUM_LANES
    for i in range(len(values)):
        row = values[i]

        # Find the row's norm, by vectors as far as they reach.
        squares = simd.splat(np.float32(0), _SUM_LANES)
        for k in range(0, vector_end, _SUM_LANES):
            squares = squares + simd.load(row, k, _SUM_LANES) * simd.load(row, k, _SUM_LANES)
        remainder = np.float32(_MIN_SQUARED_NORM)
        for k in range(vector_end, len(row)):
            remainder += row[k] * row[k]
        scales[i] = np.sqrt(simd.reduce_sum(squares) + remainder) / _NORM

        # Round and pack. The last vector overlaps the one before, instead of passing the end.
        inverse_scale = 1 / scales[i]
        for first in range(0, half, _PACK_LANES):
            k = min(first, half - _PACK_LANES)
            low = simd.load(row, k, _PACK_LANES) * inverse_scale
            high = simd.load(row, half + k, _PACK_LANES) * inverse_scale
            simd.store(
                words, i * half + k, instructions.pack_words(simd.rint(low), simd.rint(high))
            )


@kernel
def _quantize_columns(values: np.ndarray, scales: np.ndarray, panels: np.ndarray) -> None:
    """Set scales[j] = ‖values[:, j]‖ / _NORM, and pack values[:, j] / scales[j] into panels.

    Args:
        values: Float32 of shape (K, N), where N is a multiple of 16.
        scales: The float32 result, of shape (N,). It must come in as zeros.
        panels: The int32 result, of shape (N/16, K/2 · 16).
    """
    half = len(values) // 2
    width = values.shape[1]

    # Sum each column's squares in `scales`.
    for k in range(half):
        for column in range(0, width, _TILE_COLUMNS):
            low = simd.load(values, k * width + column, _TILE_COLUMNS)
            high = simd.load(values, (half + k) * width + column, _TILE_COLUMNS)
            squares = simd.load(scales, column, _TILE_COLUMNS) + low * low + high * high
            simd.store(scales, column, squares)

    # Turn those sums into scales.
    for column in range(0, width, _TILE_COLUMNS):
        norms = simd.sqrt(simd.load(scales, column, _TILE_COLUMNS) + _MIN_SQUARED_NORM)
        simd.store(scales, column, norms / _NORM)

    # Round and pack.
    for first in range(0, half, _QUANTIZE_BLOCK_ROWS):
        for column in range(0, width, _TILE_COLUMNS):
            inverse_scales = 1 / simd.load(scales, column, _TILE_COLUMNS)
            for k in range(first, min(first + _QUANTIZE_BLOCK_ROWS, half)):
                low = simd.load(values, k * width + column, _TILE_COLUMNS)
                high = simd.load(values, (half + k) * width + column, _TILE_COLUMNS)
                low = simd.rint(low * inverse_scales)
                high = simd.rint(high * inverse_scales)
                simd.store(
                    panels, column * half + k * _TILE_COLUMNS, instructions.pack_words(low, high)
                )


@kernel
def _multiply(
    left: np.ndarray,
    left_scales: np.ndarray,
    panel_shift: int,
    right: np.ndarray,
    right_scales: np.ndarray,
    accumulate: bool,
    out: np.ndarray,
) -> None:
    """Compute out[i, j] = left_scales[i] · right_scales[j] · Σ_k left(i, k) · right(k, j).

    Args:
        left: The left factor's words, in panels of 2^panel_shift rows.
        left_scales: The scale of each of its M rows.
        panel_shift: 0 for the layout of `_quantize_rows`, and 4 for that of `_quantize_columns`.
        right: The right factor's panels, of shape (N/16, K/2 · 16).
        right_scales: The scale of each of its N columns.
        accumulate: Whether the product is added to the old values of `out`.
        out: The float32 result, of shape (M, N).
    """
    depth = right.shape[1] // _TILE_COLUMNS
    block_rows = max(_BLOCK_WORDS // depth // _TILE_ROWS, 1) * _TILE_ROWS

    # Each block of rows meets every panel while it is in the cache.
    for first_row in range(0, len(out), block_rows):
        for column in range(0, out.shape[1], _TILE_COLUMNS):
            panel = right[column // _TILE_COLUMNS]
            scales = simd.load(right_scales, column, _TILE_COLUMNS)
            for row in range(first_row, min(first_row + block_rows, len(out)), _TILE_ROWS):
                _multiply_tile(
                    left, left_scales, panel_shift, panel, scales, accumulate, out, row, column
                )


@subroutine
def _multiply_tile(
    left: np.ndarray,
    left_scales: np.ndarray,
    panel_shift: int,
    panel: np.ndarray,
    panel_scales: simd.Vector,
    accumulate: bool,
    out: np.ndarray,
    row: int,
    column: int,
) -> None:
    """Compute the tile of `out` that starts at (row, column), from one panel of the right factor.

    The six rows are written out one by one, so that their sums stay in registers.
    """
    # Past the end of `out`, its last row is computed again and then dropped.
    depth = len(panel) // _TILE_COLUMNS
    last_row = len(out) - 1
    start0 = _row_start(row, panel_shift, depth)
    start1 = _row_start(min(row + 1, last_row), panel_shift, depth)
    start2 = _row_start(min(row + 2, last_row), panel_shift, depth)
    start3 = _row_start(min(row + 3, last_row), panel_shift, depth)
    start4 = _row_start(min(row + 4, last_row), panel_shift, depth)
    start5 = _row_start(min(row + 5, last_row), panel_shift, depth)

    for i in range(row, row + _TILE_ROWS):
        simd.prefetch(out, i * out.shape[1] + column)

    # Add each row of the panel, times one word from each row of the left factor.
    sums0 = sums1 = sums2 = sums3 = sums4 = sums5 = simd.splat(np.int32(0), _TILE_COLUMNS)
    depth_stride = 1 << panel_shift
    offset = 0
    for k in range(0, len(panel), _TILE_COLUMNS):
        words = simd.load(panel, k, _TILE_COLUMNS)
        sums0 = instructions.multiply_add(sums0, words, simd.element(left, start0 + offset))
        sums1 = instructions.multiply_add(sums1, words, simd.element(left, start1 + offset))
        sums2 = instructions.multiply_add(sums2, words, simd.element(left, start2 + offset))
        sums3 = instructions.multiply_add(sums3, words, simd.element(left, start3 + offset))
        sums4 = instructions.multiply_add(sums4, words, simd.element(left, start4 + offset))
        sums5 = instructions.multiply_add(sums5, words, simd.element(left, start5 + offset))
        offset += depth_stride

    _write_sums(sums0, left_scales, panel_scales, accumulate, out, row, column)
    _write_sums(sums1, left_scales, panel_scales, accumulate, out, row + 1, column)
    _write_sums(sums2, left_scales, panel_scales, accumulate, out, row + 2, column)
    _write_sums(sums3, left_scales, panel_scales, accumulate, out, row + 3, column)
    _write_sums(sums4, left_scales, panel_scales, accumulate, out, row + 4, column)
    _write_sums(sums5, left_scales, panel_scales, accumulate, out, row + 5, column)


@subroutine
def _row_start(row: int, panel_shift: int, depth: int) -> int:
    """Return where a row's first word lies, in panels of 2^panel_shift rows of `depth` words."""
    first_row_of_panel = row >> panel_shift << panel_shift
    return first_row_of_panel * depth + row - first_row_of_panel


@subroutine
def _write_sums(
    sums: simd.Vector,
    left_scales: np.ndarray,
    panel_scales: simd.Vector,
    accumulate: bool,
    out: np.ndarray,
    row: int,
    column: int,
) -> None:
    """Scale one row of a tile's integer sums, and write or add it to `out` if that has the row."""
    if row < len(out):
        position = row * out.shape[1] + column
        values = instructions.to_float(sums) * panel_scales * simd.element(left_scales, row)
        if accumulate:
            values = values + simd.load(out, position, _TILE_COLUMNS)
        simd.store(out, position, values)
