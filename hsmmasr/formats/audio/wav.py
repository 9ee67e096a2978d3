"""The lengths in WAV headers, which writers to pipes and recorders that lost power leave wrong."""

from __future__ import annotations

import io
import struct
from pathlib import Path
from typing import BinaryIO

from ...runtime.progress import log

_PLACEHOLDERS = (0x7FFFF000, 0x7FFFF024, 0x80000000, 0x7FFFFFFF, 0xFFFFFFFF)
_LARGEST_FRAME_BYTES = 64 * 8


def is_placeholder(length: int) -> bool:
    """Some writers round theirs down to whole frames."""
    return length == 0 or any(0 <= each - length < _LARGEST_FRAME_BYTES for each in _PLACEHOLDERS)


def mended_wav(file: BinaryIO, path: Path, size: int) -> BinaryIO | None:
    """A copy with the true lengths, if libsndfile would read nothing of the file. One that is cut off is announced."""
    chunk = _data_chunk(file)
    file.seek(0)
    if chunk is None:
        return None
    position, declared = chunk
    if declared == 0 and size > position and not _is_chunk(file, position, size):
        data = bytearray(file.read())
        struct.pack_into("<I", data, 4, min(size - 8, 0xFFFFFFFF))
        struct.pack_into("<I", data, position - 4, min(size - position, 0xFFFFFFFF))
        return io.BytesIO(data)
    if declared > size - position and not is_placeholder(declared):
        log.warning(
            "%s: cut off, %d of %d bytes of audio are there", path, size - position, declared
        )
    return None


def _is_chunk(file: BinaryIO, position: int, size: int) -> bool:
    """Whether what follows an empty data chunk is another chunk, such as tags, and not samples."""
    file.seek(position)
    head = file.read(8)
    file.seek(0)
    return (
        head[:4].strip().isalnum()
        and 0 <= size - position - 8 - int.from_bytes(head[4:], "little") < 2
    )


def _data_chunk(file: BinaryIO) -> tuple[int, int] | None:
    """Where a WAV file's samples start, and how many bytes it says they take."""
    file.seek(0)
    head = file.read(12)
    if head[:4] != b"RIFF" or head[8:] != b"WAVE":
        return None
    while len(head := file.read(8)) == 8:
        name, length = struct.unpack("<4sI", head)
        if name == b"data":
            return file.tell(), length
        file.seek(length + length % 2, io.SEEK_CUR)
    return None
