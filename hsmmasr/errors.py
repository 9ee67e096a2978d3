"""The one exception that the package raises for bad input."""

from __future__ import annotations

import os


class HsmmasrError(Exception):
    """A fault in the input or the set-up.

    The message names the file, where there is one, and the cause.
    """


def file_error(
    path: str | os.PathLike[str], cause: str | OSError, line: int | None = None
) -> HsmmasrError:
    """Return an error whose message reads "path: cause", or "path, line 3: cause"."""
    if isinstance(cause, OSError):
        cause = (cause.strerror or str(cause)).lower()

    place = os.fspath(path)
    if line is not None:
        place += f", line {line}"
    return HsmmasrError(f"{place}: {cause}")
