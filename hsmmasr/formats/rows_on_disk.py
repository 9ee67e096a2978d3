"""An array that is too long to keep in memory, in a temporary file."""

from __future__ import annotations

import os
import tempfile
import threading
import weakref
from typing import Protocol

import numpy as np


class Rows(Protocol):
    """An array, or anything else that gives one for a slice of consecutive rows."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> np.ndarray: ...


class RowsOnDisk:
    """Rows that are appended block by block, and read in slices. Threads may share it.

    The file is not mapped, since every page that had been read would then count as memory in use.
    """

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._length = 0
        self._no_rows = np.zeros(0, np.float32)

    def append(self, block: np.ndarray) -> None:
        """Add rows, which must have the same shape and type as any earlier ones."""
        with self._lock:
            self._file.seek(0, os.SEEK_END)
            self._file.write(block.tobytes())
            self._length += len(block)
            self._no_rows = block[:0].copy()

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, rows: slice) -> np.ndarray:
        first, end, _ = rows.indices(self._length)
        block = np.empty((max(end - first, 0), *self._no_rows.shape[1:]), self._no_rows.dtype)
        with self._lock:
            self._file.seek(first * block[:1].nbytes)
            self._file.readinto(block.reshape(-1).view(np.uint8).data)
        return block


def take_rows(rows: Rows, indices: np.ndarray) -> np.ndarray:
    """Return the rows at indices that lie close together. An index beyond an end gives that end."""
    indices = np.clip(indices, 0, len(rows) - 1)
    if isinstance(rows, np.ndarray):
        return rows[indices]
    first = int(indices.min())
    return rows[first : int(indices.max()) + 1][indices - first]
