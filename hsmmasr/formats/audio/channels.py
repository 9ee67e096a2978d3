"""Reducing several channels to the one signal that is recognized.

Channels are normally averaged. Two cases need more care: a channel that is wired backwards would
cancel the other, and surround sound would bury its dialogue under music and effects.
"""

from __future__ import annotations

import numpy as np

from ...errors import HsmmasrError

# A window holds many pitch periods, so that channels do not cancel in it by chance, and less than
# a syllable.
WINDOW_SECONDS = 0.1

# These two bound the power of the channels' sum, divided by that of the first channel. Two channels
# give 0 if one is wired backwards, 2 if they are unrelated, and 4 if they are the same. Between the
# bounds, a window is mixed as the one before it was.
_CANCELLING_POWER_RATIO = 0.01
_ADDING_POWER_RATIO = 3.0
# In near silence, a few stray bits may cancel by chance. In a real sound, at least this share of
# the samples differ from the one before.
_MIN_CHANGING_SHARE = 0.1

# The channel counts of 5.1, 6.1 and 7.1.
_SURROUND_CHANNEL_COUNTS = range(6, 9)
# The telephone band holds most of speech, and lies above what a subwoofer plays.
_SPEECH_BAND_HERTZ = (300, 3400)
# A centre channel 30 dB below the loudest is not in use, as when stereo is stored in six channels.
_MIN_CENTRE_SHARE = 1e-3
# Lossy coding leaves some noise in the subwoofer's speech band, but it stays 20 dB below the
# dialogue.
_MAX_SUBWOOFER_SHARE = 1e-2


def select_channel(block: np.ndarray, channel: int | None) -> np.ndarray:
    """Return one channel of samples of shape (time, channels), or all if `channel` is None."""
    if channel is None:
        return block

    channels = block.shape[1]
    if not 0 <= channel < channels:
        layout = "is mono" if channels == 1 else f"has {channels} channels"
        raise HsmmasrError(f"{layout}, so there is no channel {channel}; the first is 0")
    return block[:, channel]


def window_size(rate: int) -> int:
    """Return the number of samples in the windows over which channels are compared."""
    return round(WINDOW_SECONDS * rate)


class Downmixer:
    """Takes the mean of the channels, or the first channel wherever a miswired one would cancel it.

    The choice is made for each window of `window_samples`. The result does not depend on how the
    samples are divided into blocks.
    """

    def __init__(self, window_samples: int) -> None:
        self._window_samples = window_samples
        # The samples that do not fill a window yet, of shape (time, channels).
        self._pending = np.zeros((0, 1), np.float32)
        self._is_cancelling = False

    def push(self, block: np.ndarray) -> np.ndarray:
        """Take floats of shape (time, channels), and return the mono samples that are ready."""
        # Samples with another number of channels cannot share a window with the new ones.
        flushed = np.zeros(0, np.float32)
        if block.shape[1] != self._pending.shape[1]:
            flushed = self.flush()
        if len(self._pending):
            block = np.concatenate([self._pending, block])

        # Mono needs no choice, and so need not wait for whole windows.
        ready = len(block)
        if block.shape[1] > 1:
            ready -= len(block) % self._window_samples
        self._pending = block[ready:].copy()

        mono = self._mix(block[:ready])
        if len(flushed):
            return np.concatenate([flushed, mono])
        return mono

    def flush(self) -> np.ndarray:
        """Return the mono samples of the last, incomplete window."""
        last_window = self._pending
        self._pending = last_window[:0]
        return self._mix(last_window)

    def _mix(self, block: np.ndarray) -> np.ndarray:
        channels = block.shape[1]
        if channels == 1:
            return np.ascontiguousarray(block[:, 0], np.float32)

        mono = block.mean(axis=1).astype(np.float32, copy=False)
        for start in range(0, len(block), self._window_samples):
            window = slice(start, start + self._window_samples)
            first_channel = block[window, 0]
            self._detect_cancelling(first_channel, channel_sum=mono[window] * channels)
            if self._is_cancelling:
                mono[window] = first_channel
        return mono

    def _detect_cancelling(self, first_channel: np.ndarray, channel_sum: np.ndarray) -> None:
        """Update `_is_cancelling` from one window, if that window is clear evidence either way."""
        first_power = first_channel.var()
        sum_power = channel_sum.var()

        if sum_power > _ADDING_POWER_RATIO * first_power:
            self._is_cancelling = False
        elif sum_power < _CANCELLING_POWER_RATIO * first_power:
            changing_samples = int(np.count_nonzero(np.diff(first_channel)))
            if changing_samples > _MIN_CHANGING_SHARE * len(first_channel):
                self._is_cancelling = True


class SurroundDetector:
    """Tells a film's sound, with its dialogue in the centre, from a recording by many microphones.

    Headers cannot tell them apart, since converters label any six channels as 5.1. But only a film
    has a channel without any speech in the place of the subwoofer.

    Args:
        channels: The number of channels.
        ogg_order: Whether the centre comes second and the subwoofer last, as in Ogg. All other
            formats put them third and fourth.
    """

    def __init__(self, channels: int, *, ogg_order: bool = False) -> None:
        self._channels = channels
        self._centre = 1 if ogg_order else 2
        self._subwoofer = channels - 1 if ogg_order else 3
        self._speech_powers = np.zeros(channels)

    @property
    def may_be_surround(self) -> bool:
        """Whether the number of channels is that of surround sound."""
        return self._channels in _SURROUND_CHANNEL_COUNTS

    @property
    def dialogue_channel(self) -> int | None:
        """The centre channel, if the audio so far is surround sound that makes use of it."""
        if not self.may_be_surround:
            return None

        centre_power = self._speech_powers[self._centre]
        subwoofer_power = self._speech_powers[self._subwoofer]
        uses_centre = centre_power > _MIN_CENTRE_SHARE * self._speech_powers.max()
        has_subwoofer = subwoofer_power < _MAX_SUBWOOFER_SHARE * centre_power
        return self._centre if uses_centre and has_subwoofer else None

    @property
    def warning(self) -> str:
        """What the user should know of the channels, to follow the recording's name."""
        if self.dialogue_channel is None:
            return f"has {self._channels} channels, which are mixed; --channel chooses one"
        return (
            f"is surround sound, so only the centre, channel {self.dialogue_channel}, is read; "
            "--channel chooses another"
        )

    def accumulate(self, block: np.ndarray, rate: int) -> None:
        """Add each channel's power in the speech band, for samples of shape (time, channels)."""
        if not self.may_be_surround or block.shape[1] != self._channels:
            return

        low, high = _SPEECH_BAND_HERTZ
        size = window_size(rate)
        for start in range(0, len(block), size):
            window = block[start : start + size]
            spectra = np.fft.rfft(window * np.hanning(len(window))[:, None], axis=0)
            hertz = np.fft.rfftfreq(len(window), 1 / rate)
            in_band = (low <= hertz) & (hertz <= high)
            self._speech_powers += np.square(np.abs(spectra[in_band])).sum(axis=0)
