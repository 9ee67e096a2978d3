"""Audio as the encoder takes it in fine-tuning, altered at random and put in batches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...config.settings import AugmentationSettings
from ...features.augmentation import Augmenter
from ...features.encoders.encoder import ENCODER_RATE, FRAME_SAMPLES, normalizing_gain
from ...types.audio import Audio

# The state of a frame that has none to learn.
NO_STATE = -1

# A batch has at least this much audio, unless it is the last.
_BATCH_SECONDS = 14.0
# The largest change in the logarithm of the tempo. Unlike a change of speed, it keeps the pitch.
_MAX_LOG_TEMPO = 0.13
# Spans of so many frames are masked, so many times a second on average.
_MASK_FRAMES = (1, 6)
_MASKS_PER_SECOND = 1.0


@dataclass(frozen=True)
class EncoderInput:
    """Audio for the encoder, and how to alter the frames that its convolutions make of it.

    Attributes:
        samples: The audio at the encoder's rate and level, with a frame of zeros at its end.
        positions: (frames,), for each frame to give the transformer, where it lies among the
            convolutions' frames. Fractions are interpolated.
        masked: (frames,), whether the frame is hidden.
        speed: The speed at which `samples` plays the original.
        first_frame: The number of frames that come before this audio in its recording.
    """

    samples: np.ndarray
    positions: np.ndarray
    masked: np.ndarray
    speed: float = 1.0
    first_frame: int = 0

    @property
    def frames(self) -> int:
        """The number of frames that the encoder will give."""
        return len(self.positions)


@dataclass(frozen=True)
class Example:
    """An input, with a tied state for each of its frames and the symbols of its words."""

    input: EncoderInput
    states: np.ndarray
    symbols: Sequence[int]


def unaltered_input(samples: np.ndarray) -> EncoderInput:
    """Return the input with which recognition would encode these samples."""
    frames = -(-len(samples) // FRAME_SAMPLES)
    normalized = (samples - samples.mean()) * normalizing_gain(samples)
    padded = np.pad(normalized, (0, (frames + 1) * FRAME_SAMPLES - len(samples)))
    return EncoderInput(
        samples=padded.astype(np.float32, copy=False),
        positions=np.arange(frames, dtype=np.float32),
        masked=np.zeros(frames, bool),
    )


def altered_input(
    samples: np.ndarray, settings: AugmentationSettings, random: np.random.Generator
) -> EncoderInput:
    """Return an input at another tempo and partly masked, and perhaps in noise or in a room."""
    speed = 1.0
    augmenter = Augmenter(settings, ENCODER_RATE, random)
    if len(samples) >= FRAME_SAMPLES and augmenter.happens(settings.network):
        playback_rate = round(ENCODER_RATE * augmenter.speed())
        samples = augmenter(Audio(samples, playback_rate).resampled(ENCODER_RATE).samples)
        speed = playback_rate / ENCODER_RATE
    plain = unaltered_input(samples)

    tempo = np.exp(random.uniform(-_MAX_LOG_TEMPO, _MAX_LOG_TEMPO))
    positions = np.arange(0, plain.frames - 0.5, tempo, dtype=np.float32)
    masked = _draw_masks(len(positions), random)
    return replace(plain, positions=positions, masked=masked, speed=speed)


def _draw_masks(frames: int, random: np.random.Generator) -> np.ndarray:
    masked = np.zeros(frames, bool)
    seconds = frames * FRAME_SAMPLES / ENCODER_RATE
    for start in random.integers(frames, size=random.poisson(_MASKS_PER_SECOND * seconds)):
        masked[start : start + random.integers(*_MASK_FRAMES)] = True
    return masked


def batches_by_length(seconds: Sequence[float] | np.ndarray) -> list[list[int]]:
    """Group the indices of inputs of these lengths into batches, so that little is padded."""
    batches: list[list[int]] = []
    batch_seconds = np.inf
    for index in np.argsort(seconds, kind="stable").tolist():
        if batch_seconds >= _BATCH_SECONDS:
            batches.append([])
            batch_seconds = 0.0
        batches[-1].append(index)
        batch_seconds += seconds[index]
    return batches
