"""Checking samples in the forms that Python programs hold them in, and turning them into floats.

Samples that are read in the wrong type give nonsense but no error. So the common mistakes are
detected here, and each is refused with advice on what to pass instead.
"""

from __future__ import annotations

import numbers
from collections.abc import Sequence

import numpy as np

from ...errors import HsmmasrError
from ..selection import MAX_CHANNELS
from .joined import starts_with_mp3_frames
from .media_types import has_media_signature

Samples = np.ndarray | Sequence[float] | Sequence[Sequence[float]] | bytes | bytearray | memoryview

# A sample rate outside these bounds, in hertz, is refused as a mistake.
MIN_RATE = 4000
MAX_RATE = 384000

# The level of float samples does not matter, as long as their power fits a float32.
_MAX_FLOAT_SAMPLE = 1e10
# Integers that never pass this were not scaled to 32 bits. They are 16-bit or 24-bit values in a
# wider type.
_MAX_24_BIT = 2**23
# This lies far above any 32-bit value, and far below any sound in 64 bits.
_MIN_64_BIT = 2**40

# Float samples that are not zero have magnitudes between these two. Pairs of 16-bit samples, when
# read as floats, do not stay between them for long.
_MIN_FLOAT_MAGNITUDE = 1e-12
_MAX_FLOAT_MAGNITUDE = 2.0
# Bytes are only taken for floats or wide integers on the evidence of this many values that are not
# zero. The stray bits of a nearly silent recording may look like either by chance.
_MIN_EVIDENCE_VALUES = 100
# For the same reason, wide integers must reach a peak above this.
_MIN_EVIDENCE_PEAK = 16

_EXPECTED_SAMPLES = "samples must be signed integers or floats of shape (time,) or (time, channels)"


def checked_rate(rate: object) -> int:
    """Return a sample rate as an integer, or raise an error if it cannot be one."""
    if not isinstance(rate, numbers.Real):
        raise HsmmasrError(f"the sample rate must be a number of hertz, not {rate!r}")
    if not MIN_RATE <= float(rate) <= MAX_RATE:
        raise HsmmasrError(f"the sample rate, {rate} Hz, is outside {MIN_RATE} to {MAX_RATE} Hz")
    return int(float(rate))


def as_array(samples: object) -> np.ndarray:
    """Return signed integers or floats of shape (time, channels), or say what to pass instead."""
    type_name = type(samples).__name__
    try:
        array = np.asarray(samples)
    except (ValueError, TypeError, RuntimeError) as error:
        raise HsmmasrError(
            f"{_EXPECTED_SAMPLES}; this {type_name} gives no such array: {error}"
        ) from None

    if array.dtype.kind == "u":
        # These may be bytes, samples around half of the range, or signed ones that wrapped around.
        advice = "subtract the value of silence from unsigned samples, or pass bytes as bytes"
        raise HsmmasrError(f"{_EXPECTED_SAMPLES}, not {array.dtype}; {advice}")
    if array.ndim == 0:
        raise HsmmasrError(f"{_EXPECTED_SAMPLES}, not of the type {type_name}")
    if array.dtype.kind == "S":
        advice = "pass b''.join(pieces)"
        raise HsmmasrError(f"{_EXPECTED_SAMPLES}, not several pieces of bytes; {advice}")
    if array.dtype.kind not in "if":
        raise HsmmasrError(f"{_EXPECTED_SAMPLES}, not a {type_name} of {array.dtype.name}")

    if array.ndim == 1:
        return array[:, None]
    if array.ndim > 2 or not 1 <= array.shape[1] <= MAX_CHANNELS:
        advice = "if the channels come first, transpose them"
        raise HsmmasrError(f"{_EXPECTED_SAMPLES}, not {array.shape}; {advice}")
    return array


def as_floats(samples: np.ndarray, *, is_whole_recording: bool = False) -> np.ndarray:
    """Scale integer samples to a full scale of 1, and refuse floats that are not finite.

    The peak of a whole recording helps to tell the scale of its integers. That of a part does not.
    """
    if samples.dtype.kind == "i":
        bits = _bit_depth(samples, is_whole_recording=is_whole_recording)
        return samples / np.float32(2.0 ** (bits - 1))

    # The comparison is false for NaN too.
    if samples.size and not _peak(samples) < _MAX_FLOAT_SAMPLE:
        raise HsmmasrError("the audio holds NaN or infinite samples")
    if samples.dtype == np.float16:
        return samples.astype(np.float32)
    return samples


def _bit_depth(integers: np.ndarray, *, is_whole_recording: bool) -> int:
    """Return the number of bits that the samples were scaled to.

    A wide dtype does not tell, since NumPy makes int64 of any list of integers.
    """
    if integers.dtype.itemsize <= 2:
        return 8 * integers.dtype.itemsize

    peak = _peak(integers) if integers.size else 0
    if peak > _MIN_64_BIT:
        return 64

    # A part of a recording may be a quiet one, and all parts need one scale. So parts count as 16
    # bits: too high a level does no harm, whereas too low a level passes for digital silence.
    if is_whole_recording and peak > _MAX_24_BIT:
        return 32
    return 16


def _peak(samples: np.ndarray) -> float:
    return max(float(samples.max()), -float(samples.min()))


def as_bytes(data: object) -> bytes | None:
    """Return the data as bytes if they are untyped, or None if they have a sample type."""
    if isinstance(data, bytes | bytearray):
        return bytes(data)
    if isinstance(data, memoryview) and data.format == "B":
        return bytes(data)
    return None


def is_encoded(data: bytes) -> bool:
    """Return whether bytes start as an audio or video file does."""
    return has_media_signature(data) or starts_with_mp3_frames(data)


def unpack_pcm16(data: bytes) -> np.ndarray:
    """Return bytes as 16-bit little-endian samples, unless they evidently hold another type."""
    if len(data) % 2:
        raise HsmmasrError(
            f"{len(data)} bytes are not a whole number of 16-bit samples; "
            "pass other kinds as an array"
        )
    if _holds_floats(data):
        raise HsmmasrError(
            "bytes must be 16-bit samples, and these are floats; "
            "pass np.frombuffer(data, np.float32)"
        )
    for bits in (64, 32):
        if _holds_wide_integers(data, bits):
            raise HsmmasrError(
                f"bytes must be 16-bit mono samples, and these have {bits} bits; "
                f"pass np.frombuffer(data, np.int{bits})"
            )
    return np.frombuffer(data, "<i2")


def _holds_floats(data: bytes) -> bool:
    """Return whether bytes look like a sound in 32-bit floats."""
    values = np.frombuffer(data, "<f4", count=len(data) // 4)
    if not np.isfinite(values).all():
        return False

    nonzero = values[values != 0]
    if len(nonzero) < _MIN_EVIDENCE_VALUES:
        return False

    magnitudes = np.abs(nonzero)
    if magnitudes.min() <= _MIN_FLOAT_MAGNITUDE or magnitudes.max() >= _MAX_FLOAT_MAGNITUDE:
        return False

    # A long, clipped half wave of 16-bit samples stays in that range too, but keeps its sign.
    return bool(nonzero.min() < 0 < nonzero.max())


def _holds_wide_integers(data: bytes, bits: int) -> bool:
    """Return whether bytes look like 16-bit values at either end of integers of so many bits."""
    width = bits // 8
    if len(data) % width:
        return False

    values = np.frombuffer(data, f"<i{width}")
    if np.count_nonzero(values) < _MIN_EVIDENCE_VALUES:
        return False

    uses_only_low_bits = _MIN_EVIDENCE_PEAK < _peak(values) <= 2**15
    uses_only_high_bits = not (values % 2 ** (bits - 16)).any()
    return uses_only_low_bits or uses_only_high_bits
