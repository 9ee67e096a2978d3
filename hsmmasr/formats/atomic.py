"""Output files that are either whole or untouched."""

from __future__ import annotations

import errno
import itertools
import os
import re
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import file_error
from ..runtime.progress import log

# Windows takes these names for devices, whatever their folder and suffix.
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended without an error."""
    with _partial_file(path) as (file, partial):
        yield file
        if partial:
            _put_in_place(file, partial, path)


def write_bytes(
    path: Path, data: bytes, before_replacing: Callable[[], None] | None = None
) -> Path:
    """Write a file whole, and return where it went. `before_replacing` is called once the data are safe."""
    with _partial_file(path) as (file, partial):
        file.write(data)
        return _put_in_place(file, partial, path, before_replacing) if partial else path


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def is_special(path: Path) -> bool:
    """Return whether the path is a device or a pipe, which is written to and never renamed over."""
    return path.exists() and not path.is_file()


def numbered(path: Path, number: int) -> Path:
    return path.with_name(f"{path.stem} {number}{path.suffix}")


@contextmanager
def _partial_file(path: Path) -> Iterator[tuple[BinaryIO, Path | None]]:
    """Open a hidden file beside `path`, and give its name. A device is opened itself, and has no such name."""
    try:
        if is_special(path):
            with open(path, "wb") as file:
                yield file, None
            return

        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.partial")
        try:
            with open(partial, "xb") as file:
                yield file, partial
        finally:
            with suppress(OSError):
                partial.unlink()
    except OSError as error:
        raise file_error(path, error) from None


def _put_in_place(
    file: BinaryIO, partial: Path, path: Path, before_replacing: Callable[[], None] | None = None
) -> Path:
    file.flush()
    os.fsync(file.fileno())
    file.close()

    target = path.resolve()
    try:
        if before_replacing:
            before_replacing()
        os.replace(partial, target)
        return path
    except OSError as error:
        # On Windows, a file that Excel or ELAN has open can be neither replaced nor moved.
        is_held = isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY)
        if not (is_held and target.exists()):
            raise

    candidates = (numbered(target, number) for number in itertools.count(2))
    elsewhere = next(candidate for candidate in candidates if not os.path.lexists(candidate))
    os.replace(partial, elsewhere)
    log.warning(
        "%s cannot be replaced, perhaps since another program has it open; wrote %s instead",
        path,
        elsewhere,
    )
    return elsewhere


def check_writable(path: Path) -> None:
    """Fail before long work rather than after it."""
    if path.is_dir():
        raise file_error(path, "is a folder; name a file to write")
    if is_special(path):
        return
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise file_error(path, f"cannot be written: {folder} is not a writable folder")


def inside(folder: Path, name: str, suffix: str) -> Path:
    """The file for an id. A plain `a/b` makes a subfolder; whatever could lead elsewhere is percent-encoded."""

    def encoded(text: str) -> str:
        text = re.sub(r'[%/\\:*?"<>|\x00-\x1f]|^\.', lambda match: f"%{ord(match[0]):02X}", text)
        return (
            f"%{ord(text[0]):02X}{text[1:]}"
            if sys.platform == "win32" and _DEVICE.match(text)
            else text
        )

    parts = name.split("/")
    parts = [encoded(part) for part in (parts if not {"", ".", ".."} & set(parts) else [name])]
    return folder.joinpath(*parts[:-1], parts[-1] + suffix)
