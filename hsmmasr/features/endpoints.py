"""Cutting a live signal into utterances at its pauses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .normalization import SPEECH_RANGE_DB
from .voicing import is_voiced

STEP_SECONDS = 0.1
_FRAMES_PER_STEP = 10
_LEAD_STEPS = 4
_LONG_STEPS, _LONGEST_STEPS = 250, 300
_MIN_RANGE_DB = 12.0
_SMOOTHING_FRAMES = 5
# The level of past speech keeps faint noises from passing for speech. It fades, in case the next voice is quieter.
_FADE_DB_PER_STEP = 0.1
# A faint sound is speech all the same if it is voiced in so many steps, which a vowel is and a click is not.
_VOICED_STEPS = 2
# One speaker's syllables differ by less than this, so a voice that is this much weaker is another speaker's.
_OTHER_VOICE_DB = 20.0
# The steps that a voice is given before its first vowel, for the consonants.
_ONSET_STEPS = 2
# The power of digital silence, which has no logarithm.
_MIN_POWER = 1e-12


@dataclass(frozen=True)
class _Step:
    """A block of the signal. `decibels` are those of its frames' slopes, which hum and rumble hardly affect."""

    samples: np.ndarray
    rate: int
    decibels: np.ndarray

    @cached_property
    def volume(self) -> float:
        """The plain level in decibels, in which a vowel is not outdone by a hiss."""
        return float(10 * np.log10(self.samples.var(dtype=np.float64) + _MIN_POWER))

    @cached_property
    def is_voiced(self) -> bool:
        return is_voiced(self.samples, self.rate)

    def has_voice_above(self, floor: float) -> bool:
        return bool(self.decibels.max() - floor >= _MIN_RANGE_DB) and self.is_voiced


class Endpointer:
    """Takes the signal in blocks of `block` samples, and holds at most half a minute."""

    def __init__(self, rate: int, pause_seconds: float) -> None:
        self.block = round(rate * STEP_SECONDS / _FRAMES_PER_STEP) * _FRAMES_PER_STEP
        self._rate = rate
        self._pause_frames = round(pause_seconds / STEP_SECONDS * _FRAMES_PER_STEP)
        self._steps: list[_Step] = []
        self._dropped = 0
        self._level = -np.inf
        self.speaking = False

    @property
    def start(self) -> float:
        """Of the utterance in progress, in seconds."""
        return self._dropped * self.block / self._rate

    @property
    def heard(self) -> list[np.ndarray]:
        """The blocks of the utterance in progress. Only a much quieter voice at their end can take some away again."""
        return [step.samples for step in self._steps[:-1]]

    def push(self, block: np.ndarray) -> list[np.ndarray]:
        """Return an utterance's blocks when a pause, or its length, has ended it."""
        slopes = np.diff(np.resize(block, self.block).reshape(_FRAMES_PER_STEP, -1), axis=1)
        decibels = 10 * np.log10(np.square(slopes, dtype=np.float64).mean(axis=1) + _MIN_POWER)
        self._steps.append(_Step(block, self._rate, decibels))
        self._level -= _FADE_DB_PER_STEP

        smooth = _smoothed(self._steps)
        peak = smooth.max()
        floor = smooth.min()
        self.speaking = bool(peak - floor >= _MIN_RANGE_DB)
        if self.speaking and peak < self._level - SPEECH_RANGE_DB:
            self.speaking = (
                sum(step.has_voice_above(floor) for step in self._steps) >= _VOICED_STEPS
            )
            if self.speaking:
                self._level = peak
        if not self.speaking:
            # A stream may begin in speech, which shows as such only once it dips.
            self._drop(len(self._steps) - (_LEAD_STEPS if self._dropped else 3 * _LEAD_STEPS))
            return []

        self._level = max(self._level, peak)
        last_loud = np.flatnonzero(
            smooth >= max(peak - SPEECH_RANGE_DB, floor + _MIN_RANGE_DB / 2)
        )[-1]
        if len(smooth) - last_loud > self._pause_frames:
            pause_start = (last_loud + _SMOOTHING_FRAMES - 1) // _FRAMES_PER_STEP + 1
            return self._cut(self._end_in_pause(pause_start))
        if self._is_too_long():
            return self._cut(len(self._steps) - 1)
        return []

    def flush(self) -> list[np.ndarray]:
        return self._cut(len(self._steps)) if self.speaking else []

    def _end_in_pause(self, pause_start: int) -> int:
        """Return the step at which an utterance ends. What seemed a pause may be the start of a much quieter voice."""
        end = len(self._steps) - 1
        if self._voice_onset(pause_start) is None:
            return end

        # That voice may have begun before the pause, with a syllable that passed for the last of the loud one.
        volumes = np.array([step.volume for step in self._steps])
        quiet_start = int(np.flatnonzero(volumes >= volumes.max() - _OTHER_VOICE_DB)[-1]) + 1
        onset = self._voice_onset(quiet_start)
        return end if onset is None else onset - _ONSET_STEPS

    def _voice_onset(self, start: int) -> int | None:
        """Return the first step after `start` in which a voice rises. An echo does not, since it only fades."""
        for index in range(start + _ONSET_STEPS, len(self._steps)):
            if self._steps[index].has_voice_above(_smoothed(self._steps[start:index]).min()):
                return index
        return None

    def _is_too_long(self) -> bool:
        """A long utterance ends at a quiet block, and the longer it grows, the less quiet that need be."""
        urgency = (len(self._steps) - _LONG_STEPS) / (_LONGEST_STEPS - _LONG_STEPS)
        if urgency <= 0:
            return False
        peaks = [step.decibels.max() for step in self._steps]
        return bool(peaks[-1] <= np.quantile(peaks, min(0.05 + urgency**3, 1)))

    def _cut(self, steps: int) -> list[np.ndarray]:
        utterance = [step.samples for step in self._steps[:steps]]
        self.speaking = False
        self._drop(steps)
        return utterance

    def _drop(self, steps: int) -> None:
        steps = max(steps, 0)
        del self._steps[:steps]
        self._dropped += steps


def _smoothed(steps: list[_Step]) -> np.ndarray:
    decibels = np.concatenate([step.decibels for step in steps])
    return np.convolve(decibels, np.full(_SMOOTHING_FRAMES, 1 / _SMOOTHING_FRAMES), "valid")
