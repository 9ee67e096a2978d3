"""Worker processes, for work in which Python would keep threads waiting for the GIL.

A worker is a new interpreter on every platform. It imports this module and not the user's script,
which therefore needs no `if __name__ == "__main__"`. It maps the function to apply from a snapshot,
so all workers share one copy of the model's arrays. Items and results go through its pipes.

Workers only save time. Whatever one of them fails to do is done again by the calling process, where
an error has its usual traceback.
"""

from __future__ import annotations

import gc
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from .progress import log
from .snapshots import map_snapshot
from .threads import BLAS_THREAD_VARIABLES, collect_garbage_rarely
from .worker_warnings import recorded_warnings

_COMMAND = f"from {__name__} import serve; serve()"
# Ctrl-C goes to the calling process alone, and no console window opens for a worker.
_DETACHED: dict[str, Any]
if sys.platform == "win32":
    _DETACHED = {"creationflags": subprocess.CREATE_NO_WINDOW}
else:
    _DETACHED = {"start_new_session": True}

# The lock is reentrant for the same reason as that of `serial_blas`.
_pool_lock = threading.RLock()
_idle_workers: list[Worker] = []
_running_blocks = 0


class WorkerError(Exception):
    """A worker could not be started, has ended, or has met an error in its work."""


class Worker:
    """A process that applies a function to batches of items. It serves one thread at a time."""

    def __init__(self, modules: Sequence[str] = ()) -> None:
        """Start the process, which imports these modules while it waits for work."""
        if getattr(sys, "frozen", False) or not sys.executable:
            raise WorkerError("there is no interpreter to start")

        environment = os.environ | dict.fromkeys(BLAS_THREAD_VARIABLES, "1")
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _COMMAND, *modules],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=environment,
                **_DETACHED,
            )
        except OSError as error:
            raise WorkerError(error) from None

    def load(self, snapshot_path: str) -> None:
        """Make the function in a snapshot the one to apply."""
        self._request(_Server.load, snapshot_path, os.getcwd(), log.getEffectiveLevel())

    def apply(self, items: Sequence[Any]) -> list[Any]:
        """Return the function's result for each item, and log the messages that it gave."""
        results, messages = self._request(_Server.apply, items)
        messages.log_here()
        return list(results)

    def unload(self) -> None:
        """Drop the function, and with it the hold on its snapshot's file."""
        self._request(_Server.unload)

    def close(self) -> None:
        """End the process, whatever it is doing."""
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                assert pipe is not None
                pipe.close()

    def _request(self, method: Callable[..., Any], *arguments: Any) -> Any:
        requests = self._process.stdin
        replies = self._process.stdout
        assert requests and replies
        try:
            requests.write(pickle.dumps((method, arguments), protocol=5))
            requests.flush()
            return pickle.load(replies)
        except Exception as error:  # Pickling may fail in any way, and so may the pipes.
            raise WorkerError(repr(error)) from None


@contextmanager
def reusing_workers() -> Iterator[None]:
    """Keep the workers that are released within the block, until the last such block ends."""
    global _running_blocks
    with _pool_lock:
        _running_blocks += 1
    try:
        yield
    finally:
        with _pool_lock:
            _running_blocks -= 1
            while _idle_workers and not _running_blocks:
                _idle_workers.pop().close()


def start_workers_early(count: int, modules: Sequence[str]) -> None:
    """Start workers for work that is sure to come, within a block of `reusing_workers`."""
    with _pool_lock, suppress(WorkerError):
        while len(_idle_workers) < count:
            _idle_workers.append(Worker(modules))


def has_idle_workers() -> bool:
    """Return whether `acquire_worker` would find one that has started already."""
    return bool(_idle_workers)


def acquire_worker() -> Worker:
    """Return an idle worker, or else a new one."""
    with _pool_lock:
        if _idle_workers:
            return _idle_workers.pop()
    return Worker()


def release_worker(worker: Worker) -> None:
    """Keep a worker for later work, within a block of `reusing_workers`."""
    try:
        worker.unload()
    except WorkerError:
        worker.close()
    else:
        with _pool_lock:
            _idle_workers.append(worker)


class _Server:
    """A worker's own side. Each request names one of these methods."""

    _function: Callable[[Any], Any]

    def load(self, snapshot_path: str, working_folder: str, log_level: int) -> None:
        os.chdir(working_folder)
        log.setLevel(log_level)
        with open(snapshot_path, "rb") as file:
            self._function = map_snapshot(file)

    def apply(self, items: Sequence[Any]) -> tuple[list[Any], Any]:
        with recorded_warnings(logging.DEBUG) as messages:
            return [self._function(item) for item in items], messages

    def unload(self) -> None:
        del self._function
        gc.collect()


def serve() -> None:
    """Answer requests on standard input until it is closed. Any error ends the process."""
    collect_garbage_rarely()

    # A library that prints must not write into the replies.
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    for module in sys.argv[1:]:
        import_module(module)

    server = _Server()
    while True:
        method, arguments = pickle.load(sys.stdin.buffer)
        replies.write(pickle.dumps(method(server, *arguments), protocol=5))
        replies.flush()
