"""Snapshots: objects in a file whose large arrays are mapped instead of read.

Opening one costs next to nothing. Only the pages that are used take memory, and all processes that
open the same file share them. A snapshot is a pickle, so it serves only files that this package has
written for itself, and never a user's models.

The file holds the buffers of the large arrays, the pickle of all else, and a trailer.
"""

from __future__ import annotations

import mmap
import os
import pickle
import struct
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, TypeVar, cast

from ..errors import file_error

Item = TypeVar("Item")

# A smaller array stays inside the pickle.
_MIN_MAPPED_BYTES = 2**14
# Each buffer starts on a cache line, as the kernels like their arrays.
_ALIGNMENT = 64
# The pickle's offset and its checksum.
_TRAILER = struct.Struct("<QI")


class Snapshot:
    """An object as it is now. Its large arrays are not copied, and so must not change."""

    def __init__(self, item: object) -> None:
        self._buffers: list[memoryview] = []
        self._pickled = pickle.dumps(item, protocol=5, buffer_callback=self._stays_in_pickle)

    def _stays_in_pickle(self, buffer: pickle.PickleBuffer) -> bool:
        contents = buffer.raw()
        if contents.nbytes < _MIN_MAPPED_BYTES:
            return True
        self._buffers.append(contents)
        return False

    def write(self, file: IO[bytes]) -> None:
        """Write the snapshot to an empty file."""
        spans = []
        for buffer in self._buffers:
            file.write(bytes(-file.tell() % _ALIGNMENT))
            spans.append((file.tell(), file.tell() + buffer.nbytes))
            file.write(buffer)

        contents = pickle.dumps((spans, self._pickled))
        trailer = _TRAILER.pack(file.tell(), zlib.adler32(contents))
        file.write(contents + trailer)
        file.flush()


def map_snapshot(file: IO[bytes]) -> Any:
    """Return the object in an open file, which may be closed afterwards.

    Raises:
        ValueError: The file is cut off or damaged.
    """
    # Writing to a mapped array changes only this process's copy of it.
    pages = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    if len(pages) < _TRAILER.size:
        raise ValueError("is cut off")

    offset, checksum = _TRAILER.unpack(pages[-_TRAILER.size :])
    contents = pages[offset : -_TRAILER.size]
    if not contents or zlib.adler32(contents) != checksum:
        raise ValueError("is damaged")

    spans, pickled = pickle.loads(contents)
    return pickle.loads(pickled, buffers=[pages[start:end] for start, end in spans])


def moved_to_disk(item: Item) -> Item:
    """Return a copy of an object whose large arrays are mapped from a temporary file."""
    with tempfile.TemporaryFile() as file:
        Snapshot(item).write(file)
        return cast(Item, map_snapshot(file))


def save_snapshot(item: object, path: Path) -> None:
    """Write an object to a file, which appears only once it is whole."""
    temporary = path.with_name(f".{os.urandom(8).hex()}.partial")
    try:
        with open(temporary, "xb") as file:
            Snapshot(item).write(file)
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def load_snapshot(path: Path) -> Any:
    """Return the object in a file, or raise `HsmmasrError` if that is missing or damaged."""
    try:
        with open(path, "rb") as file:
            return map_snapshot(file)
    except OSError as error:
        raise file_error(path, error) from None
    except (ValueError, ImportError, AttributeError) as error:
        # The last two mean that another version of Python or NumPy wrote it.
        raise file_error(path, str(error)) from None
