"""Whisper's encoder.

See Radford et al., "Robust speech recognition via large-scale weak supervision".

Whisper was trained on audio padded to 30 seconds, and stores information in the padding's frames.
Without any padding, it overwrites frames of speech instead. With all of it, a short recording costs
ten times as much. So the padding is encoded once, and every recording attends to a thinned copy of
its keys and values.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...formats.archive import read_archive, write_archive
from ...runtime.cache import cached
from .operations import Weights, attention, convolve, gelu, layer_norm, linear

# In a published file, the names of the encoder's tensors start with one of these.
PREFIXES = ("model.encoder.", "encoder.")
# After that, the name of a transformer layer's tensor starts with this and the layer's index.
LAYER_PREFIX = "layers."
# The sample at the centre of the first frame.
FIRST_CENTER = 0

# Whisper's spectra have windows of 25 ms every 10 ms, at 16 kHz.
_WINDOW_SAMPLES = 400
_SHIFT_SAMPLES = 160
_NYQUIST_HZ = 8000

# One frame in this many of the padding is kept, and counts as many times in attention. Keeping more
# would come closer to real padding, and cost more.
PADDING_STRIDE = 8
# The padding is encoded after a short tone, which stands in for speech.
_TONE_SAMPLES = 1600
_TONE_AMPLITUDE = 0.2
_TONE_RADIANS_PER_SAMPLE = 0.3

# Slaney's mel scale is linear up to 15 mel at 1 kHz. Above that, 27 mel are a factor of 6.4.
_KNEE_MEL = 15
_KNEE_HZ = 1000
_LOG_HZ_PER_MEL = np.log(6.4) / 27


def architecture(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return an encoder's shape from its config.json, or raise ValueError if it is unsupported."""
    if config.get("activation_function", "gelu") != "gelu":
        raise ValueError(f"its activation is {config['activation_function']}, not gelu")
    return {
        "layers": config["encoder_layers"],
        "width": config["d_model"],
        "heads": config["encoder_attention_heads"],
    }


def prepare_weights(
    weights: dict[str, np.ndarray], shape: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """Return the tensors that `hidden_states` needs, including each layer's encoded padding."""
    # The layers are read before the final layer norm, so that is not needed.
    weights = {
        name: tensor for name, tensor in weights.items() if not name.startswith("layer_norm.")
    }

    checksums = [zlib.crc32(np.ascontiguousarray(weights[name]).data) for name in sorted(weights)]
    key = (dict(shape), checksums)
    encode = partial(_encode_padding, weights, shape)
    padding = cached(f"whisper-{shape['width']}", key, encode, _load_padding, _save_padding)
    return weights | padding


def hidden_states(
    samples: np.ndarray, weights: Weights, shape: Mapping[str, Any]
) -> Iterator[np.ndarray]:
    """Yield the output of each transformer layer in turn, of shape (frames, width).

    Each output overwrites the one before. The samples may last at most 30 seconds.
    """
    values = _embed(samples, weights)
    # The recording takes the place of the first frames of the padding.
    first_padding_frame = -(-len(values) // PADDING_STRIDE)
    for layer in _layer_names(shape):
        padding = weights[f"{layer}.padding"][:, first_padding_frame:]
        _apply_layer(values, weights, layer, shape["heads"], padding)
        yield values


def _layer_names(shape: Mapping[str, Any]) -> list[str]:
    return [f"{LAYER_PREFIX}{index}" for index in range(shape["layers"])]


def _embed(samples: np.ndarray, weights: Weights) -> np.ndarray:
    """Return the input of the first layer: two convolutions of the spectrum, plus positions."""
    filters = weights["conv1.weight"].shape[1]
    values = log_mel_spectrum(samples, filters)
    for name, stride in (("conv1", 1), ("conv2", 2)):
        padded = np.pad(values, ((1, 1), (0, 0)))
        values = convolve(padded, weights[f"{name}.weight"], stride)
        values = gelu(values + weights[f"{name}.bias"])
    return values + weights["embed_positions.weight"][: len(values)]


def _apply_layer(
    values: np.ndarray, weights: Weights, layer: str, heads: int, padding: np.ndarray | None
) -> None:
    """Apply a transformer layer in place. Its attention also sees the keys and values `padding`."""
    normalized = layer_norm(values, weights, f"{layer}.self_attn_layer_norm")
    values += attention(
        normalized, weights, f"{layer}.self_attn", heads, memory=padding, repeats=PADDING_STRIDE
    )

    normalized = layer_norm(values, weights, f"{layer}.final_layer_norm")
    hidden = gelu(linear(normalized, weights, f"{layer}.fc1"))
    values += linear(hidden, weights, f"{layer}.fc2")


def _encode_padding(weights: Weights, shape: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return each layer's thinned keys and values for silence, of shape (2, frames, width)."""
    positions = len(weights["embed_positions.weight"])
    samples = np.zeros(2 * _SHIFT_SAMPLES * positions, np.float32)
    phases = _TONE_RADIANS_PER_SAMPLE * np.arange(_TONE_SAMPLES)
    samples[:_TONE_SAMPLES] = _TONE_AMPLITUDE * np.sin(phases)

    states = _embed(samples, weights)
    padding = {}
    for layer in _layer_names(shape):
        normalized = layer_norm(states[::PADDING_STRIDE], weights, f"{layer}.self_attn_layer_norm")
        keys = linear(normalized, weights, f"{layer}.self_attn.k_proj")
        values = linear(normalized, weights, f"{layer}.self_attn.v_proj")
        # Rounding to float16 lets a model file store these in half the space.
        padding[f"{layer}.padding"] = np.stack([keys, values]).astype(np.float16).astype(np.float32)
        _apply_layer(states, weights, layer, shape["heads"], padding=None)
    return padding


def _load_padding(path: Path) -> dict[str, np.ndarray]:
    with read_archive(path, "padding", 1) as (_, arrays):
        return arrays


def _save_padding(padding: dict[str, np.ndarray], path: Path) -> None:
    write_archive(path, "padding", 1, {}, padding, compress=False)


def log_mel_spectrum(samples: np.ndarray, filters: int) -> np.ndarray:
    """Return Whisper's input for samples at 16 kHz: a frame every 10 ms, as (frames, filters)."""
    padded = np.pad(samples, _WINDOW_SAMPLES // 2, "reflect")
    frames = sliding_window_view(padded, _WINDOW_SAMPLES)[::_SHIFT_SAMPLES][:-1]
    periodic_hann = np.hanning(_WINDOW_SAMPLES + 1)[:-1]
    spectra = np.fft.rfft(frames * periodic_hann)
    mel_powers = (spectra.real**2 + spectra.imag**2) @ _slaney_filter_bank(filters)

    # As Whisper does, keep the levels within 80 dB of the loudest, and bring them near ±1.
    levels = np.log10(np.maximum(mel_powers, 1e-10))
    levels = np.maximum(levels, levels.max() - 8)
    return ((levels + 4) / 4).astype(np.float32)


@cache
def _slaney_filter_bank(filters: int) -> np.ndarray:
    """Return triangular filters of equal area on Slaney's mel scale, of shape (bins, filters)."""
    highest_mel = _KNEE_MEL + np.log(_NYQUIST_HZ / _KNEE_HZ) / _LOG_HZ_PER_MEL
    mels = np.linspace(0, highest_mel, filters + 2)
    linear_hertz = mels * _KNEE_HZ / _KNEE_MEL
    logarithmic_hertz = _KNEE_HZ * np.exp(_LOG_HZ_PER_MEL * (mels - _KNEE_MEL))
    corners = np.where(mels < _KNEE_MEL, linear_hertz, logarithmic_hertz)
    low = corners[:-2]
    peak = corners[1:-1]
    high = corners[2:]

    hertz = np.linspace(0, _NYQUIST_HZ, _WINDOW_SAMPLES // 2 + 1)[:, None]
    rising = (hertz - low) / (peak - low)
    falling = (high - hertz) / (high - peak)
    return np.maximum(np.minimum(rising, falling), 0) * 2 / (high - low)
