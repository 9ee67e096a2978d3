"""Keeping track of the files that are read, so that no output replaces one of them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_files_read: ContextVar[list[Path] | None] = ContextVar("files_read", default=None)


@contextmanager
def noting_reads(files: list[Path]) -> Iterator[None]:
    """Within the block, each text file that is read is appended to `files`."""
    token = _files_read.set(files)
    try:
        yield
    finally:
        _files_read.reset(token)


def note_read(path: Path) -> None:
    files = _files_read.get()
    if files is not None:
        files.append(path)
