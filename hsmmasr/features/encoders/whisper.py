"""Whisper's encoder (Radford et al., "Robust speech recognition via large-scale weak supervision").

Whisper was trained on audio padded to 30 seconds, and keeps notes in the padding's frames. Without any, it overwrites
frames of speech instead; with all of it, a short recording costs ten times as much. So padding is encoded once, and a
recording attends to a thinned copy of its keys and values.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...formats.archive import read_archive, write_archive
from ...formats.cache import cached
from .operations import Weights, attention, convolve, gelu, layer_norm, linear

PREFIXES = ("model.encoder.", "encoder.")
LAYER_PREFIX = "layers."
# The sample at the centre of the first frame.
FIRST_CENTER = 0
_WINDOW, _SHIFT = 400, 160
_PADDING_EVERY = 8


def architecture(config: Mapping[str, Any]) -> dict[str, Any]:
    if config.get("activation_function", "gelu") != "gelu":
        raise ValueError(f"its activation is {config['activation_function']}, not gelu")
    return {
        "layers": config["encoder_layers"],
        "width": config["d_model"],
        "heads": config["encoder_attention_heads"],
    }


def prepared(weights: dict[str, np.ndarray], shape: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """With each layer's `padding`, (2, frames, width), from a short tone and then silence."""
    weights = {name: each for name, each in weights.items() if not name.startswith("layer_norm.")}
    key = (
        dict(shape),
        [zlib.crc32(np.ascontiguousarray(weights[name]).data) for name in sorted(weights)],
    )
    make = partial(_padding, weights, shape)
    return weights | cached(f"whisper-{shape['width']}", key, make, _load_padding, _save_padding)


def _load_padding(path: Path) -> dict[str, np.ndarray]:
    with read_archive(path, "padding", 1) as (_, arrays):
        return arrays


def _save_padding(padding: dict[str, np.ndarray], path: Path) -> None:
    write_archive(path, "padding", 1, {}, padding, compress=False)


def _padding(weights: Weights, shape: Mapping[str, Any]) -> dict[str, np.ndarray]:
    samples = np.zeros(2 * _SHIFT * len(weights["embed_positions.weight"]), np.float32)
    samples[:1600] = 0.2 * np.sin(0.3 * np.arange(1600))
    values, padding = _embedded(samples, weights), {}
    for layer in _layers(shape):
        normalized = layer_norm(values[::_PADDING_EVERY], weights, f"{layer}.self_attn_layer_norm")
        memory = [linear(normalized, weights, f"{layer}.self_attn.{part}_proj") for part in "kv"]
        padding[f"{layer}.padding"] = np.stack(memory).astype(np.float16).astype(np.float32)
        _apply_layer(values, weights, layer, shape["heads"], None)
    return padding


def hidden_states(
    samples: np.ndarray, weights: Weights, shape: Mapping[str, Any]
) -> Iterator[np.ndarray]:
    """The output of each layer in turn, (frames, width), for at most 30 seconds. Each overwrites the one before."""
    values = _embedded(samples, weights)
    for layer in _layers(shape):
        padding = weights[f"{layer}.padding"][:, -(-len(values) // _PADDING_EVERY) :]
        _apply_layer(values, weights, layer, shape["heads"], padding)
        yield values


def _layers(shape: Mapping[str, Any]) -> list[str]:
    return [f"{LAYER_PREFIX}{number}" for number in range(shape["layers"])]


def _embedded(samples: np.ndarray, weights: Weights) -> np.ndarray:
    values = log_mel_spectrum(samples, weights["conv1.weight"].shape[1])
    for name, stride in (("conv1", 1), ("conv2", 2)):
        values = convolve(np.pad(values, ((1, 1), (0, 0))), weights[f"{name}.weight"], stride)
        values = gelu(values + weights[f"{name}.bias"])
    return values + weights["embed_positions.weight"][: len(values)]


def _apply_layer(
    values: np.ndarray, weights: Weights, layer: str, heads: int, padding: np.ndarray | None
) -> None:
    normalized = layer_norm(values, weights, f"{layer}.self_attn_layer_norm")
    values += attention(normalized, weights, f"{layer}.self_attn", heads, padding, _PADDING_EVERY)
    normalized = layer_norm(values, weights, f"{layer}.final_layer_norm")
    values += linear(gelu(linear(normalized, weights, f"{layer}.fc1")), weights, f"{layer}.fc2")


def log_mel_spectrum(samples: np.ndarray, filters: int) -> np.ndarray:
    """(frames, filters), a frame every 10 ms, within 80 dB of the loudest."""
    padded = np.pad(samples, _WINDOW // 2, "reflect")
    frames = np.lib.stride_tricks.sliding_window_view(padded, _WINDOW)[::_SHIFT][:-1]
    spectra = np.fft.rfft(frames * np.hanning(_WINDOW + 1)[:-1])
    logs = np.log10(np.maximum((spectra.real**2 + spectra.imag**2) @ _filter_bank(filters), 1e-10))
    return ((np.maximum(logs, logs.max() - 8) + 4) / 4).astype(np.float32)


@cache
def _filter_bank(filters: int) -> np.ndarray:
    """(bins, filters) triangles of equal area on Slaney's mel scale, which is linear up to 15 mel at 1 kHz."""
    step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(8) / step, filters + 2)
    corners = np.where(mels < 15, mels * 1000 / 15, 1000 * np.exp(step * (mels - 15)))
    low, peak, high, hertz = (
        corners[:-2],
        corners[1:-1],
        corners[2:],
        np.linspace(0, 8000, _WINDOW // 2 + 1)[:, None],
    )
    return (
        np.maximum(np.minimum((hertz - low) / (peak - low), (high - hertz) / (high - peak)), 0)
        * 2
        / (high - low)
    )
