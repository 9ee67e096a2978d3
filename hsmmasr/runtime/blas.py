"""Keeping BLAS to the thread that calls it. Its own threads would only spin beside ours."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

# The collector may close a forgotten generator, and so end a block, while the same thread begins another.
_counting = threading.RLock()
# One for each block that is running. The first holds what the limit was before.
_users: list[Any] = []


@cache
def _controller() -> Any:
    import numpy  # noqa: F401  # only a library that is loaded can be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last of several overlapping blocks ends."""
    with _counting:
        _users.append(None if _users else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _counting:
            if limit := _users.pop():
                limit.restore_original_limits()
