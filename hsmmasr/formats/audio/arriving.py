"""Audio that a Python program hands over piece by piece."""

from __future__ import annotations

import numpy as np

from ...errors import HsmmasrError
from ...runtime.progress import log
from .channels import Mixer, SurroundDetector
from .samples import Samples, as_array, as_floats, bytes_in, is_encoded, unpacked


class ArrivingAudio:
    """Turns pieces of any size and form into mono blocks of `block` samples."""

    def __init__(self, rate: int, block: int) -> None:
        self._rate = rate
        self._block = block
        self._has_begun = False
        self._odd_byte = b""
        self._waiting = np.zeros((0, 1), np.float32)
        self._mixer = Mixer(block)
        self._surround = SurroundDetector(1)
        self._remarks: set[str] = set()

    def push(self, piece: Samples) -> list[np.ndarray]:
        """Return the blocks that this piece completes."""
        if (data := bytes_in(piece)) is not None:
            piece = self._unpacked(data)
        samples = as_floats(as_array(piece))
        if not len(samples):
            return []
        self._has_begun = True

        if samples.shape[1] != self._waiting.shape[1]:
            self._change_channels(samples.shape[1])
        samples = np.concatenate([self._waiting, samples])
        whole = len(samples) - len(samples) % self._block
        self._waiting = samples[whole:].copy()
        return [
            self._mono(samples[start : start + self._block])
            for start in range(0, whole, self._block)
        ]

    def flush(self) -> list[np.ndarray]:
        """Return the last, incomplete block, if there is one."""
        waiting = self._waiting
        self._waiting = waiting[:0]
        return [self._mono(waiting)] if len(waiting) else []

    def _unpacked(self, data: bytes) -> np.ndarray:
        if not self._has_begun and is_encoded(data):
            raise HsmmasrError(
                "a stream takes 16-bit mono samples without a header, and these bytes are an audio file; "
                "pass the blocks of soundfile.blocks(FILE), or give the whole file to recognize"
            )

        # A socket may end a piece in the middle of a sample.
        data = self._odd_byte + data
        whole = len(data) - len(data) % 2
        samples = unpacked(data[:whole])
        self._odd_byte = data[whole:]
        return samples

    def _change_channels(self, channels: int) -> None:
        mono = np.concatenate([np.zeros(0, np.float32), *self.flush()])
        self._waiting = np.repeat(mono[:, None], channels, axis=1)
        self._surround = SurroundDetector(channels)

    def _mono(self, block: np.ndarray) -> np.ndarray:
        self._surround.hear(block, self._rate)
        if block.shape[1] > 2 and block.any() and self._surround.remark not in self._remarks:
            self._remarks.add(self._surround.remark)
            log.warning("the stream: %s", self._surround.remark)

        if self._surround.dialogue is not None:
            block = block[:, [self._surround.dialogue]]
        return np.concatenate([self._mixer.push(block), self._mixer.flush()])
