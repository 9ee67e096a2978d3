"""The front end's part of a model file, including a pretrained encoder."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..config.settings import FeatureSettings
from ..features.encoders.encoder import Encoder
from ..features.encoders.readout import Readout
from ..features.front_end import FrontEnd
from ..features.pitch_streams import PitchRange
from ..features.transforms import Projection
from ..formats.archive import Arrays, add_prefix, extract_prefixed, require
from .packing import narrow_if_lossless

# The names of an encoder's weights start with this.
ENCODER_PREFIX = "encoder/"


def pack_front_end(front_end: FrontEnd) -> Arrays:
    """Return the arrays that store a front end, apart from its settings and its encoder."""
    pitch_range = front_end.pitch_range
    arrays = {
        "speech_mean": front_end.speech_mean,
        "quiet": front_end.quiet,
        "energy_floor": np.array([front_end.floor]),
        "pitch_range": np.array([pitch_range.mean, pitch_range.deviation]),
    }
    if front_end.transform is not None:
        arrays["transform"] = front_end.transform
    if front_end.projection:
        arrays["projection"] = front_end.projection.matrix
    return arrays


def unpack_front_end(settings: FeatureSettings, arrays: Arrays) -> FrontEnd:
    """Return the front end that `pack_front_end` stored, having checked it against its settings."""
    coefficients = settings.coefficients
    (energy_floor,) = arrays["energy_floor"]
    pitch_mean, pitch_deviation = arrays["pitch_range"]
    projection = None
    if "projection" in arrays:
        projection = Projection(arrays["projection"], coefficients)

    front_end = FrontEnd(
        settings=settings,
        quiet=arrays["quiet"].astype(np.float32),
        pitch_range=PitchRange(float(pitch_mean), float(pitch_deviation)),
        speech_mean=arrays["speech_mean"],
        floor=float(energy_floor),
        projection=projection,
        transform=arrays.get("transform"),
    )

    require(front_end.speech_mean.shape == front_end.quiet.shape == (coefficients,), "front end")
    require(pitch_deviation > 0, "front end")
    if projection:
        spliced_columns = (2 * projection.context + 1) * coefficients
        expected_shape = (front_end.spectral_dimension, spliced_columns)
        require(projection.matrix.shape == expected_shape, "projection")
    require(front_end.analyzer.shift > 0, "front end")
    return front_end


def pack_encoder(encoder: Encoder, readout: Readout) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays that store an encoder and its readout."""
    header = {
        "name": encoder.name,
        "family": encoder.family,
        "shape": encoder.shape,
        "layers": readout.layers,
    }

    weights = {name: narrow_if_lossless(tensor) for name, tensor in encoder.weights.items()}
    arrays = add_prefix(ENCODER_PREFIX, weights)
    arrays["readout.matrix"] = narrow_if_lossless(readout.matrix)
    arrays["readout.offset"] = readout.offset
    return header, arrays


def unpack_encoder(
    header: dict[str, Any], arrays: Arrays, full_encoder: Encoder | None
) -> tuple[Encoder, Readout]:
    """Return a stored encoder and its readout, and remove the encoder's weights from `arrays`.

    If the file holds no weights, they are taken from the first layers of `full_encoder`.
    """
    # Tensors are widened one at a time, so that the encoder is never held whole in both forms.
    weights = extract_prefixed(ENCODER_PREFIX, arrays)
    for name in weights:
        weights[name] = arrays.pop(ENCODER_PREFIX + name).astype(np.float32, copy=False)

    encoder = Encoder(
        name=str(header["name"]),
        family=header["family"],
        shape=dict(header["shape"]),
        weights=weights,
    )
    if full_encoder and not weights:
        encoder = full_encoder.truncated(encoder.depth)
    encoder.check()

    matrix = arrays["readout.matrix"].astype(np.float32)
    offset = arrays["readout.offset"].astype(np.float32)
    layers = tuple(int(layer) for layer in header["layers"])
    require(len(set(layers)) == len(layers), "encoder layers")
    require(1 <= min(layers) <= max(layers) <= encoder.depth, "encoder layers")
    require(offset.ndim == 1, "encoder readout")
    require(matrix.shape == (len(layers) * encoder.width, len(offset)), "encoder readout")
    return encoder, Readout(layers, matrix, offset)
