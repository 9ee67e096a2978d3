"""Progress and messages.

The library logs to the logger `hsmmasr`, and shows no progress until the command line sets a
display for it.
"""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")

# A display takes items, a description and their number. It yields the items, and shows how far the
# loop over them has come.
ProgressDisplay = Callable[[Iterable[Any], str, int], Iterable[Any]]

log = logging.getLogger("hsmmasr")
_display: ProgressDisplay | None = None


def set_progress_display(display: ProgressDisplay | None) -> None:
    """Choose how `track` shows progress in this process. With None, it shows nothing."""
    global _display
    _display = display


def track(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    """Return an iterator over `total` items that shows its progress, if a display is set."""
    if _display:
        items = _display(items, description, total)
    return iter(items)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that gathers the warnings logged within the block. They are still shown."""
    messages: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno == logging.WARNING:
            messages.append(record.getMessage())
        return True

    log.addFilter(collect)
    try:
        yield messages
    finally:
        log.removeFilter(collect)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop the messages that this thread logs within the block, but not those of other threads.

    This serves trial runs, whose messages the real work will repeat.
    """
    thread = threading.get_ident()

    def is_from_another_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(is_from_another_thread)
    try:
        yield
    finally:
        log.removeFilter(is_from_another_thread)


def abridged_list(names: Sequence[str], limit: int = 10) -> str:
    """Return the first `limit` names for a message, in the form "a, b, c and 4 more"."""
    text = ", ".join(names[:limit])
    if len(names) > limit:
        text += f" and {len(names) - limit} more"
    return text
