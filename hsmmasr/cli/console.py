"""Reporting on standard error: log messages, and progress bars if it is a terminal."""

from __future__ import annotations

import io
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..runtime.progress import log, set_progress_display


@contextmanager
def console_reporting(*, quiet: bool, verbose: bool) -> Iterator[None]:
    """Show the package's messages and progress within the block, and print results in UTF-8."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")

    previous_level = log.level
    handler = _StderrHandler()
    log.addHandler(handler)

    if quiet:
        log.setLevel(logging.WARNING)
        set_progress_display(None)
    else:
        log.setLevel(logging.DEBUG if verbose else logging.INFO)
        set_progress_display(_ProgressBars() if sys.stderr.isatty() else _announce_step)

    try:
        yield
    finally:
        set_progress_display(None)
        log.removeHandler(handler)
        log.setLevel(previous_level)


class _StderrHandler(logging.Handler):
    """Prints log messages. Each warning or error is labelled as such, and printed only once."""

    def __init__(self) -> None:
        super().__init__()
        self._printed_warnings: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            message = f"{record.levelname.lower()}: {message}"
            if message in self._printed_warnings:  # A file may be read in several passes.
                return
            self._printed_warnings.add(message)

        with suppress(OSError):  # The terminal may have been closed.
            print(message, file=sys.stderr, flush=True)


class _ProgressBars:
    """Draws a bar for each running loop, in one display, so that an inner loop's comes below."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        self._display = Progress(
            *Progress.get_default_columns(),
            MofNCompleteColumn(),
            console=Console(stderr=True, soft_wrap=True),
            transient=True,
            # Results for a terminal must pass above the bar. Those for a file or a pipe must stay
            # on standard output.
            redirect_stdout=sys.stdout.isatty(),
        )

    def __call__(self, items: Iterable[Any], description: str, total: int) -> Iterator[Any]:
        """Yield the items, advancing a bar after each."""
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


def _announce_step(items: Iterable[Any], description: str, total: int) -> Iterator[Any]:
    """Log one line in place of a progress bar."""
    log.info("%s ...", description)
    return iter(items)
