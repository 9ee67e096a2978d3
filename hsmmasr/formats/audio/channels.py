"""From several channels to the one signal that is recognized."""

from __future__ import annotations

import numpy as np

from ...errors import HsmmasrError

# A window holds many pitch periods, so that channels do not cancel in it by chance, and less than a syllable.
WINDOW_SECONDS = 0.1

# The power of the channels' sum over that of the first channel. Two channels give 0 if one is wired backwards, 2 if
# they are unrelated, and 4 if they are the same. Between the two bounds, a window is mixed as the one before it was.
_CANCELLING, _ADDING = 0.01, 3.0
# In near silence, a few stray bits may cancel by chance. In a sound, at least this share of the samples change.
_MIN_CHANGING_SHARE = 0.1

# 5.1, 6.1 and 7.1.
_SURROUND_CHANNELS = range(6, 9)
# The telephone band holds most of speech, and lies above what a subwoofer plays.
_SPEECH_BAND_HZ = (300, 3400)
# A centre channel 30 dB below the loudest is not in use, as when stereo is stored in six channels.
_MIN_CENTRE_SHARE = 1e-3
# Lossy coding leaves some noise in the subwoofer's band of speech, but it stays 20 dB below the dialogue.
_MAX_SUBWOOFER_SHARE = 1e-2


def one_channel(block: np.ndarray, channel: int | None) -> np.ndarray:
    """Return one channel of samples of shape (time, channels), or all of them where none is named."""
    if channel is None:
        return block
    if not 0 <= channel < block.shape[1]:
        held = "is mono" if block.shape[1] == 1 else f"has {block.shape[1]} channels"
        raise HsmmasrError(f"{held}, so there is no channel {channel}; the first is 0")
    return block[:, channel]


def window_size(rate: int) -> int:
    return round(WINDOW_SECONDS * rate)


class Mixer:
    """Takes the mean of the channels, or the first channel wherever a miswired one would cancel it.

    The result does not depend on how the samples are divided into blocks.
    """

    def __init__(self, window: int) -> None:
        self._window = window
        self._waiting = np.zeros((0, 1), np.float32)
        self._cancelling = False

    def push(self, block: np.ndarray) -> np.ndarray:
        """Take floats of shape (time, channels), and return the mono samples that are ready."""
        earlier = np.zeros(0, np.float32)
        if block.shape[1] != self._waiting.shape[1]:
            earlier = self.flush()
        if len(self._waiting):
            block = np.concatenate([self._waiting, block])

        ready = len(block)
        if block.shape[1] > 1:
            ready -= len(block) % self._window
        self._waiting = block[ready:].copy()

        mono = self._mixed(block[:ready])
        if len(earlier):
            return np.concatenate([earlier, mono])
        return mono

    def flush(self) -> np.ndarray:
        """Return the samples of the last, incomplete window."""
        waiting = self._waiting
        self._waiting = waiting[:0]
        return self._mixed(waiting)

    def _mixed(self, block: np.ndarray) -> np.ndarray:
        if block.shape[1] == 1:
            return np.ascontiguousarray(block[:, 0], np.float32)

        mono = block.mean(axis=1).astype(np.float32, copy=False)
        for start in range(0, len(block), self._window):
            window = slice(start, start + self._window)
            self._judge(block[window, 0], mono[window] * block.shape[1])
            if self._cancelling:
                mono[window] = block[window, 0]
        return mono

    def _judge(self, first: np.ndarray, total: np.ndarray) -> None:
        first_power = first.var()
        total_power = total.var()
        if total_power > _ADDING * first_power:
            self._cancelling = False
        elif total_power < _CANCELLING * first_power:
            changing = int(np.count_nonzero(np.diff(first)))
            self._cancelling |= changing > _MIN_CHANGING_SHARE * len(first)


class SurroundDetector:
    """Tells a film's sound, whose dialogue is in the centre channel, from a recording with many microphones.

    Headers cannot, since converters label any six channels as 5.1. But only a film has a channel without any speech
    where the subwoofer's belongs. Ogg puts the centre second and the subwoofer last, and all others third and fourth.
    """

    def __init__(self, channels: int, *, ogg_order: bool = False) -> None:
        self.channels = channels
        self._centre = 1 if ogg_order else 2
        self._subwoofer = channels - 1 if ogg_order else 3
        self._powers = np.zeros(channels)

    @property
    def is_possible(self) -> bool:
        """Whether the number of channels is that of surround sound."""
        return self.channels in _SURROUND_CHANNELS

    @property
    def dialogue(self) -> int | None:
        """The centre channel, if what has been heard is surround sound that makes use of it."""
        if not self.is_possible:
            return None
        centre = self._powers[self._centre]
        is_used = centre > _MIN_CENTRE_SHARE * self._powers.max()
        has_subwoofer = self._powers[self._subwoofer] < _MAX_SUBWOOFER_SHARE * centre
        return self._centre if is_used and has_subwoofer else None

    @property
    def remark(self) -> str:
        """What the user should know of the channels, for a message that starts with the recording's name."""
        if self.dialogue is None:
            return f"has {self.channels} channels, which are mixed; --channel chooses one"
        return f"is surround sound, so only the centre, channel {self.dialogue}, is read; --channel chooses another"

    def hear(self, block: np.ndarray, rate: int) -> None:
        """Add each channel's power in the band of speech."""
        if not self.is_possible or block.shape[1] != self.channels:
            return
        low, high = _SPEECH_BAND_HZ
        for start in range(0, len(block), window_size(rate)):
            window = block[start : start + window_size(rate)]
            spectra = np.fft.rfft(window * np.hanning(len(window))[:, None], axis=0)
            hertz = np.fft.rfftfreq(len(window), 1 / rate)
            self._powers += np.square(np.abs(spectra[(low <= hertz) & (hertz <= high)])).sum(axis=0)
