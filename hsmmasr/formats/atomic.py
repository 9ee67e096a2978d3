"""Output files that are either whole or untouched."""

from __future__ import annotations

import os
import re
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import file_error

# Windows takes these names for devices, whatever their folder and suffix.
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended without an error."""
    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be renamed over
            with open(path, "wb") as file:
                yield file
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.partial")
        try:
            with open(partial, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(partial, target)
        finally:
            with suppress(OSError):
                partial.unlink()
    except OSError as error:
        raise file_error(path, error) from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def check_writable(path: Path) -> None:
    """Fail before long work rather than after it."""
    if path.is_dir():
        raise file_error(path, "is a folder; name a file to write")
    if path.exists() and not path.is_file():
        return
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise file_error(path, f"cannot be written: {folder} is not a writable folder")


def inside(folder: Path, name: str, suffix: str) -> Path:
    """The file for an id. A plain `a/b` makes a subfolder; whatever could lead elsewhere is percent-encoded."""

    def encoded(text: str) -> str:
        text = re.sub(r'[%/\\:*?"<>|\x00-\x1f]|^\.', lambda match: f"%{ord(match[0]):02X}", text)
        return f"%{ord(text[0]):02X}{text[1:]}" if sys.platform == "win32" and _DEVICE.match(text) else text

    parts = name.split("/")
    parts = [encoded(part) for part in (parts if not {"", ".", ".."} & set(parts) else [name])]
    return folder.joinpath(*parts[:-1], parts[-1] + suffix)
