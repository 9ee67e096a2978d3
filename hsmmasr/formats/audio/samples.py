"""Samples in the forms that Python programs hold them in, checked and turned into floats."""

from __future__ import annotations

import numbers
from collections.abc import Sequence

import numpy as np

from ...errors import HsmmasrError
from .joined import starts_with_mp3_frames
from .names import has_media_signature

Samples = np.ndarray | Sequence[float] | Sequence[Sequence[float]] | bytes | bytearray | memoryview

MIN_RATE = 4000
MAX_RATE = 384000
_MAX_CHANNELS = 64
# The level of audio does not matter, as long as its power fits a float32.
_MAX_SAMPLE = 1e10
# Integers that never pass this were not scaled to 32 bits. They are 16-bit or 24-bit values in a wider type.
_MAX_24_BIT = 2**23
# Far above any 32-bit value, and far below any sound in 64 bits.
_MIN_64_BIT = 2**40

# Float samples lie in this range, or are zero. Pairs of 16-bit samples, read as floats, do not stay in it for long.
_FLOAT_RANGE = (1e-12, 2.0)
_MIN_TELLING_FLOATS = 100
# The stray bits of a nearly silent recording may look like wider integers by chance.
_MIN_TELLING_INTEGERS = 100
_MIN_TELLING_PEAK = 16

_WHAT_TO_PASS = "samples must be signed integers or floats of shape (time,) or (time, channels)"


def checked_rate(rate: object) -> int:
    if not isinstance(rate, numbers.Real):
        raise HsmmasrError(f"the sample rate must be a number of hertz, not {rate!r}")
    if not MIN_RATE <= float(rate) <= MAX_RATE:
        raise HsmmasrError(f"the sample rate, {rate} Hz, is outside {MIN_RATE} to {MAX_RATE} Hz")
    return int(float(rate))


def as_array(samples: object) -> np.ndarray:
    """Return signed integers or floats of shape (time, channels), or say what to pass in their place."""
    try:
        array = np.asarray(samples)
    except (ValueError, TypeError, RuntimeError) as error:
        raise HsmmasrError(
            f"{_WHAT_TO_PASS}; this {type(samples).__name__} gives no such array: {error}"
        ) from None

    if array.dtype.kind == "u":
        # They may be bytes, samples around half of the range, or signed ones that have wrapped around.
        advice = "subtract the value of silence from unsigned samples, or pass bytes as bytes"
        raise HsmmasrError(f"{_WHAT_TO_PASS}, not {array.dtype}; {advice}")
    if array.ndim == 0:
        raise HsmmasrError(f"{_WHAT_TO_PASS}, not of the type {type(samples).__name__}")
    if array.dtype.kind == "S":
        raise HsmmasrError(f"{_WHAT_TO_PASS}, not several pieces of bytes; pass b''.join(pieces)")
    if array.dtype.kind not in "if":
        raise HsmmasrError(f"{_WHAT_TO_PASS}, not a {type(samples).__name__} of {array.dtype.name}")

    if array.ndim == 1:
        return array[:, None]
    if array.ndim > 2 or not 1 <= array.shape[1] <= _MAX_CHANNELS:
        raise HsmmasrError(
            f"{_WHAT_TO_PASS}, not {array.shape}; if the channels come first, transpose them"
        )
    return array


def as_floats(samples: np.ndarray, *, whole: bool = False) -> np.ndarray:
    """Scale integers, and refuse what is not finite. `whole` says that the samples are all of a recording."""
    if samples.dtype.kind == "i":
        return samples / np.float32(2.0 ** (_bits(samples, whole) - 1))
    if samples.size and not _peak(samples) < _MAX_SAMPLE:
        raise HsmmasrError("the audio holds NaN or infinite samples")
    if samples.dtype == np.float16:
        return samples.astype(np.float32)
    return samples


def _bits(integers: np.ndarray, whole: bool) -> int:
    """Return the width of the values, which a wide type does not tell: NumPy makes int64 of any list."""
    if integers.dtype.itemsize <= 2:
        return 8 * integers.dtype.itemsize

    peak = _peak(integers) if integers.size else 0
    if peak > _MIN_64_BIT:
        return 64
    # A part of a recording may be a quiet one, and all parts need one scale. Too high a level does no harm, whereas
    # too low a level passes for digital silence.
    if whole and peak > _MAX_24_BIT:
        return 32
    return 16


def _peak(samples: np.ndarray) -> float:
    return max(float(samples.max()), -float(samples.min()))


def bytes_in(given: object) -> bytes | None:
    """Return plain bytes, or None if what is given has a type of samples of its own."""
    if isinstance(given, bytes | bytearray) or (
        isinstance(given, memoryview) and given.format == "B"
    ):
        return bytes(given)
    return None


def is_encoded(data: bytes) -> bool:
    """Whether bytes start as an audio or video file does."""
    return has_media_signature(data) or starts_with_mp3_frames(data)


def unpacked(data: bytes) -> np.ndarray:
    """Read bytes as 16-bit little-endian samples."""
    if len(data) % 2:
        raise HsmmasrError(
            f"{len(data)} bytes are not a whole number of 16-bit samples; pass other kinds as an array"
        )
    if _holds_floats(data):
        raise HsmmasrError(
            "bytes must be 16-bit samples, and these are floats; pass np.frombuffer(data, np.float32)"
        )
    _refuse_wide_integers(data)
    return np.frombuffer(data, "<i2")


def _refuse_wide_integers(data: bytes) -> None:
    """Refuse bytes that hold 16-bit values in 32 or 64 bits, at either end of each."""
    for width in (8, 4):
        if len(data) % width:
            continue
        values = np.frombuffer(data, f"<i{width}")
        if np.count_nonzero(values) < _MIN_TELLING_INTEGERS:
            continue
        is_widened = _MIN_TELLING_PEAK < _peak(values) <= 2**15
        is_shifted = not (values % 2 ** (8 * width - 16)).any()
        if is_widened or is_shifted:
            advice = f"pass np.frombuffer(data, np.int{8 * width})"
            raise HsmmasrError(
                f"bytes must be 16-bit mono samples, and these have {8 * width} bits; {advice}"
            )


def _holds_floats(data: bytes) -> bool:
    values = np.frombuffer(data, "<f4", len(data) // 4)
    if not np.isfinite(values).all():
        return False

    sounding = values[values != 0]
    sizes = np.abs(sounding)
    low, high = _FLOAT_RANGE
    if len(sizes) < _MIN_TELLING_FLOATS or not low < sizes.min() <= sizes.max() < high:
        return False
    # A long, clipped half wave of 16-bit samples stays in the range too, but keeps its sign.
    return bool(sounding.min() < 0 < sounding.max())
