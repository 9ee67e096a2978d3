"""Reading audio files of any common encoding, as mono samples between -1 and 1.

A file is read in one of two ways. Most are *seekable*: libsndfile opens them, knows their length
and can jump to a segment. The others are decoded *sequentially* from their start. Those are the
files that were joined or piped (see `joined`), and the formats that libsndfile does not know (see
`containers`). Either way gives blocks of samples, which are mixed down and resampled as they come.
"""

from __future__ import annotations

import io
import itertools
import math
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import lru_cache
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from ...errors import HsmmasrError, file_error
from ...runtime.progress import log
from ...types.audio import Audio
from ..rows_on_disk import RowsOnDisk
from .channels import Downmixer, SurroundDetector, select_channel, window_size
from .containers import CONVERSION_ADVICE, Blocks, decode_container
from .joined import EncodedStream, find_streams
from .samples import MAX_RATE, as_array, as_floats, checked_rate
from .wav import repair_wav

# Values that change when a file is replaced under its old name. Caches have them in their keys.
FileVersion = tuple[int, ...]

# The longest audio that is read in one piece.
MAX_HOURS = 6
# The number of samples that libsndfile is asked for at a time.
_BLOCK_SAMPLES = 2**17
# libsndfile gives a length at least this large for a stream whose length it does not know.
_UNKNOWN_LENGTH = 2**62

# Subtitles and rounded times often end a little after the audio. Beyond this, there is a warning.
_HARMLESS_OVERSHOOT_SECONDS = 0.5
# A segment that overshoots by more than this, and by more than the audio that it does have, is
# refused. Its times are probably milliseconds.
_MAX_OVERSHOOT_SECONDS = 10.0

# For this many files, it is remembered where their streams lie and which channel has dialogue.
_INSPECTED_FILES = 64
# This many sequential files are kept decoded for their segments, each in a temporary file.
_DECODED_FILES = 4
# Threads that read segments of one such file take turns, so that it is decoded only once.
_decoding_lock = threading.Lock()


def read_audio(
    path: Path,
    start: float = 0.0,
    end: float | None = None,
    max_rate: int = MAX_RATE,
    channel: int | None = None,
) -> Audio:
    """Return the mono audio of a file, or of its segment between two times.

    Args:
        path: An audio or video file.
        start: Where the segment starts, in seconds.
        end: Where it ends, or None for the end of the file.
        max_rate: Audio above this sample rate is resampled to it as it is read, so that a long
            file never has to fit in memory at its own rate.
        channel: The channel to read, counting from 0. With None, a film gives its dialogue
            channel, and any other file gives all its channels mixed down.
    """
    with _naming_in_errors(path):
        with _open_seekable(path) as sound:
            if channel is None and (sound is None or sound.channels > 2):
                channel = _find_dialogue_channel(path, _file_version(path))

            if sound is None:
                audio = _read_sequential_segment(path, start, end, max_rate, channel)
            else:
                audio = _read_seekable_segment(sound, start, end, max_rate, channel)
                _warn_if_cut_off(path, sound, start + audio.seconds, end)

        if end is not None:
            _check_segment_end(path, audio.seconds, start, end)
        return audio


def read_duration(path: Path) -> float:
    """Return a file's duration in seconds. A sequential file has to be decoded for that."""
    with _naming_in_errors(path), _open_seekable(path) as sound:
        if sound is not None:
            return sound.frames / sound.samplerate
        return sum(len(block) / rate for rate, block in _sequential_blocks(path))


def decoded_duration(path: Path) -> float:
    """Return the duration of the audio that a file really holds, and warn if it is cut off."""
    with _naming_in_errors(path), _open_seekable(path) as sound:
        blocks = _sequential_blocks(path) if sound is None else _sound_blocks(sound)
        seconds = sum(len(block) / rate for rate, block in blocks)
        if sound is not None:
            _warn_if_cut_off(path, sound, seconds, None)
        # The sum has rounding errors, which would make a frame of nothing at the end.
        return round(seconds, 6)


def segment_duration(path: Path, start: float, end: float | None) -> float:
    """Return how many seconds `read_audio` would give, with its warnings of a segment's end."""
    if end is None:
        return decoded_duration(path) - start

    seconds = min(end, read_duration(path)) - start
    with _naming_in_errors(path):
        _check_segment_end(path, seconds, start, end)
    return seconds


def may_last_beyond(path: Path, seconds: float) -> bool:
    """Return whether a file's header, or else its audio, goes on after so many seconds."""
    with _naming_in_errors(path), _open_seekable(path) as sound:
        if sound is not None:
            return bool(sound.frames / sound.samplerate > seconds)
        with closing(_sequential_blocks(path, quiet=True)) as blocks:
            block_ends = itertools.accumulate(len(block) / rate for rate, block in blocks)
            return any(end > seconds for end in block_ends)


def is_sequential(path: Path) -> bool:
    """Return whether a file has to be decoded from its start. One that cannot be read has not."""
    try:
        with _naming_in_errors(path), _open_seekable(path) as sound:
            return sound is None
    except HsmmasrError:
        return False


def read_sample_rate(path: Path) -> int | None:
    """Return a file's sample rate, or None if the file cannot be read."""
    rate, _ = _read_rate_and_channels(path)
    return rate


def read_channel_count(path: Path) -> int | None:
    """Return a file's number of channels, or None if the file cannot be read."""
    _, channels = _read_rate_and_channels(path)
    return channels


def _read_rate_and_channels(path: Path) -> tuple[int | None, int | None]:
    try:
        with _naming_in_errors(path), _open_seekable(path) as sound:
            if sound is not None:
                return sound.samplerate, sound.channels
            with closing(_sequential_blocks(path, quiet=True)) as blocks:
                first = next(blocks, None)
    except HsmmasrError:
        return None, None

    if first is None:
        return None, None
    rate, block = first
    return rate, block.shape[1]


# Errors and warnings


@contextmanager
def _naming_in_errors(path: Path) -> Iterator[None]:
    """Turn any failure to read within the block into an `HsmmasrError` that names the file."""
    try:
        yield
    except OSError as error:
        raise file_error(path, error) from None
    except soundfile.SoundFileError as error:
        reason = getattr(error, "error_string", str(error)).rstrip(".").lower()
        raise file_error(path, f"cannot be read as audio ({reason}); {CONVERSION_ADVICE}") from None
    except HsmmasrError as error:
        raise file_error(path, str(error)) from None


def _check_segment_start(start: float, length: int, rate: int) -> None:
    """Refuse a segment that starts after the last of `length` samples, apart from rounding."""
    if start * rate > length + 0.5:
        raise HsmmasrError(
            f"a segment starts at {start:g} s, after the end of the audio at {length / rate:.2f} s"
        )


def _check_segment_end(path: Path, seconds: float, start: float, end: float) -> None:
    """Warn of a segment that is longer than the `seconds` of audio that it has, or refuse it."""
    overshoot = end - start - seconds
    problem = f"a segment ends at {end:g} s, but the audio at {start + seconds:.2f} s"

    if overshoot > max(_MAX_OVERSHOOT_SECONDS, seconds):
        advice = "if the times are milliseconds, name their columns start_ms and end_ms"
        raise HsmmasrError(f"{problem}; {advice}")
    if overshoot > _HARMLESS_OVERSHOOT_SECONDS:
        log.warning("%s: %s", path, problem)


def _warn_if_cut_off(path: Path, sound: _SoundReader, actual_end: float, end: float | None) -> None:
    """Warn if the samples ran out before both the segment's end and the end in the header."""
    if sound.frames >= _UNKNOWN_LENGTH:
        return

    expected_end = sound.frames / sound.samplerate
    if end is not None:
        expected_end = min(expected_end, end)
    if actual_end + _HARMLESS_OVERSHOOT_SECONDS < expected_end:
        log.warning("%s: cut off at %.2f s of %.2f s", path, actual_end, expected_end)


# Seekable files


class _SoundReader(soundfile.SoundFile):
    """A sound file that only seeks when it is told to."""

    def seekable(self) -> bool:
        """Return False, or else soundfile would seek after each block that it reads.

        That fails at the end of a stream of unknown length.
        """
        return False


@contextmanager
def _open_seekable(path: Path) -> Iterator[_SoundReader | None]:
    """Yield the open file, or None if libsndfile does not know its format or its true length."""
    with open(path, "rb", buffering=0) as file:
        size = file.seek(0, io.SEEK_END)
        if size == 0:
            raise HsmmasrError("the file is empty")

        sound = None
        if not _find_streams_cached(path, _file_version(path)):
            repaired = repair_wav(file, path, size)
            sound = _try_libsndfile(repaired or _share_with_libsndfile(file))

        if sound is None:
            yield None
        else:
            with sound:
                yield sound


def _share_with_libsndfile(file: BinaryIO) -> BinaryIO | int:
    """Return a handle on an open file that libsndfile may use and close."""
    if sys.platform == "win32":
        # There libsndfile may have a C library of its own, to which our descriptors mean nothing.
        return io.FileIO(file.fileno(), closefd=False)

    # libsndfile closes a descriptor even when it fails, so it must get one of its own.
    return os.dup(file.fileno())


def _try_libsndfile(source: BinaryIO | int) -> _SoundReader | None:
    try:
        return _SoundReader(source)
    except soundfile.SoundFileError:
        return None


def _read_seekable_segment(
    sound: _SoundReader, start: float, end: float | None, max_rate: int, channel: int | None
) -> Audio:
    rate = sound.samplerate
    _check_segment_start(start, sound.frames, rate)

    first_sample = round(start * rate)
    if first_sample:
        sound.seek(first_sample)

    # An end far beyond the limit may be too large to round, and reading would never reach it.
    if end is None or end > start + 3600 * (MAX_HOURS + 1):
        blocks = _sound_blocks(sound)
    else:
        blocks = _sound_blocks(sound, max_samples=round(end * rate) - first_sample)
    return _collect_in_memory(blocks, max_rate, channel)


def _sound_blocks(sound: _SoundReader, max_samples: float = math.inf) -> Blocks:
    """Yield samples from the current position on.

    They are read in blocks, because the length in a header cannot be trusted with an allocation.
    """
    # An empty block comes first, so that even a file without samples tells its rate and channels.
    yield sound.samplerate, np.zeros((0, sound.channels), np.float32)

    # libsndfile turns 16-bit samples into floats more slowly than NumPy does.
    dtype = "int16" if sound.subtype == "PCM_16" else "float32"
    remaining = max_samples
    while remaining > 0:
        block = sound.read(int(min(_BLOCK_SAMPLES, remaining)), dtype=dtype, always_2d=True)
        if not len(block):
            break
        remaining -= len(block)
        yield sound.samplerate, block


# Sequential files


def _file_version(path: Path) -> FileVersion:
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=_INSPECTED_FILES)
def _find_streams_cached(path: Path, version: FileVersion) -> list[EncodedStream]:
    return find_streams(path)


def _sequential_blocks(path: Path, *, quiet: bool = False) -> Blocks:
    """Decode a file from its start: stream by stream if libsndfile can, or else as a container."""
    streams = _find_streams_cached(path, _file_version(path))
    first_sound = _try_libsndfile(streams[0].read(path)) if streams else None
    if first_sound is None:
        yield from decode_container(path, quiet=quiet)
        return

    with first_sound:
        yield from _sound_blocks(first_sound)
    for stream in streams[1:]:
        with _SoundReader(stream.read(path)) as sound:
            yield from _sound_blocks(sound)


def _read_sequential_segment(
    path: Path, start: float, end: float | None, max_rate: int, channel: int | None
) -> Audio:
    if not start and end is None:
        return _collect_in_memory(_sequential_blocks(path), max_rate, channel)

    with _decoding_lock:
        samples, rate = _decode_to_temporary_file(path, _file_version(path), max_rate, channel)

    _check_segment_start(start, len(samples), rate)
    first_sample = round(start * rate)
    if end is None or end > len(samples) / rate:
        return Audio(samples[first_sample:], rate)
    return Audio(samples[first_sample : round(end * rate)], rate)


@lru_cache(maxsize=_DECODED_FILES)
def _decode_to_temporary_file(
    path: Path, version: FileVersion, max_rate: int, channel: int | None
) -> tuple[RowsOnDisk, int]:
    """Decode a sequential file once for all its segments, and return its samples and their rate."""
    samples = RowsOnDisk()

    def append(data: memoryview) -> None:
        samples.append(np.frombuffer(data, np.float32))

    _, rate = _write_mono(_sequential_blocks(path), max_rate, channel, append)
    return samples, min(rate, max_rate)


# From blocks to mono samples


@lru_cache(maxsize=_INSPECTED_FILES)
def _find_dialogue_channel(path: Path, version: FileVersion) -> int | None:
    """Return the centre channel if the file is surround sound, and warn of more than two channels.

    The whole file is examined, so that all its segments are read alike.
    """
    with open(path, "rb") as file:
        is_ogg = file.read(4) == b"OggS"

    with _open_seekable(path) as sound:
        blocks = _sequential_blocks(path, quiet=True) if sound is None else _sound_blocks(sound)
        with closing(blocks):
            first = next(blocks, None)
            if first is None:
                return None
            _, first_block = first
            channels = first_block.shape[1]
            if channels <= 2:
                return None

            # PyAV and ffmpeg put the channels in the usual order, but libsndfile leaves Ogg's.
            uses_libsndfile = sound is not None or bool(_find_streams_cached(path, version))
            surround = SurroundDetector(channels, ogg_order=is_ogg and uses_libsndfile)
            if surround.may_be_surround:
                for rate, block in itertools.chain([first], blocks):
                    surround.accumulate(as_floats(block), checked_rate(rate))

    log.warning("%s: %s", path, surround.warning)
    return surround.dialogue_channel


def _collect_in_memory(blocks: Blocks, max_rate: int, channel: int | None) -> Audio:
    data = bytearray()
    length, rate = _write_mono(blocks, max_rate, channel, data.extend)
    return Audio(np.frombuffer(data, np.float32), min(rate, max_rate), source=(length, rate))


def _write_mono(
    blocks: Blocks, max_rate: int, channel: int | None, write: Callable[[memoryview], object]
) -> tuple[int, int]:
    """Mix blocks down, bring them to one sample rate, and pass their float32 bytes to `write`.

    That rate is the first block's, or `max_rate` if it is lower. Later blocks may have other rates,
    as in files that were joined.

    Returns:
        The number of samples that the audio has at the first block's rate, and that rate.
    """
    first_rate = None
    seconds = 0.0
    for rate, run in itertools.groupby(blocks, key=itemgetter(0)):
        if first_rate is None:
            first_rate = checked_rate(rate)

        output_rate = min(first_rate, max_rate)
        resampler = None
        if rate != output_rate:
            import soxr

            resampler = soxr.ResampleStream(rate, output_rate, num_channels=1)

        run_blocks = (block for _, block in run)
        for samples in _mix_down(run_blocks, checked_rate(rate), channel):
            seconds += len(samples) / rate
            # The margin allows for the rounding errors of that sum.
            if seconds > MAX_HOURS * 3600 + 1e-6:
                raise HsmmasrError(f"is longer than the limit of {MAX_HOURS} hours")
            if resampler is not None:
                samples = resampler.resample_chunk(samples)
            write(samples.view(np.uint8).data)

        if resampler is not None:
            tail = resampler.resample_chunk(np.zeros(0, np.float32), last=True)
            write(tail.view(np.uint8).data)

    if first_rate is None:
        raise HsmmasrError("holds no sound")
    return round(seconds * first_rate), first_rate


def _mix_down(blocks: Iterable[np.ndarray], rate: int, channel: int | None) -> Iterator[np.ndarray]:
    """Yield the mono float32 samples of blocks that share a sample rate."""
    mixer = Downmixer(window_size(rate))
    for block in blocks:
        samples = as_array(select_channel(block, channel))
        yield mixer.push(as_floats(samples))
    yield mixer.flush()
