"""Endpointing: cutting a live signal into utterances at its pauses.

The signal arrives in blocks of a tenth of a second, and each block's level is measured in ten
frames. Speech has begun once the levels span a wide enough range, and has ended once they have
stayed low for the length of a pause. Where the level leaves doubt, as with a second and much
quieter speaker, voicing decides.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .normalization import SPEECH_RANGE_DB

_BLOCK_SECONDS = 0.1
_FRAMES_PER_BLOCK = 10
# Levels are averaged over this many frames before they are compared.
_SMOOTHING_FRAMES = 5
# The power of digital silence, which has no logarithm.
_MIN_POWER = 1e-12

# Levels that span less than this are steady noise.
_MIN_RANGE_DB = 12.0
# While nobody speaks, this many blocks are kept to lead into the next utterance.
_LEAD_BLOCKS = 4
# A stream may begin in speech, which shows as such only once its level dips, so more is kept then.
_INITIAL_LEAD_BLOCKS = 3 * _LEAD_BLOCKS

# An utterance without a pause may be cut after 25 seconds, and is cut after 30 at the latest.
_LONG_BLOCKS = 250
_LONGEST_BLOCKS = 300
# At first, it is cut only at a block that is among this quietest share of its blocks.
_QUIETEST_SHARE = 0.05

# The level of past speech keeps faint noises from passing for speech. It fades at this rate, in
# case the next voice is quieter.
_FADE_DB_PER_BLOCK = 0.1
# A faint sound is speech all the same if it is voiced in this many blocks, which a vowel is and a
# click is not.
_MIN_VOICED_BLOCKS = 2
# One speaker's syllables differ by less than this, so a voice this much weaker is someone else's.
_OTHER_VOICE_DB = 20.0
# A voice is given this many blocks before its first vowel, for the consonants.
_ONSET_BLOCKS = 2

# This is long enough for three periods of a low voice, and short enough for a steady pitch.
_VOICING_FRAME_SECONDS = 0.05
_LOWEST_PITCH_HZ = 70
_HIGHEST_PITCH_HZ = 400
# Below this band lie hum and rumble, and above it a voice is no longer periodic.
_VOICING_BAND_LOW_HZ = 150
_VOICING_BAND_HIGH_HZ = 2000
# Noise in that band seldom reaches half of a perfect correlation, and a vowel comes close to one.
_MIN_CORRELATION = 0.7


@dataclass(frozen=True)
class _SignalBlock:
    """A tenth of a second of the signal.

    Attributes:
        samples: The block's samples.
        rate: Their sample rate.
        decibels: The level of each frame, of shape (_FRAMES_PER_BLOCK,). It is measured on the
            differences between samples, which hum and rumble hardly affect.
    """

    samples: np.ndarray
    rate: int
    decibels: np.ndarray

    @cached_property
    def volume(self) -> float:
        """The level of the samples themselves in decibels, in which no hiss outdoes a vowel."""
        return float(10 * np.log10(self.samples.var(dtype=np.float64) + _MIN_POWER))

    @cached_property
    def is_voiced(self) -> bool:
        """Whether the block is periodic, as a voice is."""
        return is_voiced(self.samples, self.rate)

    def has_voice_above(self, floor: float) -> bool:
        """Return whether the block is voiced, and stands out from a noise floor in decibels."""
        return bool(self.decibels.max() - floor >= _MIN_RANGE_DB) and self.is_voiced


class Endpointer:
    """Finds the utterances in a signal that arrives block by block. It holds at most 30 seconds.

    Attributes:
        block: The number of samples that `push` takes at a time.
        speaking: Whether an utterance is in progress.
    """

    def __init__(self, rate: int, pause_seconds: float) -> None:
        self.block = round(rate * _BLOCK_SECONDS / _FRAMES_PER_BLOCK) * _FRAMES_PER_BLOCK
        self.speaking = False
        self._rate = rate
        self._pause_frames = round(pause_seconds / _BLOCK_SECONDS * _FRAMES_PER_BLOCK)
        self._blocks: list[_SignalBlock] = []
        self._dropped_blocks = 0
        self._speech_level = -np.inf

    @property
    def start(self) -> float:
        """The time at which the utterance in progress starts, in seconds."""
        return self._dropped_blocks * self.block / self._rate

    @property
    def utterance_blocks(self) -> list[np.ndarray]:
        """The blocks of the utterance in progress.

        The list only grows, unless its last blocks turn out to begin a much quieter voice.
        """
        return [block.samples for block in self._blocks[:-1]]

    def push(self, block: np.ndarray) -> list[np.ndarray]:
        """Take the next block of samples.

        Returns:
            The blocks of an utterance if a pause, or its length, has now ended it, and otherwise an
            empty list.
        """
        self._blocks.append(self._measure(block))
        self._speech_level -= _FADE_DB_PER_BLOCK

        levels = _smoothed_levels(self._blocks)
        peak = levels.max()
        floor = levels.min()
        self._update_speaking(peak, floor)
        if not self.speaking:
            lead = _LEAD_BLOCKS if self._dropped_blocks else _INITIAL_LEAD_BLOCKS
            self._drop(len(self._blocks) - lead)
            return []

        threshold = max(peak - SPEECH_RANGE_DB, floor + _MIN_RANGE_DB / 2)
        last_loud_frame = np.flatnonzero(levels >= threshold)[-1]
        if len(levels) - last_loud_frame > self._pause_frames:
            pause_start = (last_loud_frame + _SMOOTHING_FRAMES - 1) // _FRAMES_PER_BLOCK + 1
            return self._cut(self._end_in_pause(pause_start))
        if self._is_too_long():
            return self._cut(len(self._blocks) - 1)
        return []

    def flush(self) -> list[np.ndarray]:
        """End the utterance in progress and return its blocks, if there is one."""
        return self._cut(len(self._blocks)) if self.speaking else []

    def _measure(self, samples: np.ndarray) -> _SignalBlock:
        # The last block of a stream may be short, and is repeated to fill the frames.
        frames = np.resize(samples, self.block).reshape(_FRAMES_PER_BLOCK, -1)
        powers = np.square(np.diff(frames, axis=1), dtype=np.float64).mean(axis=1)
        return _SignalBlock(samples, self._rate, 10 * np.log10(powers + _MIN_POWER))

    def _update_speaking(self, peak: float, floor: float) -> None:
        """Decide whether the blocks in hand hold speech, from their highest and lowest levels."""
        self.speaking = bool(peak - floor >= _MIN_RANGE_DB)
        if not self.speaking:
            return

        is_faint = peak < self._speech_level - SPEECH_RANGE_DB
        if not is_faint:
            self._speech_level = max(self._speech_level, peak)
            return

        voiced_blocks = [block for block in self._blocks if block.has_voice_above(floor)]
        self.speaking = len(voiced_blocks) >= _MIN_VOICED_BLOCKS
        if self.speaking:
            self._speech_level = peak

    def _end_in_pause(self, pause_start: int) -> int:
        """Return the block at which an utterance ends, given the first block of its pause.

        What seemed a pause may be the start of a much quieter voice, which must not be cut off.
        """
        end = len(self._blocks) - 1
        if self._find_voice_onset(pause_start) is None:
            return end

        # That voice may have begun before the pause, with a syllable that passed for the last of
        # the loud voice.
        volumes = np.array([block.volume for block in self._blocks])
        loud_blocks = np.flatnonzero(volumes >= volumes.max() - _OTHER_VOICE_DB)
        onset = self._find_voice_onset(int(loud_blocks[-1]) + 1)
        return end if onset is None else onset - _ONSET_BLOCKS

    def _find_voice_onset(self, start: int) -> int | None:
        """Return the first block after `start` in which a voice rises. An echo only fades."""
        for index in range(start + _ONSET_BLOCKS, len(self._blocks)):
            floor = _smoothed_levels(self._blocks[start:index]).min()
            if self._blocks[index].has_voice_above(floor):
                return index
        return None

    def _is_too_long(self) -> bool:
        """Return whether a long utterance should end here.

        It ends at a quiet block, and the longer it grows, the less quiet that block need be.
        """
        urgency = (len(self._blocks) - _LONG_BLOCKS) / (_LONGEST_BLOCKS - _LONG_BLOCKS)
        if urgency <= 0:
            return False
        peaks = [block.decibels.max() for block in self._blocks]
        quiet_share = min(_QUIETEST_SHARE + urgency**3, 1)
        return bool(peaks[-1] <= np.quantile(peaks, quiet_share))

    def _cut(self, count: int) -> list[np.ndarray]:
        """End the utterance after `count` blocks, and return their samples."""
        utterance = [block.samples for block in self._blocks[:count]]
        self.speaking = False
        self._drop(count)
        return utterance

    def _drop(self, count: int) -> None:
        count = max(count, 0)
        del self._blocks[:count]
        self._dropped_blocks += count


def _smoothed_levels(blocks: list[_SignalBlock]) -> np.ndarray:
    """Return the moving average of the levels of consecutive blocks' frames, in decibels."""
    decibels = np.concatenate([block.decibels for block in blocks])
    return np.convolve(decibels, np.full(_SMOOTHING_FRAMES, 1 / _SMOOTHING_FRAMES), "valid")


def is_voiced(samples: np.ndarray, rate: int) -> bool:
    """Return whether a short piece of audio is periodic, like a voice and unlike a breath or click.

    It is if any of its frames has a high autocorrelation at the period of a voice.
    """
    size = int(_VOICING_FRAME_SECONDS * rate)
    count = len(samples) // size
    frames = samples[: count * size].reshape(count, size).astype(np.float64)
    frames -= frames.mean(axis=1, keepdims=True)

    # The autocorrelation is the inverse transform of the power spectrum, here of one band of it.
    window = np.hanning(size)
    powers = np.square(np.abs(np.fft.rfft(frames * window, 2 * size)))
    hertz = np.fft.rfftfreq(2 * size, 1 / rate)
    powers[:, (hertz < _VOICING_BAND_LOW_HZ) | (hertz > _VOICING_BAND_HIGH_HZ)] = 0
    correlations = np.fft.irfft(powers)

    # The window alone makes the correlation fall with the lag, so that is divided out.
    window_correlation = np.fft.irfft(np.square(np.abs(np.fft.rfft(window, 2 * size))))
    lags = slice(rate // _HIGHEST_PITCH_HZ, rate // _LOWEST_PITCH_HZ)
    corrected = correlations[:, lags] * window_correlation[0] / window_correlation[lags]
    return bool((corrected.max(axis=1) > _MIN_CORRELATION * correlations[:, 0]).any())
