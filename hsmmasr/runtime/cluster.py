"""The ordered map on a Dask cluster. Workers must see the corpus and the work folder at the same paths."""

from __future__ import annotations

import logging
import pickle
import secrets
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from types import TracebackType
from typing import Any, TypeVar

from ..errors import HsmmasrError
from .progress import log
from .worker_warnings import WorkerWarnings, recorded_warnings

Item = TypeVar("Item")
Result = TypeVar("Result")
_CONNECT_SECONDS = 15
# Long enough for workers that are starting or restarting, and for a busy scheduler.
_WORKER_SECONDS = 30
_REPLY_SECONDS = 60
_POLL_SECONDS = 1.0
_TASKS_PER_THREAD = 3
# A task that fails has no result to carry its warnings, so they travel in this attribute of its error.
_WARNINGS_OF_ERROR = "worker_warnings"


class Cluster:
    """A connection to a Dask scheduler, to be given wherever `jobs` is taken. A lost worker's tasks are run again.

    Work raises `HsmmasrError` if the scheduler goes away, or has no workers for half a minute.
    """

    def __init__(self, address: str) -> None:
        self._address = address
        try:
            from distributed import Client
        except ImportError:
            raise HsmmasrError("a scheduler needs Dask: pip install distributed") from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise HsmmasrError(f"cannot reach the Dask scheduler at {address}: {error}") from None

    def __enter__(self) -> Cluster:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self.close()

    def close(self) -> None:
        # A client that is trying to reach a lost scheduler logs pages of tracebacks when it is closed.
        logger = logging.getLogger("distributed.client")
        disabled, logger.disabled = logger.disabled, True
        try:
            with suppress(OSError):
                self._client.close()
        finally:
            logger.disabled = disabled

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """The function holds the model, so it travels once, as the result of a task that the others depend on.

        Scattering it would be quicker, but scattered data dies with the worker that has it.
        """
        import cloudpickle

        client, key = self._client, secrets.token_hex(8)
        window = _TASKS_PER_THREAD * self._await_threads()
        with self._connected(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = client.submit(pickle.loads, cloudpickle.dumps(function), key=f"function-{key}")
        pending: deque[Any] = deque()
        for number, item in enumerate(items):
            data = pickle.dumps(item)
            with self._connected():
                pending.append(client.submit(_call, shared, data, key=f"item-{key}-{number}"))
            if len(pending) > window:
                yield self._result(pending.popleft())
        while pending:
            yield self._result(pending.popleft())

    def _result(self, future: Any) -> Any:
        """Return a task's result, or raise its error, after logging the warnings that it gave on its worker."""
        try:
            result, worker_warnings = self._await_task(future)
        except Exception as error:
            getattr(error, _WARNINGS_OF_ERROR, WorkerWarnings()).log_here()
            raise
        worker_warnings.log_here()
        return result

    def _await_task(self, future: Any) -> tuple[Any, WorkerWarnings]:
        """Dask itself would wait for ever for a worker."""
        from distributed import KilledWorker

        while True:
            try:
                return future.result(timeout=_POLL_SECONDS)
            except KilledWorker:
                raise HsmmasrError(
                    f"the workers of the Dask scheduler at {self._address} keep dying on one task; see their logs"
                ) from None
            except Exception as error:
                if future.status == "error" and not isinstance(error, TimeoutError):
                    raise
                if future.status == "error":  # the task's own timeout, or it failed just after ours
                    return future.result()
                if future.cancelled() or not isinstance(error, TimeoutError):
                    raise self._lost() from error
            self._await_threads()

    def _await_threads(self) -> int:
        """The number of the workers' threads, once there are any."""
        deadline, told = time.monotonic() + _WORKER_SECONDS, False
        while True:
            with self._connected():
                threads = sum(self._client.nthreads(callback_timeout=_REPLY_SECONDS).values())
            if threads:
                return threads
            if time.monotonic() > deadline:
                raise HsmmasrError(
                    f"the Dask scheduler at {self._address} has had no workers for {_WORKER_SECONDS} seconds; "
                    f"start some with `dask worker {self._address}`"
                )
            if not told:
                told = True
                log.info("Waiting for the Dask scheduler's workers")
            time.sleep(_POLL_SECONDS / 4)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """Around calls to the scheduler. What they raise without it depends on how far the client has shut down."""
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise self._lost() from error
            raise

    def _lost(self) -> HsmmasrError:
        return HsmmasrError(
            f"lost the Dask scheduler at {self._address}; start it again and repeat the command"
        )


def _call(function: Callable[[Any], Any], item: bytes) -> tuple[Any, WorkerWarnings]:
    """Items travel as bytes, which keeps Dask from reading tuples and lists in them as tasks."""
    with recorded_warnings() as worker_warnings:
        try:
            return function(pickle.loads(item)), worker_warnings
        except Exception as error:
            setattr(error, _WARNINGS_OF_ERROR, worker_warnings)
            raise
