"""wav2vec 2.0 (Baevski, Zhou, Mohamed and Auli, "wav2vec 2.0: a framework for self-supervised learning of speech
representations") and the models of its shape: XLS-R, MMS and HuBERT.

The base models normalize their first convolution over time, and each block's output. The large ones normalize every
convolution's frames, and each block's input.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .operations import Weights, attention, convolve, gelu, layer_norm, linear, standardized

PREFIXES = ("wav2vec2.", "hubert.", "")
LAYER_PREFIX = "encoder.layers."
# The sample at the centre of the first frame.
FIRST_CENTER = 200
_POSITIONS = "encoder.pos_conv_embed.conv"


def architecture(config: Mapping[str, Any]) -> dict[str, Any]:
    for key in ("hidden_act", "feat_extract_activation"):
        if config.get(key, "gelu") != "gelu":
            raise ValueError(f"its activation is {config[key]}, not gelu")
    if math.prod(config["conv_stride"]) != 320:
        raise ValueError("its frames are not 20 ms apart")
    if config.get("conv_pos_batch_norm"):
        raise ValueError("its positions are batch-normalized")
    return {
        "layers": config["num_hidden_layers"],
        "width": config["hidden_size"],
        "heads": config["num_attention_heads"],
        "strides": list(config["conv_stride"]),
        "normalizes_frames": config.get("feat_extract_norm") == "layer",
        "normalizes_first": bool(config.get("do_stable_layer_norm")),
        "epsilon": config.get("layer_norm_eps", 1e-5),
    }


def preprocessing(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a feature extractor's settings add to the shape. Without it, the samples are normalized."""
    if config.get("do_normalize", True):
        return {}
    return {"normalizes_samples": False}


def prepared(weights: dict[str, np.ndarray], shape: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The positional convolution is stored as a length and a direction, under either of two pairs of names."""
    names = (
        "weight_g",
        "weight_v",
        "parametrizations.weight.original0",
        "parametrizations.weight.original1",
    )
    kept = {
        name: each for name, each in weights.items() if name.startswith(("feature_", "encoder."))
    }
    length, direction = (kept.pop(key) for name in names if (key := f"{_POSITIONS}.{name}") in kept)
    return kept | {
        f"{_POSITIONS}.weight": direction * (length / np.linalg.norm(direction, axis=(0, 1)))
    }


def hidden_states(
    samples: np.ndarray, weights: Weights, shape: Mapping[str, Any]
) -> Iterator[np.ndarray]:
    """The output of each layer in turn, (frames, width)."""

    def normalized(values: np.ndarray, name: str) -> np.ndarray:
        return layer_norm(values, weights, name, shape["epsilon"])

    def feed_forward(values: np.ndarray, layer: str) -> np.ndarray:
        hidden = gelu(linear(values, weights, f"{layer}.feed_forward.intermediate_dense"))
        return linear(hidden, weights, f"{layer}.feed_forward.output_dense")

    if shape.get("normalizes_samples", True):
        samples = standardized(samples, 1e-7)
    values = _convolved(samples[:, None], weights, shape)
    if "feature_projection.layer_norm.weight" in weights:
        values = normalized(values, "feature_projection.layer_norm")
    values = linear(values, weights, "feature_projection.projection")
    values += _positions(values, weights)
    if not shape["normalizes_first"]:
        values = normalized(values, "encoder.layer_norm")
    for layer in (f"{LAYER_PREFIX}{number}" for number in range(shape["layers"])):
        first, second, heads = f"{layer}.layer_norm", f"{layer}.final_layer_norm", shape["heads"]
        if shape["normalizes_first"]:
            values = values + attention(
                normalized(values, first), weights, f"{layer}.attention", heads
            )
            values += feed_forward(normalized(values, second), layer)
        else:
            values = normalized(
                values + attention(values, weights, f"{layer}.attention", heads), first
            )
            values = normalized(values + feed_forward(values, layer), second)
        if f"{layer}.adapter_layer.norm.weight" in weights:  # of MMS, for one language
            hidden = linear(
                layer_norm(values, weights, f"{layer}.adapter_layer.norm"),
                weights,
                f"{layer}.adapter_layer.linear_1",
            )
            values += linear(np.maximum(hidden, 0), weights, f"{layer}.adapter_layer.linear_2")
        yield values


def _convolved(values: np.ndarray, weights: Weights, shape: Mapping[str, Any]) -> np.ndarray:
    for number, stride in enumerate(shape["strides"]):
        layer = f"feature_extractor.conv_layers.{number}"
        values = convolve(values, weights[f"{layer}.conv.weight"], stride)
        if f"{layer}.conv.bias" in weights:
            values += weights[f"{layer}.conv.bias"]
        if f"{layer}.layer_norm.weight" in weights:
            values = layer_norm(
                values, weights, f"{layer}.layer_norm", axis=-1 if shape["normalizes_frames"] else 0
            )
        gelu(values)
    return values


def _positions(values: np.ndarray, weights: Weights) -> np.ndarray:
    """A wide convolution within groups of channels."""
    taps = weights[f"{_POSITIONS}.weight"]
    _, size, length = taps.shape
    padded = np.pad(values, ((length // 2, (length - 1) // 2), (0, 0)))
    groups = (slice(first, first + size) for first in range(0, len(taps), size))
    return gelu(
        np.hstack([convolve(padded[:, each], taps[each]) for each in groups])
        + weights[f"{_POSITIONS}.bias"]
    )
