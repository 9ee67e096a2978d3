"""Audio that arrives through a pipe: WAV of any length, or headerless 16-bit mono samples.

A pipe cannot seek, and its audio should be recognized while it arrives. So the header is parsed
here, and libsndfile is given the samples in short blocks.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import soundfile

from ...errors import HsmmasrError
from ..selection import MAX_CHANNELS
from .wav import RIFF_HEADER_BYTES, is_placeholder_length, is_wav_header, read_chunk_header

# The length of a block. Longer ones would delay live recognition.
_BLOCK_SECONDS = 0.05
# A longer chunk before the samples counts as damage, and is not read into memory.
_MAX_HEADER_CHUNK_BYTES = 2**24
# Stands for the length of a stream that states none. No stream reaches it.
_UNLIMITED_BYTES = 2**62

# The start of the `fmt ` chunk: the format code, the channels, the rate and the bits of a sample.
_FORMAT_CHUNK = struct.Struct("<HHI6xH")
# With this format code, the true code stands further on in the chunk.
_EXTENSIBLE_CODE = 0xFFFE
_TRUE_CODE_BYTES = slice(24, 26)
# From WAV's format code and the bits of a sample to libsndfile's name for that encoding.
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


@dataclass(frozen=True)
class _SampleFormat:
    """How the samples of a stream are encoded.

    Attributes:
        rate: The sample rate in hertz.
        channels: The number of interleaved channels.
        subtype: The name of the encoding in libsndfile.
        sample_bytes: The size of one sample of one channel.
    """

    rate: int
    channels: int
    subtype: str
    sample_bytes: int


def read_pipe(source: BinaryIO, raw_rate: int | None) -> tuple[int, Iterator[np.ndarray]]:
    """Return a stream's sample rate, and an iterator over its blocks of shape (time, channels).

    A stream that is not WAV is read as 16-bit mono samples at `raw_rate`, or refused without that.
    """
    head = source.read(RIFF_HEADER_BYTES)
    if is_wav_header(head):
        sample_format, data_bytes = _read_wav_header(source)
        return sample_format.rate, _read_blocks(source, sample_format, data_bytes)

    if raw_rate is None:
        problem = "is not WAV" if head else "is empty"
        raise HsmmasrError(f"standard input: {problem}; {_ADVICE}")

    sample_format = _SampleFormat(rate=raw_rate, channels=1, subtype="PCM_16", sample_bytes=2)
    return raw_rate, _read_blocks(source, sample_format, _UNLIMITED_BYTES, already_read=head)


def _read_wav_header(source: BinaryIO) -> tuple[_SampleFormat, int]:
    """Read the chunks up to the samples, and return the samples' format and their size in bytes."""
    format_chunk = b""
    while chunk_header := read_chunk_header(source):
        name, length = chunk_header
        if name == b"data" and len(format_chunk) >= _FORMAT_CHUNK.size:
            data_bytes = _UNLIMITED_BYTES if is_placeholder_length(length) else length
            return _parse_format_chunk(format_chunk), data_bytes
        if length > _MAX_HEADER_CHUNK_BYTES:
            break

        # Chunks are padded to an even length.
        chunk = source.read(length + length % 2)
        if name == b"fmt ":
            format_chunk = chunk

    raise HsmmasrError("standard input: the WAV header is damaged or cut off")


def _parse_format_chunk(chunk: bytes) -> _SampleFormat:
    code, channels, rate, bits = _FORMAT_CHUNK.unpack_from(chunk)
    if code == _EXTENSIBLE_CODE:
        code = int.from_bytes(chunk[_TRUE_CODE_BYTES], "little")

    subtype = _SUBTYPES.get((code, bits))
    if subtype is None or not 1 <= channels <= MAX_CHANNELS:
        raise HsmmasrError(f"standard input: this kind of WAV cannot be streamed; {_ADVICE}")
    return _SampleFormat(rate=rate, channels=channels, subtype=subtype, sample_bytes=bits // 8)


def _read_blocks(
    source: BinaryIO, sample_format: _SampleFormat, data_bytes: int, already_read: bytes = b""
) -> Iterator[np.ndarray]:
    """Yield the samples in the next `data_bytes`, which begin with the bytes `already_read`."""
    frame_bytes = sample_format.channels * sample_format.sample_bytes
    block_bytes = max(1, int(sample_format.rate * _BLOCK_SECONDS)) * frame_bytes

    remaining = data_bytes
    while data := already_read + source.read(min(block_bytes, remaining)):
        already_read = b""
        remaining -= len(data)
        if len(data) >= frame_bytes:
            yield _decode(data, sample_format)


def _decode(data: bytes, sample_format: _SampleFormat) -> np.ndarray:
    samples, _ = soundfile.read(
        io.BytesIO(data),
        dtype="float32",
        always_2d=True,
        samplerate=sample_format.rate,
        channels=sample_format.channels,
        subtype=sample_format.subtype,
        format="RAW",
        endian="LITTLE",
    )
    return samples
