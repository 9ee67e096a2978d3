"""Cutting a live signal into utterances at its pauses."""

from __future__ import annotations

import numpy as np

from .normalization import SPEECH_RANGE_DB

STEP_SECONDS = 0.1
_FRAMES_PER_STEP = 10
_LEAD_STEPS = 4
_LONG_STEPS, _LONGEST_STEPS = 250, 300
_MIN_RANGE_DB = 12.0
_SMOOTHING_FRAMES = 5
# The level of past speech keeps faint noises from passing for speech. It fades, in case the next voice is quieter.
_FADE_DB_PER_STEP = 0.1


class Endpointer:
    """Takes the signal in blocks of `block` samples, and holds at most half a minute."""

    def __init__(self, rate: int, pause_seconds: float) -> None:
        self.block = round(rate * STEP_SECONDS / _FRAMES_PER_STEP) * _FRAMES_PER_STEP
        self._rate, self._pause_frames = rate, round(pause_seconds / STEP_SECONDS * _FRAMES_PER_STEP)
        self._blocks: list[np.ndarray] = []
        self._decibels: list[np.ndarray] = []
        self._dropped, self._level = 0, -np.inf
        self.speaking = False

    @property
    def start(self) -> float:
        """Of the utterance in progress, in seconds."""
        return self._dropped * self.block / self._rate

    @property
    def sure(self) -> list[np.ndarray]:
        """The blocks that belong to the utterance in progress, wherever it ends."""
        return self._blocks[:-1]

    def push(self, block: np.ndarray) -> list[np.ndarray]:
        """Returns an utterance's blocks when a pause, or its length, has ended it."""
        slopes = np.diff(np.resize(block, self.block).reshape(_FRAMES_PER_STEP, -1), axis=1)
        self._blocks.append(block)
        self._decibels.append(10 * np.log10(np.square(slopes, dtype=np.float64).mean(axis=1) + 1e-12))
        self._level -= _FADE_DB_PER_STEP
        smooth = np.convolve(np.concatenate(self._decibels), np.full(_SMOOTHING_FRAMES, 1 / _SMOOTHING_FRAMES), "valid")
        peak, floor = smooth.max(), smooth.min()
        self.speaking = bool(peak - floor >= _MIN_RANGE_DB and peak >= self._level - SPEECH_RANGE_DB)
        if not self.speaking:
            # A stream may begin in speech, which shows as such only once it dips.
            self._drop(len(self._blocks) - (_LEAD_STEPS if self._dropped else 3 * _LEAD_STEPS))
            return []
        self._level = max(self._level, peak)
        loud = np.flatnonzero(smooth >= max(peak - SPEECH_RANGE_DB, floor + _MIN_RANGE_DB / 2))
        if len(smooth) - loud[-1] > self._pause_frames:
            return self._cut(len(self._blocks) - 1)
        # A long utterance ends at a quiet block, and the longer it grows, the less quiet that need be.
        urgency = (len(self._blocks) - _LONG_STEPS) / (_LONGEST_STEPS - _LONG_STEPS)
        peaks = [each.max() for each in self._decibels] if urgency > 0 else []
        if peaks and peaks[-1] <= np.quantile(peaks, min(0.05 + urgency**3, 1)):
            return self._cut(len(self._blocks) - 1)
        return []

    def flush(self) -> list[np.ndarray]:
        return self._cut(len(self._blocks)) if self.speaking else []

    def _cut(self, blocks: int) -> list[np.ndarray]:
        utterance, self.speaking = self._blocks[:blocks], False
        self._drop(blocks)
        return utterance

    def _drop(self, blocks: int) -> None:
        blocks = max(blocks, 0)
        del self._blocks[:blocks], self._decibels[:blocks]
        self._dropped += blocks
