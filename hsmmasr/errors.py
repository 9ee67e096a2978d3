"""The exception that users see."""

from __future__ import annotations

import os


class HsmmasrError(Exception):
    """A fault in the input or the set-up. The message names the file, where there is one, and the cause."""


def file_error(
    path: str | os.PathLike[str], cause: str | OSError, line: int | None = None
) -> HsmmasrError:
    if isinstance(cause, OSError):
        cause = (cause.strerror or str(cause)).lower()
    place = os.fspath(path) if line is None else f"{os.fspath(path)}, line {line}"
    return HsmmasrError(f"{place}: {cause}")
