"""Audio that arrives through a pipe, block by block: WAV of any length, or headerless 16-bit samples."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import soundfile

from ...errors import HsmmasrError
from .wav import is_placeholder

_BLOCK_SECONDS = 0.05
_MAX_HEADER_CHUNK = 2**24
_EXTENSIBLE = 0xFFFE
_SUBTYPES = {
    (1, 8): "PCM_U8",
    (1, 16): "PCM_16",
    (1, 24): "PCM_24",
    (1, 32): "PCM_32",
    (3, 32): "FLOAT",
    (3, 64): "DOUBLE",
    (6, 8): "ALAW",
    (7, 8): "ULAW",
}
_ADVICE = (
    "pipe it through `ffmpeg -i - -f wav -`, or give --rate for headerless 16-bit mono samples"
)


def read_pipe(source: BinaryIO, raw_rate: int | None) -> tuple[int, Iterator[np.ndarray]]:
    """The sample rate, and blocks of shape (time, channels)."""
    head = source.read(12)
    if head[:4] == b"RIFF" and head[8:] == b"WAVE":
        rate, channels, subtype, width, length = _read_header(source)
        return rate, _blocks(source, b"", rate, channels, subtype, width, length)
    if raw_rate is None:
        raise HsmmasrError(f"standard input: {'is not WAV' if head else 'is empty'}; {_ADVICE}")
    return raw_rate, _blocks(source, head, raw_rate, 1, "PCM_16", 2, None)


def _read_header(source: BinaryIO) -> tuple[int, int, str, int, int | None]:
    layout = b""
    while len(head := source.read(8)) == 8:
        name, length = struct.unpack("<4sI", head)
        if name == b"data" and len(layout) >= 16:
            code, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", layout)
            code = int.from_bytes(layout[24:26], "little") if code == _EXTENSIBLE else code
            if (code, bits) not in _SUBTYPES or not 1 <= channels <= 64:
                raise HsmmasrError(
                    f"standard input: this kind of WAV cannot be streamed; {_ADVICE}"
                )
            return (
                rate,
                channels,
                _SUBTYPES[code, bits],
                bits // 8,
                None if is_placeholder(length) else length,
            )
        if length > _MAX_HEADER_CHUNK:
            break
        chunk = source.read(length + length % 2)
        layout = chunk if name == b"fmt " else layout
    raise HsmmasrError("standard input: the WAV header is damaged or cut off")


def _blocks(
    source: BinaryIO,
    head: bytes,
    rate: int,
    channels: int,
    subtype: str,
    width: int,
    length: int | None,
) -> Iterator[np.ndarray]:
    size, left = (
        max(1, int(rate * _BLOCK_SECONDS)) * channels * width,
        2**62 if length is None else length,
    )
    while data := head + source.read(min(size, left)):
        head, left = b"", left - len(data)
        if len(data) >= channels * width:
            layout = {
                "samplerate": rate,
                "channels": channels,
                "subtype": subtype,
                "format": "RAW",
                "endian": "LITTLE",
            }
            yield soundfile.read(io.BytesIO(data), dtype="float32", always_2d=True, **layout)[0]
