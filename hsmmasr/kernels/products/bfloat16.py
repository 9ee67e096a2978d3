"""Matrix products whose factors are rounded to bfloat16, for processors with AVX-512 BF16.

One instruction multiplies pairs of bfloat16 numbers, and adds both products of a pair to a float32
sum. So the factors are packed into 32-bit words that each hold a pair. For a product of shapes
(M, K) and (K, N), word k holds the elements k and k + K/2 of the inner axis.

The result is computed in tiles of 6 rows by 64 columns, whose sums stay in registers.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import llvmlite.binding
import numpy as np

from .. import simd
from ..deferred import DeferredModule
from ..jit import kernel, subroutine
from ..machine_code import has_feature
from ..memory import aligned_empty

if TYPE_CHECKING:
    from . import bfloat16_instructions as instructions
else:
    instructions = DeferredModule(f"{__name__}_instructions")

# LLVM's instruction took its present types in version 16.
AVAILABLE = has_feature("avx512bf16") and llvmlite.binding.llvm_version_info >= (16,)

# A register holds this many 32-bit words, and so does a cache line.
_LANES = 16
# The sums of a tile of this size nearly fill the registers.
_TILE_ROWS = 6
_TILE_COLUMNS = 64
# A panel of the right factor has this many rows of words, and stays in the first-level cache.
_PANEL_DEPTH = 128
# The left factor is prefetched this many rows ahead of the tile that is being computed.
_PREFETCH_ROWS = 16


def quantize_right(right: np.ndarray) -> tuple[np.ndarray]:
    """Return a right factor of shape (K, N) as words of shape (K/2, N)."""
    return (_pack_pairs(right, axis=0),)


def multiply(
    left: np.ndarray, right: tuple[np.ndarray], out: np.ndarray, *, accumulate: bool
) -> None:
    """Write or add to `out` the product of a float32 matrix and a result of `quantize_right`."""
    # A left factor that is a transposed view is packed as it lies, and read with other strides.
    if left.flags.c_contiguous:
        left_words = _pack_pairs(left, axis=1)
        row_stride = left_words.shape[1]
        depth_stride = 1
    else:
        left_words = _pack_pairs(left.T, axis=0)
        row_stride = 1
        depth_stride = len(left)

    (right_words,) = right
    panel = aligned_empty(_PANEL_DEPTH, _TILE_COLUMNS, np.uint32)
    _multiply(left_words, row_stride, depth_stride, right_words, panel, accumulate, out)


def _pack_pairs(matrix: np.ndarray, axis: int) -> np.ndarray:
    """Return a matrix as words that each hold two elements, half of `axis` apart."""
    rows, columns = matrix.shape
    if axis == 0:
        words = aligned_empty(rows // 2, columns, np.uint32)
        distance = words.size
    else:
        words = aligned_empty(rows, columns // 2, np.uint32)
        distance = columns // 2

    _pack_runs(np.ascontiguousarray(matrix), distance, words)
    return words


@kernel
def _pack_runs(values: np.ndarray, run: int, words: np.ndarray) -> None:
    """Pair each run of `run` values with the run that follows it.

    words.flat[r·run + k] holds values.flat[2r·run + k] and values.flat[(2r + 1)·run + k].

    Args:
        values: Contiguous float32 of any shape.
        run: The length of a run, at least 16.
        words: Contiguous uint32, half as many as the values. This is the result.
    """
    for first_word in range(0, words.size, run):
        for k in range(0, run, _LANES):
            # The last vector of a run overlaps the one before, instead of passing the run's end.
            source = 2 * first_word + min(k, run - _LANES)
            low = simd.load(values, source, _LANES)
            high = simd.load(values, source + run, _LANES)
            simd.store(words, source - first_word, instructions.pack_words(low, high))


@kernel
def _multiply(
    left: np.ndarray,
    row_stride: int,
    depth_stride: int,
    right: np.ndarray,
    panel: np.ndarray,
    accumulate: bool,
    out: np.ndarray,
) -> None:
    """Compute out[i, j] = Σ_k left.flat[i·row_stride + k·depth_stride] · right[k, j].

    The product of two words is the dot product of their pairs.

    Args:
        left: M·K/2 words.
        row_stride: The distance in `left` from one row to the next.
        depth_stride: The distance in `left` from one word of a row to the next.
        right: Words of shape (K/2, N).
        panel: Scratch space for words, of shape (_PANEL_DEPTH, _TILE_COLUMNS).
        accumulate: Whether the product is added to the old values of `out`.
        out: The float32 result, of shape (M, N).
    """
    rows, columns = out.shape
    for first_k in range(0, len(right), _PANEL_DEPTH):
        depth = min(_PANEL_DEPTH, len(right) - first_k)
        left_start = first_k * depth_stride
        # Later panels add to the sums of the earlier ones.
        adds_to_out = accumulate or first_k > 0

        for column in range(0, columns, _TILE_COLUMNS):
            # Copy a panel of the right factor to contiguous memory.
            for k in range(depth):
                words = simd.load(right, (first_k + k) * columns + column, _TILE_COLUMNS)
                simd.store(panel, k * _TILE_COLUMNS, words)

            # Multiply every row of the left factor by that panel.
            for row in range(0, rows, _TILE_ROWS):
                _multiply_tile(
                    left,
                    left_start,
                    row_stride,
                    depth_stride,
                    panel,
                    depth,
                    adds_to_out,
                    out,
                    row,
                    column,
                )


@subroutine
def _multiply_tile(
    left: np.ndarray,
    left_start: int,
    row_stride: int,
    depth_stride: int,
    panel: np.ndarray,
    depth: int,
    accumulate: bool,
    out: np.ndarray,
    row: int,
    column: int,
) -> None:
    """Compute the tile of `out` that starts at (row, column), from `depth` rows of the panel.

    The six rows are written out one by one, so that their sums stay in registers.
    """
    # Past the end of `out`, its last row is simply computed again.
    last_row = len(out) - 1
    row0 = row
    row1 = min(row + 1, last_row)
    row2 = min(row + 2, last_row)
    row3 = min(row + 3, last_row)
    row4 = min(row + 4, last_row)
    row5 = min(row + 5, last_row)

    # The tile of `out`, and the left factor of the tiles to come, are seldom in the nearest cache.
    width = out.shape[1]
    for row_start in range(row * width + column, (row5 + 1) * width, width):
        for line in range(0, _TILE_COLUMNS, _LANES):
            simd.prefetch(out, row_start + line)
    prefetch_offset = (row + _PREFETCH_ROWS) * row_stride

    # Add each row of the panel, times one word from each row of the left factor.
    sums0 = sums1 = sums2 = sums3 = sums4 = sums5 = simd.splat(np.float32(0), _TILE_COLUMNS)
    for k in range(depth):
        words = simd.load(panel, k * _TILE_COLUMNS, _TILE_COLUMNS)
        offset = left_start + k * depth_stride
        simd.prefetch(left, offset + prefetch_offset)
        sums0 = instructions.multiply_add(
            sums0, words, simd.element(left, offset + row0 * row_stride)
        )
        sums1 = instructions.multiply_add(
            sums1, words, simd.element(left, offset + row1 * row_stride)
        )
        sums2 = instructions.multiply_add(
            sums2, words, simd.element(left, offset + row2 * row_stride)
        )
        sums3 = instructions.multiply_add(
            sums3, words, simd.element(left, offset + row3 * row_stride)
        )
        sums4 = instructions.multiply_add(
            sums4, words, simd.element(left, offset + row4 * row_stride)
        )
        sums5 = instructions.multiply_add(
            sums5, words, simd.element(left, offset + row5 * row_stride)
        )

    # All old values are read before any is written, since the last row may stand here twice.
    if accumulate:
        sums0 = sums0 + simd.load(out, row0 * width + column, _TILE_COLUMNS)
        sums1 = sums1 + simd.load(out, row1 * width + column, _TILE_COLUMNS)
        sums2 = sums2 + simd.load(out, row2 * width + column, _TILE_COLUMNS)
        sums3 = sums3 + simd.load(out, row3 * width + column, _TILE_COLUMNS)
        sums4 = sums4 + simd.load(out, row4 * width + column, _TILE_COLUMNS)
        sums5 = sums5 + simd.load(out, row5 * width + column, _TILE_COLUMNS)

    simd.store(out, row0 * width + column, sums0)
    simd.store(out, row1 * width + column, sums1)
    simd.store(out, row2 * width + column, sums2)
    simd.store(out, row3 * width + column, sums3)
    simd.store(out, row4 * width + column, sums4)
    simd.store(out, row5 * width + column, sums5)
