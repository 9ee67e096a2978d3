"""An encoder with its weights, and how a recording of any length passes through it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from ...runtime.threads import shared_property
from . import wav2vec2, whisper
from .operations import Weights, standardize, with_quantized_factors

# The module that implements each `model_type` of Hugging Face. Each has the constants PREFIXES,
# LAYER_PREFIX and FIRST_CENTER, and the functions `architecture`, `prepare_weights` and
# `hidden_states`.
FAMILIES: dict[str, ModuleType] = {"whisper": whisper, "wav2vec2": wav2vec2, "hubert": wav2vec2}

# Every family takes audio at this sample rate, and gives a frame for so many samples, or 20 ms.
ENCODER_RATE = 16000
FRAME_SAMPLES = 320

# Attention costs the square of a window's length, so a window has at most this many frames.
WINDOW_FRAMES = 1000
# The frames this near a cut lack context, so they are taken from the neighbouring window.
_MARGIN_FRAMES = 50

# The loudest tenth of a second is scaled to this root mean square, about that of a good recording.
_TARGET_LEVEL = 0.15
# A level is taken to be at least this, so that silence has a finite gain.
_MIN_LEVEL = 1e-7
# Levels are measured a minute at a time, which keeps the temporary arrays small.
_LEVEL_BLOCKS_AT_ONCE = 600


@dataclass(frozen=True, eq=False)
class Encoder:
    """A frozen pretrained encoder.

    Attributes:
        name: Its Hugging Face name, or the folder that it came from.
        family: Its key in `FAMILIES`.
        shape: What its family's `architecture` gives: at least `layers`, `width` and `heads`.
        weights: Its float32 tensors, by their published names.
    """

    name: str
    family: str
    shape: dict[str, Any]
    weights: dict[str, np.ndarray] = field(repr=False)

    @property
    def depth(self) -> int:
        """The number of transformer layers."""
        return int(self.shape["layers"])

    @property
    def width(self) -> int:
        """The number of channels in each layer's output."""
        return int(self.shape["width"])

    @shared_property
    def _quantized_weights(self) -> Weights:
        return with_quantized_factors(self.weights)

    def __getstate__(self) -> dict[str, Any]:
        # The quantized weights suit this processor, and a cluster's worker may have another.
        return {name: value for name, value in vars(self).items() if name != "_quantized_weights"}

    def check(self) -> None:
        """Run a few frames, which raises KeyError or ValueError if the weights do not fit."""
        silence = np.zeros(3 * FRAME_SAMPLES, np.float32)
        list(FAMILIES[self.family].hidden_states(silence, self.weights, self.shape))

    def truncated(self, depth: int) -> Encoder:
        """Return the encoder with only its first `depth` layers."""
        prefix = FAMILIES[self.family].LAYER_PREFIX
        unused = tuple(f"{prefix}{index}." for index in range(depth, self.depth))
        weights = {
            name: tensor for name, tensor in self.weights.items() if not name.startswith(unused)
        }
        return dataclasses.replace(self, shape=self.shape | {"layers": depth}, weights=weights)

    def centers(self, frames: int) -> np.ndarray:
        """Return the time in seconds at the centre of each of the encoder's first frames."""
        first_center = FAMILIES[self.family].FIRST_CENTER
        return (first_center + FRAME_SAMPLES * np.arange(frames)) / ENCODER_RATE

    def windows(self, samples: np.ndarray, layers: Sequence[int]) -> Iterator[np.ndarray]:
        """Encode a recording window by window, and yield the outputs of some layers.

        Args:
            samples: The recording, at `ENCODER_RATE`.
            layers: The layers to read, counted from 1.

        Yields:
            Consecutive blocks of frames, as float16 of shape (frames, layers, width).
        """
        frames = -(-len(samples) // FRAME_SAMPLES)
        gain = normalizing_gain(samples)

        # Use the fewest windows that will do, and make them equally long.
        inner_frames = WINDOW_FRAMES - 2 * _MARGIN_FRAMES
        window_count = max(-(-(frames - 2 * _MARGIN_FRAMES) // inner_frames), 1)

        for index in range(window_count):
            first = frames * index // window_count
            end = frames * (index + 1) // window_count
            context_first = max(first - _MARGIN_FRAMES, 0)
            context_end = min(end + _MARGIN_FRAMES, frames)
            window = samples[context_first * FRAME_SAMPLES : context_end * FRAME_SAMPLES]

            # The convolutions lose samples at the end, so padding lets them give every frame.
            padding = (context_end - context_first + 1) * FRAME_SAMPLES - len(window)
            window = np.pad((window - window.mean()) * gain, (0, padding))
            yield self._encode_window(window, layers, first - context_first, end - context_first)

    def _encode_window(
        self, samples: np.ndarray, layers: Sequence[int], first: int, end: int
    ) -> np.ndarray:
        """Return the outputs of some layers for the frames from `first` up to `end` of a window."""
        shape = self.shape | {"layers": max(layers)}
        states = FAMILIES[self.family].hidden_states(samples, self._quantized_weights, shape)

        outputs = np.empty((end - first, len(layers), self.width), np.float16)
        for layer, values in enumerate(states, 1):
            if layer in layers:
                # Each frame is standardized, since a few channels would otherwise outgrow float16.
                outputs[:, layers.index(layer)] = standardize(values[first:end])
        return outputs


def normalizing_gain(samples: np.ndarray) -> np.float32:
    """Return the gain that brings the loudest tenth of a second to `_TARGET_LEVEL`."""
    block_size = min(ENCODER_RATE // 10, len(samples))
    blocks = samples[: len(samples) - len(samples) % block_size].reshape(-1, block_size)
    loudest = max(
        blocks[first : first + _LEVEL_BLOCKS_AT_ONCE].std(axis=1).max()
        for first in range(0, len(blocks), _LEVEL_BLOCKS_AT_ONCE)
    )
    return np.float32(_TARGET_LEVEL / max(loudest, _MIN_LEVEL))
