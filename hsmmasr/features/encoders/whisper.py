"""Whisper's encoder (Radford et al., "Robust speech recognition via large-scale weak supervision").

Audio is encoded at its own length. Padding each recording to 30 seconds, as Whisper was trained, would cost several
times as much.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from .operations import Weights, attention, convolve, gelu, layer_norm, linear

PREFIXES = ("model.encoder.", "encoder.")
LAYER_PREFIX = "layers."
# The sample at the centre of the first frame.
FIRST_CENTER = 0
_WINDOW, _SHIFT = 400, 160


def architecture(config: Mapping[str, Any]) -> dict[str, Any]:
    if config.get("activation_function", "gelu") != "gelu":
        raise ValueError(f"its activation is {config['activation_function']}, not gelu")
    return {"layers": config["encoder_layers"], "width": config["d_model"], "heads": config["encoder_attention_heads"]}


def prepared(weights: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: each for name, each in weights.items() if not name.startswith("layer_norm.")}


def hidden_states(samples: np.ndarray, weights: Weights, shape: Mapping[str, Any]) -> Iterator[np.ndarray]:
    """The output of each layer in turn, (frames, width), for at most 30 seconds. Each overwrites the one before."""
    values = log_mel_spectrum(samples, weights["conv1.weight"].shape[1])
    for name, stride in (("conv1", 1), ("conv2", 2)):
        values = convolve(np.pad(values, ((1, 1), (0, 0))), weights[f"{name}.weight"], stride)
        values = gelu(values + weights[f"{name}.bias"])
    values += weights["embed_positions.weight"][: len(values)]
    for layer in (f"{LAYER_PREFIX}{number}" for number in range(shape["layers"])):
        normalized = layer_norm(values, weights, f"{layer}.self_attn_layer_norm")
        values += attention(normalized, weights, f"{layer}.self_attn", shape["heads"])
        normalized = layer_norm(values, weights, f"{layer}.final_layer_norm")
        values += linear(gelu(linear(normalized, weights, f"{layer}.fc1")), weights, f"{layer}.fc2")
        yield values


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
    low, peak, high, hertz = corners[:-2], corners[1:-1], corners[2:], np.linspace(0, 8000, _WINDOW // 2 + 1)[:, None]
    return np.maximum(np.minimum((hertz - low) / (peak - low), (high - hertz) / (high - peak)), 0) * 2 / (high - low)
