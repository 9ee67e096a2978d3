"""Ways of storing arrays that the parts of the model file share."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ..formats.archive import Arrays


def pack_record(prefix: str, record: Any) -> Arrays:
    """Return the fields of a dataclass of arrays, under the names `prefix.field`."""
    names = [field.name for field in dataclasses.fields(record)]
    return {f"{prefix}.{name}": getattr(record, name) for name in names}


def unpack_record(record_class: Any, prefix: str, arrays: Arrays) -> Any:
    """Return the instance of `record_class` that `pack_record` stored under `prefix`."""
    names = [field.name for field in dataclasses.fields(record_class)]
    return record_class(**{name: arrays[f"{prefix}.{name}"] for name in names})


def narrow_if_lossless(weights: np.ndarray) -> np.ndarray:
    """Return weights in float16 if that loses nothing, as with Whisper, which was trained in it."""
    with np.errstate(over="ignore"):
        half = weights.astype(np.float16)
    return half if (half == weights).all() else weights
