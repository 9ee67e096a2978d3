"""Audio files of any common encoding, as mono samples between -1 and 1."""

from __future__ import annotations

import io
import struct
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from ...errors import HsmmasrError, file_error
from ...runtime.progress import log

MAX_HOURS = 6
MIN_RATE, MAX_RATE = 4000, 384000
_BLOCK = 2**17
PLACEHOLDER_LENGTHS = (0, 0x7FFFF000, 0x7FFFF024, 0x80000000, 0x7FFFFFFF, 0xFFFFFFFF)


@dataclass(frozen=True)
class Audio:
    """`source` is the length and the rate that the samples had before resampling."""

    samples: np.ndarray
    rate: int
    source: tuple[int, int] | None = None

    @property
    def seconds(self) -> float:
        length, rate = self.source or (len(self.samples), self.rate)
        return length / rate

    def resampled(self, rate: int) -> Audio:
        if rate == self.rate:
            return self
        import soxr

        return Audio(soxr.resample(self.samples, self.rate, rate), rate, self.source or (len(self.samples), self.rate))


def as_audio(samples: np.ndarray, rate: int) -> Audio:
    """Check, scale and mix down samples of shape (time,) or (time, channels)."""
    samples = np.asarray(samples)
    if samples.ndim not in (1, 2) or samples.dtype.kind not in "if" or samples.shape[1:] > (64,):
        raise HsmmasrError("samples must be signed integers or floats of shape (time,) or (time, channels)")
    if not MIN_RATE <= rate <= MAX_RATE:
        raise HsmmasrError(f"the sample rate, {rate} Hz, is outside {MIN_RATE} to {MAX_RATE} Hz")
    if samples.dtype.kind == "i":
        samples = samples / np.float32(2.0 ** (8 * samples.dtype.itemsize - 1))
    if samples.size and not max(samples.max(), -samples.min()) < 1e10:
        raise HsmmasrError("the audio holds NaN or infinite samples")
    if samples.ndim == 2:
        samples = samples[:, 0] if samples.shape[1] == 1 else _mixed_down(samples)
    return Audio(np.ascontiguousarray(samples, np.float32), int(rate))


def _mixed_down(channels: np.ndarray) -> np.ndarray:
    """The mean, unless a miswired channel would cancel the other in it."""
    mean = channels.mean(axis=1)
    return (
        channels[:, 0]
        if np.square(mean).sum() < 0.01 * np.square(channels[:, 0]).sum() / channels.shape[1] ** 2
        else mean
    )


def read_audio(path: Path, start: float = 0.0, end: float | None = None, max_rate: int = MAX_RATE) -> Audio:
    """The file, or the part between two times. The format is told by the content.

    Audio above `max_rate` is resampled as it is read, so that a long file never has to fit in memory at its own rate.
    """
    try:
        with open(path, "rb", buffering=0) as file, _open_sound(file, path) as sound:
            return _read_span(sound, start, end, max_rate)
    except OSError as error:
        raise file_error(path, error) from None
    except soundfile.SoundFileError as error:
        reason = getattr(error, "error_string", str(error)).rstrip(".").lower()
        advice = "convert it with: ffmpeg -i FILE out.wav"
        raise file_error(path, f"cannot be read as audio ({reason}); {advice}") from None
    except HsmmasrError as error:
        raise file_error(path, str(error)) from None


def sample_rate(path: Path) -> int | None:
    """The rate in the header, if there is a readable one."""
    try:
        with open(path, "rb") as file:
            return int(soundfile.info(file).samplerate)
    except (OSError, soundfile.SoundFileError):
        return None


def _read_span(sound: soundfile.SoundFile, start: float, end: float | None, max_rate: int) -> Audio:
    rate = sound.samplerate
    first, limit = round(start * rate), MAX_HOURS * 3600 * rate
    if first > sound.frames:
        raise HsmmasrError(f"a segment starts at {start:g} s, after the end of the audio")
    if first:
        sound.seek(first)
    wanted = limit + 1 if end is None else min(round(end * rate) - first, limit + 1)
    # Blocks, because a header's length cannot be trusted with an allocation.
    data, length, resampler = bytearray(as_audio(np.zeros(0), rate).samples), 0, None
    if rate > max_rate:
        import soxr

        resampler = soxr.ResampleStream(rate, max_rate, 1)
    while length < wanted and len(block := sound.read(min(_BLOCK, wanted - length), dtype="float32")):
        samples, length = as_audio(block, rate).samples, length + len(block)
        data += (resampler.resample_chunk(samples) if resampler else samples).data
    if length > limit:
        raise HsmmasrError(f"is longer than the limit of {MAX_HOURS} hours")
    if resampler:
        data += resampler.resample_chunk(np.zeros(0, np.float32), last=True).data
    return Audio(np.frombuffer(data, np.float32), min(rate, max_rate), (length, rate))


def _open_sound(file: BinaryIO, path: Path) -> soundfile.SoundFile:
    size = file.seek(0, io.SEEK_END)
    if size == 0:
        raise HsmmasrError("the file is empty")
    chunk = _wav_data_chunk(file)
    file.seek(0)
    if chunk is not None:
        position, declared = chunk
        if (
            declared == 0 and size > position and not _is_chunk(file, position, size)
        ):  # written to a pipe: libsndfile would read nothing
            data = bytearray(file.read())
            struct.pack_into("<I", data, 4, min(size - 8, 0xFFFFFFFF))
            struct.pack_into("<I", data, position - 4, min(size - position, 0xFFFFFFFF))
            return soundfile.SoundFile(io.BytesIO(data))
        if declared > size - position and declared not in PLACEHOLDER_LENGTHS:
            log.warning("%s: cut off, %d of %d bytes of audio are there", path, size - position, declared)
    if sys.platform == "win32":  # libsndfile may have a C library of its own, to which our descriptors mean nothing
        return soundfile.SoundFile(io.FileIO(file.fileno(), closefd=False))
    return soundfile.SoundFile(file.fileno(), closefd=False)


def _is_chunk(file: BinaryIO, position: int, size: int) -> bool:
    """Whether what follows an empty data chunk is another chunk, such as tags, and not samples."""
    file.seek(position)
    head = file.read(8)
    file.seek(0)
    return head[:4].strip().isalnum() and 0 <= size - position - 8 - int.from_bytes(head[4:], "little") < 2


def _wav_data_chunk(file: BinaryIO) -> tuple[int, int] | None:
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
