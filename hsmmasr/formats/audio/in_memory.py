"""Audio that a Python program hands over, either whole or piece by piece."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...errors import HsmmasrError, file_error
from ...runtime.progress import log
from ...types.audio import Audio
from .channels import Downmixer, SurroundDetector, window_size
from .files import read_audio
from .samples import Samples, as_array, as_bytes, as_floats, checked_rate, is_encoded, unpack_pcm16

AudioData = Samples | BinaryIO

# What messages call audio that has no file name.
_UNNAMED = "audio"


def read_audio_data(source: AudioData, sample_rate: int | None) -> Audio:
    """Return the mono audio of a whole recording that is not named by a path.

    It may be an array or a list of samples, the bytes of an audio file, the bytes of headerless
    16-bit mono samples, or an open file of either kind of bytes. All but an audio file need the
    `sample_rate`.
    """
    contents: Any = _read_open_file(source) if hasattr(source, "read") else source

    data = as_bytes(contents)
    if data is not None:
        if is_encoded(data):
            return _decode_file_bytes(data, _name_for_messages(source))
        if sample_rate is None:
            raise HsmmasrError(
                "the bytes are not those of an audio file; "
                "16-bit mono samples need their sample_rate"
            )
        contents = unpack_pcm16(data)

    samples = as_array(contents)
    if sample_rate is None:
        raise HsmmasrError("samples need their sample_rate")
    return as_audio(samples, sample_rate)


def as_audio(samples: np.ndarray, rate: int) -> Audio:
    """Check, scale and mix down a whole recording of shape (time,) or (time, channels)."""
    rate = checked_rate(rate)
    samples = as_floats(as_array(samples), is_whole_recording=True)

    channels = samples.shape[1]
    if channels > 2:
        surround = SurroundDetector(channels)
        surround.accumulate(samples, rate)
        log.warning("the audio: %s", surround.warning)
        if surround.dialogue_channel is not None:
            samples = samples[:, [surround.dialogue_channel]]

    mixer = Downmixer(window_size(rate))
    mono = mixer.push(samples)
    last_window = mixer.flush()
    if len(last_window):
        mono = np.concatenate([mono, last_window])
    return Audio(mono, rate)


def _name_for_messages(source: object) -> str:
    name = getattr(source, "name", None)
    return os.fspath(name) if isinstance(name, str | Path) else _UNNAMED


def _read_open_file(file: Any) -> Any:
    """Return what `file.read()` gives, unless the file is closed, used up or open as text."""
    name = _name_for_messages(file)
    open_as_text = "is open as text; open it in mode 'rb', or pass its path"
    try:
        contents = file.read()
    except UnicodeError:
        raise file_error(name, open_as_text) from None
    except (OSError, ValueError) as error:
        cause = f"cannot be read ({error}); pass a file that is open in mode 'rb'"
        raise file_error(name, cause) from None

    if isinstance(contents, str):
        raise file_error(name, open_as_text)
    if isinstance(contents, bytes) and not contents:
        raise file_error(name, "is empty or has been read to its end; call seek(0) first")
    return contents


def _decode_file_bytes(data: bytes, name: str) -> Audio:
    """Decode bytes through a temporary file, so that they are read exactly as their file is."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, _UNNAMED)
        path.write_bytes(data)
        try:
            return read_audio(path)
        except HsmmasrError as error:
            raise HsmmasrError(str(error).replace(str(path), name)) from None


class LiveAudioBuffer:
    """Turns the pieces of a live stream, of any size and form, into mono blocks of one size.

    Args:
        rate: The sample rate in hertz.
        block: The number of samples in a block.
    """

    def __init__(self, rate: int, block: int) -> None:
        self._rate = rate
        self._block_size = block
        self._has_begun = False
        self._odd_byte = b""
        # The samples that do not fill a block yet, of shape (time, channels).
        self._pending = np.zeros((0, 1), np.float32)
        self._mixer = Downmixer(block)
        self._surround = SurroundDetector(1)
        self._past_warnings: set[str] = set()

    def push(self, piece: Samples) -> list[np.ndarray]:
        """Take the next piece of the stream, and return the blocks that it completes."""
        data = as_bytes(piece)
        if data is not None:
            piece = self._unpack(data)
        samples = as_floats(as_array(piece))
        if not len(samples):
            return []
        self._has_begun = True

        if samples.shape[1] != self._pending.shape[1]:
            self._change_channel_count(samples.shape[1])
        samples = np.concatenate([self._pending, samples])

        size = self._block_size
        complete = len(samples) - len(samples) % size
        self._pending = samples[complete:].copy()
        return [self._to_mono(samples[start : start + size]) for start in range(0, complete, size)]

    def flush(self) -> list[np.ndarray]:
        """Return the last, incomplete block, if there is one."""
        last_block = self._pending
        self._pending = last_block[:0]
        return [self._to_mono(last_block)] if len(last_block) else []

    def _unpack(self, data: bytes) -> np.ndarray:
        if not self._has_begun and is_encoded(data):
            raise HsmmasrError(
                "a stream takes 16-bit mono samples without a header, and these bytes are an audio "
                "file; pass the blocks of soundfile.blocks(FILE), or give the whole file to "
                "recognize"
            )

        # A socket may end a piece in the middle of a sample.
        data = self._odd_byte + data
        even_length = len(data) - len(data) % 2
        samples = unpack_pcm16(data[:even_length])
        self._odd_byte = data[even_length:]
        return samples

    def _change_channel_count(self, channels: int) -> None:
        """Mix the pending samples down, and copy them to each of the new channels."""
        mono = np.concatenate([np.zeros(0, np.float32), *self.flush()])
        self._pending = np.repeat(mono[:, None], channels, axis=1)
        self._surround = SurroundDetector(channels)

    def _to_mono(self, block: np.ndarray) -> np.ndarray:
        self._surround.accumulate(block, self._rate)
        if block.shape[1] > 2 and block.any():
            self._warn_once(self._surround.warning)

        if self._surround.dialogue_channel is not None:
            block = block[:, [self._surround.dialogue_channel]]
        return np.concatenate([self._mixer.push(block), self._mixer.flush()])

    def _warn_once(self, warning: str) -> None:
        if warning not in self._past_warnings:
            self._past_warnings.add(warning)
            log.warning("the stream: %s", warning)
