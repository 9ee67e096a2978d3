"""Audio that a Python program hands over whole: samples, bytes or an open file."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import Any, BinaryIO

from ...errors import HsmmasrError, file_error
from .files import Audio, as_audio, read_audio
from .samples import Samples, as_array, bytes_in, is_encoded, unpacked

AudioData = Samples | BinaryIO

# What messages call audio that has no file name.
_NAME = "audio"


def given_audio(given: AudioData, sample_rate: int | None) -> Audio:
    """Read samples, the bytes of an audio file, headerless 16-bit mono samples, or an open file of either."""
    contents = _contents(given)
    if (data := bytes_in(contents)) is not None:
        if is_encoded(data):
            return _decoded(data, _name_of(given))
        if sample_rate is None:
            raise HsmmasrError(
                "the bytes are not those of an audio file; 16-bit mono samples need their sample_rate"
            )
        contents = unpacked(data)

    samples = as_array(contents)
    if sample_rate is None:
        raise HsmmasrError("samples need their sample_rate")
    return as_audio(samples, sample_rate)


def _contents(given: Any) -> Any:
    if not hasattr(given, "read"):
        return given

    try:
        data = given.read()
    except UnicodeError:
        data = ""
    except (OSError, ValueError) as error:
        raise file_error(
            _name_of(given), f"cannot be read ({error}); pass a file that is open in mode 'rb'"
        ) from None

    if isinstance(data, str):
        raise file_error(_name_of(given), "is open as text; open it in mode 'rb', or pass its path")
    if isinstance(data, bytes) and not data:
        raise file_error(
            _name_of(given), "is empty or has been read to its end; call seek(0) first"
        )
    return data


def _name_of(given: object) -> str:
    name = getattr(given, "name", None)
    return os.fspath(name) if isinstance(name, str | Path) else _NAME


def _decoded(data: bytes, name: str) -> Audio:
    """Go through a file, so that bytes are read exactly as the file that they came from is."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, _NAME)
        path.write_bytes(data)
        try:
            return read_audio(path)
        except HsmmasrError as error:
            raise HsmmasrError(str(error).replace(str(path), name)) from None
