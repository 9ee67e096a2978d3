"""The lengths in WAV headers, which writers to pipes and recorders that lost power leave wrong.

A WAV file starts with `RIFF`, the length of the rest, and `WAVE`. Chunks follow, each with a name
and a length. The chunk named `data` holds the samples.
"""

from __future__ import annotations

import io
import struct
from pathlib import Path
from typing import BinaryIO

from ...runtime.progress import log
from ..selection import MAX_CHANNELS

RIFF_HEADER_BYTES = 12
# A chunk's name, and the length of its contents.
_CHUNK_HEADER = struct.Struct("<4sI")
# The largest length that a header can hold.
_MAX_LENGTH = 0xFFFFFFFF

# What programs write as the length when they cannot know it yet.
_PLACEHOLDER_LENGTHS = (0x7FFFF000, 0x7FFFF024, 0x80000000, 0x7FFFFFFF, 0xFFFFFFFF)
# A frame has one sample for each channel, and the widest samples take 8 bytes.
_MAX_FRAME_BYTES = MAX_CHANNELS * 8


def is_wav_header(head: bytes) -> bool:
    """Return whether the first `RIFF_HEADER_BYTES` of a file are those of WAV."""
    return head[:4] == b"RIFF" and head[8:] == b"WAVE"


def read_chunk_header(file: BinaryIO) -> tuple[bytes, int] | None:
    """Read the name and the length of the next chunk. Return None at the end of the file."""
    header = file.read(_CHUNK_HEADER.size)
    if len(header) < _CHUNK_HEADER.size:
        return None
    name, length = _CHUNK_HEADER.unpack(header)
    return name, length


def is_placeholder_length(length: int) -> bool:
    """Return whether a data chunk's length only says that its writer did not know the true one."""
    if length == 0:
        return True

    # Some writers round their placeholder down to whole frames.
    return any(0 <= placeholder - length < _MAX_FRAME_BYTES for placeholder in _PLACEHOLDER_LENGTHS)


def repair_wav(file: BinaryIO, path: Path, file_size: int) -> BinaryIO | None:
    """Return a copy with true lengths of a WAV file that has samples but declares none.

    libsndfile would read nothing of such a file. For any other file, rewind it and return None.
    A WAV file that is shorter than it declares gets a warning.
    """
    data_chunk = _find_data_chunk(file)
    file.seek(0)
    if data_chunk is None:
        return None

    data_start, declared_bytes = data_chunk
    actual_bytes = file_size - data_start

    if declared_bytes == 0 and actual_bytes > 0 and not _is_last_chunk(file, data_start, file_size):
        # Each of the two lengths stands in the four bytes before what it measures.
        contents = bytearray(file.read())
        for start in (_CHUNK_HEADER.size, data_start):
            struct.pack_into("<I", contents, start - 4, min(file_size - start, _MAX_LENGTH))
        return io.BytesIO(contents)

    if declared_bytes > actual_bytes and not is_placeholder_length(declared_bytes):
        log.warning(
            "%s: cut off, %d of %d bytes of audio are there", path, actual_bytes, declared_bytes
        )
    return None


def _find_data_chunk(file: BinaryIO) -> tuple[int, int] | None:
    """Return where a WAV file's samples start, and how many bytes it says that they take."""
    file.seek(0)
    if not is_wav_header(file.read(RIFF_HEADER_BYTES)):
        return None

    while chunk_header := read_chunk_header(file):
        name, length = chunk_header
        if name == b"data":
            return file.tell(), length
        # Chunks are padded to an even length.
        file.seek(length + length % 2, io.SEEK_CUR)
    return None


def _is_last_chunk(file: BinaryIO, position: int, file_size: int) -> bool:
    """Return whether the rest of the file from `position` is a chunk, such as tags, and rewind.

    If it is not, then what follows an empty data chunk must be samples.
    """
    file.seek(position)
    chunk_header = read_chunk_header(file)
    file.seek(0)
    if chunk_header is None:
        return False

    name, length = chunk_header
    padding = file_size - (position + _CHUNK_HEADER.size + length)
    return name.strip().isalnum() and padding in (0, 1)
