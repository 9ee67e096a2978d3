"""An encoder's part of the model file."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..features.encoders.encoder import Encoder
from ..features.encoders.readout import Readout
from ..formats.archive import Arrays, add_prefix, extract_prefixed, require

# Weights hardly compress, and unpacking them would take seconds.
WEIGHTS_PREFIX = "encoder/"


def pack_encoder(encoder: Encoder, readout: Readout) -> tuple[dict[str, Any], Arrays]:
    header = {
        "name": encoder.name,
        "family": encoder.family,
        "shape": encoder.shape,
        "layers": readout.layers,
    }
    weights = {name: narrowed(each) for name, each in encoder.weights.items()}
    return header, add_prefix(WEIGHTS_PREFIX, weights) | {
        "readout.matrix": narrowed(readout.matrix),
        "readout.offset": readout.offset,
    }


def unpack_encoder(
    header: dict[str, Any], arrays: Arrays, whole: Encoder | None
) -> tuple[Encoder, Readout]:
    weights = extract_prefixed(WEIGHTS_PREFIX, arrays)
    for name in weights:  # one at a time, so that both forms are never held whole
        weights[name] = arrays.pop(WEIGHTS_PREFIX + name).astype(np.float32, copy=False)
    encoder = Encoder(str(header["name"]), header["family"], dict(header["shape"]), weights)
    if whole and not weights:
        encoder = whole.truncated(encoder.depth)
    encoder.check()
    matrix, offset = (arrays[f"readout.{name}"].astype(np.float32) for name in ("matrix", "offset"))
    layers = tuple(map(int, header["layers"]))
    require(
        len(set(layers)) == len(layers) and 1 <= min(layers) <= max(layers) <= encoder.depth,
        "encoder layers",
    )
    require(
        offset.ndim == 1 and matrix.shape == (len(layers) * encoder.width, len(offset)),
        "encoder readout",
    )
    return encoder, Readout(layers, matrix, offset)


def narrowed(weights: np.ndarray) -> np.ndarray:
    """In float16 where that loses nothing, as with Whisper, which was trained in it."""
    with np.errstate(over="ignore"):
        half = weights.astype(np.float16)
    return half if (half == weights).all() else weights
