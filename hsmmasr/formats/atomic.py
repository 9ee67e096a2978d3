"""Writing files so that each is either complete or untouched, and naming them safely.

Data go to a hidden file beside the target, which is renamed over the target once it is complete.
"""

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

# Windows takes names such as `aux` and `COM1.txt` for devices, whatever their folder and suffix.
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)
# What some system forbids in a file name, the percent sign that escapes it, and a leading dot.
_UNSAFE_CHARACTER = re.compile(r'[%/\\:*?"<>|\x00-\x1f]|^\.')
# A temporary file keeps only this much of its target's name, so that its own is not too long.
_TEMPORARY_NAME_CHARACTERS = 40


@contextmanager
def open_atomically(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` once the block has ended without an error."""
    with _open_temporary(path) as (file, temporary):
        yield file
        if temporary is not None:
            _move_into_place(file, temporary, path)


def write_bytes(
    path: Path, data: bytes, before_replacing: Callable[[], None] | None = None
) -> Path:
    """Write a file atomically, and return where it went.

    That is `path`, unless another program holds that file open. `before_replacing` is called once
    the data are safely on disk, while the old file is still in its place.
    """
    with _open_temporary(path) as (file, temporary):
        file.write(data)
        if temporary is None:
            return path
        return _move_into_place(file, temporary, path, before_replacing)


def write_text(path: Path, text: str) -> None:
    """Write text atomically, as UTF-8."""
    write_bytes(path, text.encode())


@contextmanager
def _open_temporary(path: Path) -> Iterator[tuple[BinaryIO, Path | None]]:
    """Yield a new hidden file beside `path`, and its name. It is deleted unless it is moved.

    A device or a pipe is opened directly instead, and the name is then None.
    """
    try:
        if is_special(path):
            with open(path, "wb") as file:
                yield file, None
            return

        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        short_name = target.name[:_TEMPORARY_NAME_CHARACTERS]
        temporary = target.with_name(f".{short_name}.{secrets.token_hex(4)}.partial")
        try:
            with open(temporary, "xb") as file:
                yield file, temporary
        finally:
            with suppress(OSError):
                temporary.unlink()
    except OSError as error:
        raise file_error(path, error) from None


def _move_into_place(
    file: BinaryIO, temporary: Path, path: Path, before_replacing: Callable[[], None] | None = None
) -> Path:
    """Close a temporary file and rename it to `path`, or to a numbered name if that is locked."""
    file.flush()
    os.fsync(file.fileno())
    file.close()

    target = path.resolve()
    try:
        if before_replacing is not None:
            before_replacing()
        os.replace(temporary, target)
        return path
    except OSError as error:
        if not (_means_locked(error) and target.exists()):
            raise

    fallback = next(other for other in numbered_paths(target) if not os.path.lexists(other))
    os.replace(temporary, fallback)
    log.warning(
        "%s cannot be replaced, perhaps since another program has it open; wrote %s instead",
        path,
        fallback,
    )
    return fallback


def _means_locked(error: OSError) -> bool:
    # On Windows, a file that Excel or ELAN has open can be neither replaced nor moved.
    return isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY)


def is_special(path: Path) -> bool:
    """Return whether the path is a device or a pipe, which is written to and never renamed over."""
    return path.exists() and not path.is_file()


def check_writable(path: Path) -> None:
    """Raise an error if a file cannot be written, so that it comes before long work, not after."""
    if path.is_dir():
        raise file_error(path, "is a folder; name a file to write")
    if is_special(path):
        return

    nearest_folder = next(parent for parent in path.resolve().parents if parent.exists())
    if not nearest_folder.is_dir() or not os.access(nearest_folder, os.W_OK):
        raise file_error(path, f"cannot be written: {nearest_folder} is not a writable folder")


def numbered_paths(path: Path) -> Iterator[Path]:
    """Yield other names for a file without end: for `a.txt`, `a 2.txt`, `a 3.txt` and so on."""
    for number in itertools.count(2):
        yield path.with_name(f"{path.stem} {number}{path.suffix}")


def path_for_id(folder: Path, name: str, suffix: str) -> Path:
    """Return the file within `folder` for the id of an utterance or a recording.

    A plain id such as `a/b` makes a subfolder. Whatever could lead out of the folder, or is not
    allowed in a file name, is percent-encoded: `../b` becomes `%2E.%2Fb`.
    """
    parts = name.split("/")
    if any(part in ("", ".", "..") for part in parts):
        parts = [name]

    *subfolders, stem = [_escape_name(part) for part in parts]
    return folder.joinpath(*subfolders, stem + suffix)


def _escape_name(name: str) -> str:
    escaped = _UNSAFE_CHARACTER.sub(lambda match: _percent_encode(match[0]), name)
    if sys.platform == "win32" and _WINDOWS_DEVICE.match(escaped):
        return _percent_encode(escaped[0]) + escaped[1:]
    return escaped


def _percent_encode(character: str) -> str:
    return f"%{ord(character):02X}"
