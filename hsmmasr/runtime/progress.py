"""Progress and messages. The library logs to `hsmmasr`; the command line turns bars on."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")

log = logging.getLogger("hsmmasr")
_draw: Callable[[Iterable[Any], str, int], Iterable[Any]] | None = None


def draw_with(draw: Callable[[Iterable[Any], str, int], Iterable[Any]] | None) -> None:
    global _draw
    _draw = draw


def track(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    return iter(_draw(items, description, total) if _draw else items)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The warnings that are logged within the block."""
    messages: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno == logging.WARNING:
            messages.append(record.getMessage())
        return True

    log.addFilter(note)
    try:
        yield messages
    finally:
        log.removeFilter(note)


@contextmanager
def silenced() -> Iterator[None]:
    """For a trial whose messages the real work will repeat. Other threads are still heard."""
    thread = threading.get_ident()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(from_elsewhere)
    try:
        yield
    finally:
        log.removeFilter(from_elsewhere)


def some(names: Sequence[str], limit: int = 10) -> str:
    """The start of a list, for a message."""
    return ", ".join(names[:limit]) + (
        f" and {len(names) - limit} more" if len(names) > limit else ""
    )
