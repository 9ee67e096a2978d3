"""The model of phones' durations, as a part of a model file."""

from __future__ import annotations

import numpy as np

from ..acoustic.phone_durations import NUMERIC_INPUTS, PhoneDurations, category_sizes
from ..formats.archive import Arrays, require


def pack_phone_durations(model: PhoneDurations) -> Arrays:
    arrays = {"means": model.means, "words": model.words, "embeddings": model.embeddings}
    return (
        arrays
        | {"usual": np.array([model.usual])}
        | {str(k): layer for k, layer in enumerate(model.layers)}
    )


def unpack_phone_durations(arrays: Arrays, phones: int) -> PhoneDurations | None:
    if not arrays:
        return None
    (usual,), layers = arrays["usual"], (arrays["0"], arrays["1"], arrays["2"])
    model = PhoneDurations(
        arrays["means"], arrays["words"], arrays["embeddings"], layers, float(usual)
    )
    (words,), (rows, width) = model.words.shape, model.embeddings.shape
    require(
        model.means.shape == (phones,) and rows == sum(category_sizes(phones, words)),
        "phone durations",
    )
    require(
        [each.shape for each in layers]
        == [(NUMERIC_INPUTS + 1, width), (width + 1, width), (width + 1, 2)],
        "phone durations",
    )
    return model
