"""Carrying a task's warnings back from another process, so that the user sees them."""

from __future__ import annotations

import logging
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from .progress import log


def _current_process() -> tuple[str, int]:
    return platform.node(), os.getpid()


@dataclass(frozen=True)
class WorkerWarnings:
    """The warnings of one task.

    Attributes:
        level: The lowest logging level that is kept.
        messages: The logging level and the text of each warning.
        process: The host name and the id of the process that ran the task.
    """

    level: int = logging.WARNING
    messages: list[tuple[int, str]] = field(default_factory=list)
    process: tuple[str, int] = field(default_factory=_current_process)

    def log_here(self) -> None:
        """Log the warnings in this process, unless the task ran in it and so has logged them."""
        if self.process == _current_process():
            return
        for level, message in self.messages:
            log.log(level, "%s", message)


class _WarningRecorder(logging.Handler):
    """A handler that keeps each thread's warnings apart, since a worker runs tasks in parallel."""

    def __init__(self) -> None:
        super().__init__()
        self.by_thread: dict[int, WorkerWarnings] = {}

    def emit(self, record: logging.LogRecord) -> None:
        warnings = self.by_thread.get(threading.get_ident())
        if warnings is not None and record.levelno >= warnings.level:
            warnings.messages.append((record.levelno, record.getMessage()))


_recorder = _WarningRecorder()
_recorder_lock = threading.Lock()


@contextmanager
def recorded_warnings(level: int = logging.WARNING) -> Iterator[WorkerWarnings]:
    """Record what this thread logs within the block, from a logging level up."""
    thread = threading.get_ident()
    warnings = WorkerWarnings(level)
    with _recorder_lock:
        _recorder.by_thread[thread] = warnings
        log.addHandler(_recorder)

    try:
        yield warnings
    finally:
        with _recorder_lock:
            del _recorder.by_thread[thread]
            if not _recorder.by_thread:
                log.removeHandler(_recorder)
