"""Keeping the process's memory close to what is in use.

The GNU C library keeps freed blocks of up to 32 MB for reuse, apart for each thread. Training's
large arrays change their size whenever the model grows, so those blocks would pile up unused.
"""

from __future__ import annotations

import ctypes
import math
import mmap
import sys
from collections.abc import Iterator

import numpy as np

# Smaller arrays are not worth the page faults of memory that is mapped for them alone.
LARGE_BYTES = 2**22
# The length of each slice of `row_blocks`. More rows would make larger temporary arrays.
_BLOCK_ROWS = 2048
# The parameter of `mallopt` that limits the number of heaps, from glibc's malloc.h.
_M_ARENA_MAX = -8
_CACHE_LINE_BYTES = 64


def _load_glibc() -> ctypes.CDLL | None:
    """Return the process's C library if that is GNU's."""
    if sys.platform == "linux":
        library = ctypes.CDLL(None)
        if hasattr(library, "gnu_get_libc_version"):
            return library
    return None


_GLIBC = _load_glibc()


def paged_zeros(shape: tuple[int, ...], dtype: type | np.dtype = np.float64) -> np.ndarray:
    """Return an array of zeros, which bypasses the heap if it is large.

    A large one takes memory only where it is written to, and gives it back when it is dropped.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < LARGE_BYTES:
        return np.zeros(shape, dtype)

    try:
        pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except OSError:
        raise MemoryError from None
    return np.ndarray(shape, dtype, buffer=pages)


def aligned_empty(rows: int, columns: int, dtype: type = np.float32) -> np.ndarray:
    """Return an empty array that starts on a cache line, so that no vector load straddles two."""
    size = rows * columns * np.dtype(dtype).itemsize
    buffer = np.empty(size + _CACHE_LINE_BYTES, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(buffer.data))
    return np.ndarray((rows, columns), dtype, buffer, -address % _CACHE_LINE_BYTES)


def return_freed_memory() -> None:
    """Give the heap's free blocks back to the operating system."""
    if _GLIBC:
        _GLIBC.malloc_trim(ctypes.c_size_t(0))


def share_one_heap() -> None:
    """Make all threads of the whole process allocate from one heap.

    Arrays are allocated under the GIL, so a heap for each thread would save no waiting.
    """
    if _GLIBC:
        _GLIBC.mallopt(_M_ARENA_MAX, 1)


def row_blocks(count: int) -> Iterator[slice]:
    """Yield slices that cover `count` rows.

    Arithmetic on these blocks makes small temporary arrays, where a whole table would make large
    ones.
    """
    for first in range(0, count, _BLOCK_ROWS):
        yield slice(first, first + _BLOCK_ROWS)
