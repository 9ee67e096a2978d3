"""wav2vec 2.0, and the encoders of its shape: XLS-R, MMS and HuBERT.

See Baevski, Zhou, Mohamed and Auli, "wav2vec 2.0: a framework for self-supervised learning of
speech representations".

The base models normalize their first convolution over time, and the output of each block. The large
ones normalize each frame of every convolution, and the input of each block.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .operations import (
    LAYER_NORM_EPSILON,
    Weights,
    attention,
    convolve,
    gelu,
    layer_norm,
    linear,
    standardize,
)

# In a published file, the names of the encoder's tensors start with one of these.
PREFIXES = ("wav2vec2.", "hubert.", "")
# After that, the name of a transformer layer's tensor starts with this and the layer's index.
LAYER_PREFIX = "encoder.layers."
# The sample at the centre of the first frame.
FIRST_CENTER = 200

# The strides of the convolutions must multiply to this many samples, which are 20 ms.
_TOTAL_STRIDE = 320
# The feature extractor of transformers adds this to the variance of the samples.
SAMPLE_EPSILON = 1e-7

POSITIONAL_CONVOLUTION = "encoder.pos_conv_embed.conv"
# Its weight is stored as a magnitude and a direction, under the first or the last two of these.
_WEIGHT_NORM_SUFFIXES = (
    "weight_g",
    "weight_v",
    "parametrizations.weight.original0",
    "parametrizations.weight.original1",
)


def architecture(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return an encoder's shape from its config.json, or raise ValueError if it is unsupported."""
    for key in ("hidden_act", "feat_extract_activation"):
        if config.get(key, "gelu") != "gelu":
            raise ValueError(f"its activation is {config[key]}, not gelu")
    if math.prod(config["conv_stride"]) != _TOTAL_STRIDE:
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
        "epsilon": config.get("layer_norm_eps", LAYER_NORM_EPSILON),
    }


def preprocessing(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a feature extractor's settings add to the shape.

    The samples are normalized unless the shape says otherwise, so usually that is nothing.
    """
    if config.get("do_normalize", True):
        return {}
    return {"normalizes_samples": False}


def prepare_weights(
    weights: dict[str, np.ndarray], shape: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """Return the tensors that `hidden_states` needs, with the positional weight multiplied out."""
    prepared = {}
    for name, tensor in weights.items():
        if name.startswith(("feature_", "encoder.")):
            prepared[name] = tensor

    names = [f"{POSITIONAL_CONVOLUTION}.{suffix}" for suffix in _WEIGHT_NORM_SUFFIXES]
    magnitude, direction = (prepared.pop(name) for name in names if name in prepared)
    scale = magnitude / np.linalg.norm(direction, axis=(0, 1))
    prepared[f"{POSITIONAL_CONVOLUTION}.weight"] = direction * scale
    return prepared


def hidden_states(
    samples: np.ndarray, weights: Weights, shape: Mapping[str, Any]
) -> Iterator[np.ndarray]:
    """Yield the output of each transformer layer in turn, of shape (frames, width)."""
    if shape.get("normalizes_samples", True):
        samples = standardize(samples, SAMPLE_EPSILON)
    values = _extract_features(samples, weights, shape)

    if "feature_projection.layer_norm.weight" in weights:
        values = layer_norm(values, weights, "feature_projection.layer_norm", shape["epsilon"])
    values = linear(values, weights, "feature_projection.projection")
    values += _positional_embedding(values, weights)
    if not shape["normalizes_first"]:
        values = layer_norm(values, weights, "encoder.layer_norm", shape["epsilon"])

    for index in range(shape["layers"]):
        layer = f"{LAYER_PREFIX}{index}"
        if shape["normalizes_first"]:
            values = _pre_norm_layer(values, weights, layer, shape["heads"], shape["epsilon"])
        else:
            values = _post_norm_layer(values, weights, layer, shape["heads"], shape["epsilon"])

        if f"{layer}.adapter_layer.norm.weight" in weights:
            values += _adapter(values, weights, f"{layer}.adapter_layer")
        yield values


def _extract_features(
    samples: np.ndarray, weights: Weights, shape: Mapping[str, Any]
) -> np.ndarray:
    """Apply the strided convolutions, which turn samples into frames."""
    values = samples[:, None]
    for index, stride in enumerate(shape["strides"]):
        layer = f"feature_extractor.conv_layers.{index}"
        values = convolve(values, weights[f"{layer}.conv.weight"], stride)
        if f"{layer}.conv.bias" in weights:
            values += weights[f"{layer}.conv.bias"]
        if f"{layer}.layer_norm.weight" in weights:
            axis = -1 if shape["normalizes_frames"] else 0
            values = layer_norm(values, weights, f"{layer}.layer_norm", axis=axis)
        gelu(values)
    return values


def _positional_embedding(values: np.ndarray, weights: Weights) -> np.ndarray:
    """Return the embedding of positions, which is a wide convolution within groups of channels."""
    taps = weights[f"{POSITIONAL_CONVOLUTION}.weight"]
    channels, group_size, length = taps.shape
    padded = np.pad(values, ((length // 2, (length - 1) // 2), (0, 0)))

    outputs = []
    for first in range(0, channels, group_size):
        group = slice(first, first + group_size)
        outputs.append(convolve(padded[:, group], taps[group]))
    return gelu(np.hstack(outputs) + weights[f"{POSITIONAL_CONVOLUTION}.bias"])


def _pre_norm_layer(
    values: np.ndarray, weights: Weights, layer: str, heads: int, epsilon: float
) -> np.ndarray:
    """Apply a transformer layer that normalizes the input of each block."""
    normalized = layer_norm(values, weights, f"{layer}.layer_norm", epsilon)
    values = values + attention(normalized, weights, f"{layer}.attention", heads)

    normalized = layer_norm(values, weights, f"{layer}.final_layer_norm", epsilon)
    values += _feed_forward(normalized, weights, f"{layer}.feed_forward")
    return values


def _post_norm_layer(
    values: np.ndarray, weights: Weights, layer: str, heads: int, epsilon: float
) -> np.ndarray:
    """Apply a transformer layer that normalizes the output of each block."""
    values = values + attention(values, weights, f"{layer}.attention", heads)
    values = layer_norm(values, weights, f"{layer}.layer_norm", epsilon)

    values = values + _feed_forward(values, weights, f"{layer}.feed_forward")
    return layer_norm(values, weights, f"{layer}.final_layer_norm", epsilon)


def _feed_forward(values: np.ndarray, weights: Weights, name: str) -> np.ndarray:
    hidden = gelu(linear(values, weights, f"{name}.intermediate_dense"))
    return linear(hidden, weights, f"{name}.output_dense")


def _adapter(values: np.ndarray, weights: Weights, name: str) -> np.ndarray:
    """Apply one of the small blocks that fit MMS to a single language."""
    normalized = layer_norm(values, weights, f"{name}.norm")
    hidden = np.maximum(linear(normalized, weights, f"{name}.linear_1"), 0)
    return linear(hidden, weights, f"{name}.linear_2")
