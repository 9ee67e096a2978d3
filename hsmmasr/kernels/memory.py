"""Keeping the process's memory close to what is in use.

The GNU C library keeps freed blocks of up to 32 MB for reuse, apart for each thread. Training's large arrays change
their size whenever the model grows, so the blocks would pile up unused.
"""

from __future__ import annotations

import ctypes
import math
import mmap
import sys
from collections.abc import Iterator

import numpy as np

# Smaller arrays are not worth the page faults.
LARGE_BYTES = 2**22
_BLOCK_ROWS = 2048
_LIBC = (
    ctypes.CDLL(None)
    if sys.platform == "linux" and hasattr(ctypes.CDLL(None), "gnu_get_libc_version")
    else None
)
_M_ARENA_MAX = -8


def paged_zeros(shape: tuple[int, ...], dtype: type | np.dtype = np.float64) -> np.ndarray:
    """Zeros that, if they are many, take memory only where written to and give it back when they are dropped."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < LARGE_BYTES:
        return np.zeros(shape, dtype)
    try:
        return np.ndarray(shape, dtype, mmap.mmap(-1, size, access=mmap.ACCESS_COPY))
    except OSError:
        raise MemoryError from None


def return_freed_memory() -> None:
    if _LIBC:
        _LIBC.malloc_trim(ctypes.c_size_t(0))


def share_one_heap() -> None:
    """Arrays are allocated under the GIL, so a heap for each thread saves no waiting. Affects the whole process."""
    if _LIBC:
        _LIBC.mallopt(_M_ARENA_MAX, 1)


def row_blocks(count: int) -> Iterator[slice]:
    """Arithmetic on these makes small temporary arrays, where whole tables would make large ones."""
    return (slice(first, first + _BLOCK_ROWS) for first in range(0, count, _BLOCK_ROWS))
