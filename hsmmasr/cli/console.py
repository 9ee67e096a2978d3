"""Standard error: messages, and progress bars where it is a terminal."""

from __future__ import annotations

import io
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..runtime import progress
from ..runtime.progress import log


class _Messages(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            message = f"{record.levelname.lower()}: {message}"
            if message in self._shown:  # a file may be read in several passes
                return
            self._shown.add(message)
        with suppress(OSError):  # The terminal may have been closed.
            print(message, file=sys.stderr, flush=True)


class _Bars:
    """One display, so that a step's own bar comes under its stage's."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        # Results for a terminal must pass above the bar; those for a file or a pipe must stay on standard output.
        self._display = Progress(
            *columns,
            console=Console(stderr=True, soft_wrap=True),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )

    def __call__(self, items: Iterable[Any], description: str, total: int) -> Iterator[Any]:
        task = self._display.add_task(description, total=total)
        self._display.start()
        try:
            for item in items:
                yield item
                self._display.advance(task)
        finally:
            self._display.remove_task(task)
            if not self._display.tasks:
                self._display.stop()


def _line(items: Iterable[Any], description: str, total: int) -> Iterator[Any]:
    log.info("%s ...", description)
    return iter(items)


@contextmanager
def reporting(*, quiet: bool, verbose: bool) -> Iterator[None]:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    handler, level = _Messages(), log.level
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO)
    progress.set_progress_display(None if quiet else _Bars() if sys.stderr.isatty() else _line)
    try:
        yield
    finally:
        progress.set_progress_display(None)
        log.removeHandler(handler)
        log.setLevel(level)
