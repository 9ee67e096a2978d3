"""An encoder with its weights, and how a recording of any length passes through it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from ...runtime.shared import shared_property
from . import wav2vec2, whisper
from .operations import Weights, standardized, with_rough_factors

FAMILIES: dict[str, ModuleType] = {"whisper": whisper, "wav2vec2": wav2vec2, "hubert": wav2vec2}
RATE = 16000
FRAME_SAMPLES = 320

# Attention costs the square of a window's length. Frames near a cut lack context, and come from the next window.
_WINDOW_FRAMES, _MARGIN_FRAMES = 1000, 50
# The root mean square of the loudest tenth of a second, about that of a well-made recording.
_LEVEL = 0.15


@dataclass(frozen=True, eq=False)
class Encoder:
    """`shape` is what its family's `architecture` gives, and `weights` are float32, by their published names."""

    name: str
    family: str
    shape: dict[str, Any]
    weights: dict[str, np.ndarray] = field(repr=False)

    @property
    def depth(self) -> int:
        return int(self.shape["layers"])

    @property
    def width(self) -> int:
        return int(self.shape["width"])

    def check(self) -> None:
        """Raises KeyError or ValueError where the weights do not fit the shape."""
        list(
            FAMILIES[self.family].hidden_states(
                np.zeros(3 * FRAME_SAMPLES, np.float32), self.weights, self.shape
            )
        )

    @shared_property
    def _fast_weights(self) -> Weights:
        return with_rough_factors(self.weights)

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's worker may have another processor."""
        return {name: each for name, each in vars(self).items() if name != "_fast_weights"}

    def truncated(self, depth: int) -> Encoder:
        prefix = FAMILIES[self.family].LAYER_PREFIX
        unused = tuple(f"{prefix}{number}." for number in range(depth, self.depth))
        weights = {name: each for name, each in self.weights.items() if not name.startswith(unused)}
        return dataclasses.replace(self, shape=self.shape | {"layers": depth}, weights=weights)

    def centers(self, frames: int) -> np.ndarray:
        """In seconds."""
        return (FAMILIES[self.family].FIRST_CENTER + FRAME_SAMPLES * np.arange(frames)) / RATE

    def windows(self, samples: np.ndarray, layers: Sequence[int]) -> Iterator[np.ndarray]:
        """Consecutive blocks of (frames, layers, width) float16, for samples at RATE. Layers count from 1.

        Each frame of each layer is standardized, since a few channels would otherwise outgrow float16.
        """
        frames, gain = -(-len(samples) // FRAME_SAMPLES), _gain(samples)
        count = max(-(-(frames - 2 * _MARGIN_FRAMES) // (_WINDOW_FRAMES - 2 * _MARGIN_FRAMES)), 1)
        for first, end in ((frames * k // count, frames * (k + 1) // count) for k in range(count)):
            start, stop = max(first - _MARGIN_FRAMES, 0), min(end + _MARGIN_FRAMES, frames)
            piece = samples[start * FRAME_SAMPLES : stop * FRAME_SAMPLES]
            # The padding lets the convolutions, which lose samples at the end, give every frame.
            piece = np.pad(
                (piece - piece.mean()) * gain, (0, (stop - start + 1) * FRAME_SAMPLES - len(piece))
            )
            block = np.empty((end - first, len(layers), self.width), np.float16)
            states = FAMILIES[self.family].hidden_states(
                piece, self._fast_weights, self.shape | {"layers": max(layers)}
            )
            for layer, values in enumerate(states, 1):
                if layer in layers:
                    block[:, layers.index(layer)] = standardized(
                        values[first - start : end - start]
                    )
            yield block


def _gain(samples: np.ndarray) -> np.float32:
    size = min(RATE // 10, len(samples))
    blocks = samples[: len(samples) - len(samples) % size].reshape(-1, size)
    loudest = max(
        blocks[first : first + 600].std(axis=1).max() for first in range(0, len(blocks), 600)
    )
    return np.float32(_LEVEL / max(loudest, 1e-7))
