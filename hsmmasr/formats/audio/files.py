"""Audio files of any common encoding, as mono samples between -1 and 1."""

from __future__ import annotations

import io
import math
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, groupby
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from ...errors import HsmmasrError, file_error
from ...runtime.progress import log
from .channels import Mixer, SurroundDetector, window_size
from .channels import one_channel as one_channel
from .containers import Blocks, decode_container
from .joined import Part, parts_of
from .samples import MAX_RATE, as_array, as_floats, checked_rate
from .wav import mended_wav

MAX_HOURS = 6
_BLOCK = 2**17
# Subtitles and rounded times often end a little after the audio.
_OVERSHOOT_SECONDS, _FAR_OVERSHOOT_SECONDS = 0.5, 10.0
_DECODED_FILES = 4
_decoding = threading.Lock()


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

        return Audio(
            soxr.resample(self.samples, self.rate, rate),
            rate,
            self.source or (len(self.samples), self.rate),
        )


def as_audio(samples: np.ndarray, rate: int) -> Audio:
    """Check, scale and mix down a whole recording of shape (time,) or (time, channels)."""
    rate = checked_rate(rate)
    samples = as_floats(as_array(samples), whole=True)

    if samples.shape[1] > 2:
        surround = SurroundDetector(samples.shape[1])
        surround.hear(samples, rate)
        log.warning("the audio: %s", surround.remark)
        if surround.dialogue is not None:
            samples = samples[:, [surround.dialogue]]

    mixer = Mixer(window_size(rate))
    mono = mixer.push(samples)
    if len(rest := mixer.flush()):
        mono = np.concatenate([mono, rest])
    return Audio(mono, rate)


def read_audio(
    path: Path,
    start: float = 0.0,
    end: float | None = None,
    max_rate: int = MAX_RATE,
    channel: int | None = None,
) -> Audio:
    """The file, or the part between two times; one channel, a film's dialogue, or all channels mixed down.

    Audio above `max_rate` is resampled as it is read, so that a long file never has to fit in memory at its own rate.
    """
    with _naming(path):
        with _seekable(path) as sound:
            if channel is None and (sound is None or sound.channels > 2):
                channel = _dialogue_channel(path, _version(path))
            if sound is not None:
                audio = _read_span(sound, start, end, max_rate, channel)
                stated = min(sound.frames / sound.samplerate, math.inf if end is None else end)
                if (
                    start + audio.seconds + _OVERSHOOT_SECONDS < stated < math.inf
                    and sound.frames < 2**62
                ):
                    log.warning(
                        "%s: cut off at %.2f s of %.2f s", path, start + audio.seconds, stated
                    )
            elif start or end is not None:
                with _decoding:
                    audio = _cut(_decoded(path, _version(path), max_rate, channel), start, end)
            else:
                audio = _in_memory(_from_the_start(path), max_rate, channel)
        overshoot = 0.0 if end is None else end - start - audio.seconds
        late = f"a segment ends at {end or 0:g} s, but the audio at {start + audio.seconds:.2f} s"
        if overshoot > max(_FAR_OVERSHOOT_SECONDS, audio.seconds):
            raise HsmmasrError(
                f"{late}; if the times are milliseconds, name their columns start_ms and end_ms"
            )
        if overshoot > _OVERSHOOT_SECONDS:
            log.warning("%s: %s", path, late)
        return audio


def duration(path: Path) -> float:
    with _naming(path), _seekable(path) as sound:
        if sound is not None:
            return sound.frames / sound.samplerate
        return sum(len(block) / rate for rate, block in _from_the_start(path))


def sample_rate(path: Path) -> int | None:
    """The rate in the header, if there is a readable one."""
    return _layout(path)[0]


def channel_count(path: Path) -> int | None:
    return _layout(path)[1]


def _layout(path: Path) -> tuple[int | None, int | None]:
    try:
        with _naming(path), _seekable(path) as sound:
            if sound is not None:
                return sound.samplerate, sound.channels
            with closing(_from_the_start(path, quiet=True)) as blocks:
                return next(((rate, block.shape[1]) for rate, block in blocks), (None, None))
    except HsmmasrError:
        return None, None


class _Sound(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Otherwise soundfile seeks after each block, which fails at the end of a stream of unknown length."""
        return False


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise file_error(path, error) from None
    except soundfile.SoundFileError as error:
        reason = getattr(error, "error_string", str(error)).rstrip(".").lower()
        advice = "convert it with: ffmpeg -i FILE out.wav"
        raise file_error(path, f"cannot be read as audio ({reason}); {advice}") from None
    except HsmmasrError as error:
        raise file_error(path, str(error)) from None


def _version(path: Path) -> tuple[int, ...]:
    """What changes when a file is replaced under its old name."""
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=64)
def _parts(path: Path, version: tuple[int, ...]) -> list[Part]:
    return parts_of(path)


@contextmanager
def _seekable(path: Path) -> Iterator[_Sound | None]:
    """None where libsndfile does not know the format, or would misjudge the length."""
    with open(path, "rb", buffering=0) as file:
        size = file.seek(0, io.SEEK_END)
        if size == 0:
            raise HsmmasrError("the file is empty")
        sound = (
            None
            if _parts(path, _version(path))
            else _opened(mended_wav(file, path, size) or _descriptor(file))
        )
        if sound is None:
            yield None
        else:
            with sound:
                yield sound


def _descriptor(file: BinaryIO) -> BinaryIO | int:
    # On Windows libsndfile may have a C library of its own, to which our descriptors mean nothing.
    return (
        io.FileIO(file.fileno(), closefd=False)
        if sys.platform == "win32"
        else os.dup(file.fileno())
    )


def _opened(source: BinaryIO | int) -> _Sound | None:
    """libsndfile closes a descriptor even when it fails, so it must be given one of its own."""
    try:
        return _Sound(source)
    except soundfile.SoundFileError:
        return None


def _blocks(sound: _Sound, wanted: float = math.inf) -> Blocks:
    """Blocks, because a header's length cannot be trusted with an allocation."""
    yield sound.samplerate, np.zeros((0, sound.channels), np.float32)
    # libsndfile turns 16-bit samples into floats more slowly than NumPy does.
    kind = "int16" if sound.subtype == "PCM_16" else "float32"
    while wanted > 0 and len(
        block := sound.read(int(min(_BLOCK, wanted)), dtype=kind, always_2d=True)
    ):
        wanted -= len(block)
        yield sound.samplerate, block


def _from_the_start(path: Path, *, quiet: bool = False) -> Blocks:
    parts = _parts(path, _version(path))
    first = _opened(parts[0].read(path)) if parts else None
    if first is None:
        yield from decode_container(path, quiet=quiet)
    else:
        for part in parts:
            with first if part is parts[0] else _Sound(part.read(path)) as sound:
                yield from _blocks(sound)


@lru_cache(maxsize=64)
def _dialogue_channel(path: Path, version: tuple[int, ...]) -> int | None:
    """Return the centre channel of surround sound. All of the file is heard, so that its segments are read alike."""
    with open(path, "rb") as file:
        is_ogg = file.read(4) == b"OggS"

    with _seekable(path) as sound:
        blocks = _from_the_start(path, quiet=True) if sound is None else _blocks(sound)
        with closing(blocks):
            first = next(blocks, None)
            if first is None or first[1].shape[1] <= 2:
                return None
            # PyAV and ffmpeg put the channels in the usual order, and libsndfile leaves them as they are.
            is_reordered = sound is None and not _parts(path, version)
            surround = SurroundDetector(first[1].shape[1], ogg_order=is_ogg and not is_reordered)
            if surround.is_possible:
                for rate, block in chain([first], blocks):
                    surround.hear(as_floats(block), checked_rate(rate))

    log.warning("%s: %s", path, surround.remark)
    return surround.dialogue


def _read_span(
    sound: _Sound, start: float, end: float | None, max_rate: int, channel: int | None
) -> Audio:
    rate = sound.samplerate
    _check_start(start, sound.frames, rate)
    if first := round(start * rate):
        sound.seek(first)
    wanted = (
        math.inf
        if end is None or end > start + 3600 * (MAX_HOURS + 1)
        else round(end * rate) - first
    )
    return _in_memory(_blocks(sound, wanted), max_rate, channel)


def _check_start(start: float, length: int, rate: int) -> None:
    if start * rate > length + 0.5:
        raise HsmmasrError(
            f"a segment starts at {start:g} s, after the end of the audio at {length / rate:.2f} s"
        )


def _in_memory(blocks: Blocks, max_rate: int, channel: int | None) -> Audio:
    data = bytearray()
    length, rate = _pour(blocks, max_rate, channel, data.extend)
    return Audio(np.frombuffer(data, np.float32), min(rate, max_rate), (length, rate))


@lru_cache(maxsize=_DECODED_FILES)
def _decoded(path: Path, version: tuple[int, ...], max_rate: int, channel: int | None) -> Audio:
    """A recording that cannot be entered in the middle is decoded once for all its segments, into a temporary file."""
    with tempfile.TemporaryFile() as file:
        length, rate = _pour(_from_the_start(path), max_rate, channel, file.write)
        file.flush()
        samples = np.memmap(file, np.float32, "r") if file.tell() else np.zeros(0, np.float32)
    return Audio(samples, min(rate, max_rate), (length, rate))


def _cut(whole: Audio, start: float, end: float | None) -> Audio:
    _check_start(start, len(whole.samples), whole.rate)
    last = None if end is None or end > whole.seconds else round(end * whole.rate)
    return Audio(np.array(whole.samples[round(start * whole.rate) : last]), whole.rate)


def _pour(
    blocks: Blocks, max_rate: int, channel: int | None, write: Callable[[memoryview], object]
) -> tuple[int, int]:
    """Write mono samples at the first block's rate or `max_rate`. Returns their length at the former, and that rate."""
    first_rate, seconds = 0, 0.0
    for rate, group in groupby(blocks, lambda each: each[0]):
        first_rate, resampler = first_rate or checked_rate(rate), None
        if rate != min(first_rate, max_rate):
            import soxr

            resampler = soxr.ResampleStream(rate, min(first_rate, max_rate), 1)
        for samples in _mono_blocks((block for _, block in group), checked_rate(rate), channel):
            seconds += len(samples) / rate
            if seconds > MAX_HOURS * 3600 + 1e-6:
                raise HsmmasrError(f"is longer than the limit of {MAX_HOURS} hours")
            write((resampler.resample_chunk(samples) if resampler else samples).view(np.uint8).data)
        if resampler:
            write(resampler.resample_chunk(np.zeros(0, np.float32), last=True).view(np.uint8).data)
    if not first_rate:
        raise HsmmasrError("holds no sound")
    return round(seconds * first_rate), first_rate


def _mono_blocks(
    blocks: Iterable[np.ndarray], rate: int, channel: int | None
) -> Iterator[np.ndarray]:
    mixer = Mixer(window_size(rate))
    for block in blocks:
        yield mixer.push(as_floats(as_array(one_channel(block, channel))))
    yield mixer.flush()
