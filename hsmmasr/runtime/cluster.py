"""The ordered map on a Dask cluster.

Workers must see the corpus and the work folder at the same paths as the process that trains.
"""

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

# A scheduler that accepts no connection within this time counts as unreachable.
_CONNECT_SECONDS = 15
# This is long enough for workers that are starting or restarting.
_WORKER_SECONDS = 30
# This is long enough for a busy scheduler to answer.
_REPLY_SECONDS = 60
# While a result is awaited, the scheduler is asked this often whether it still has workers.
_POLL_SECONDS = 1.0
# This many tasks are submitted ahead for each worker thread. More would take more memory.
_TASKS_PER_THREAD = 3
# A task that fails has no result to carry its warnings, so this attribute of its error does.
_WARNINGS_ATTRIBUTE = "worker_warnings"


class Cluster:
    """A connection to a Dask scheduler, which can be given wherever `jobs` is taken.

    The tasks of a worker that is lost are run again. Work raises `HsmmasrError` if the scheduler
    goes away, or has no workers for half a minute.
    """

    def __init__(self, address: str) -> None:
        """Connect to the scheduler at `address`, such as `tcp://host:8786`."""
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
        error_type: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. The scheduler and its workers go on running."""
        # A client that is trying to reach a lost scheduler logs pages of tracebacks when closed.
        logger = logging.getLogger("distributed.client")
        was_disabled = logger.disabled
        logger.disabled = True
        try:
            with suppress(OSError):
                self._client.close()
        finally:
            logger.disabled = was_disabled

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield `function(item)` for each item in order, computed on the workers."""
        import cloudpickle

        map_id = secrets.token_hex(8)
        max_pending = _TASKS_PER_THREAD * self._wait_for_workers()

        # The function holds the model, so it travels once, as the result of a task that the others
        # depend on. Scattering it would be quicker, but scattered data dies with its worker.
        with self._reporting_lost_scheduler(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            remote_function = self._client.submit(
                pickle.loads, cloudpickle.dumps(function), key=f"function-{map_id}"
            )

        pending: deque[Any] = deque()
        for index, item in enumerate(items):
            # Items travel as bytes, which keeps Dask from reading their tuples and lists as tasks.
            pickled_item = pickle.dumps(item)
            key = f"item-{map_id}-{index}"
            with self._reporting_lost_scheduler():
                pending.append(
                    self._client.submit(_run_task, remote_function, pickled_item, key=key)
                )
            if len(pending) > max_pending:
                yield self._collect_result(pending.popleft())
        while pending:
            yield self._collect_result(pending.popleft())

    def _collect_result(self, future: Any) -> Any:
        """Log the warnings that a task gave, and then return its result or raise its error."""
        try:
            result, worker_warnings = self._wait_for_task(future)
        except Exception as error:
            getattr(error, _WARNINGS_ATTRIBUTE, WorkerWarnings()).log_here()
            raise
        worker_warnings.log_here()
        return result

    def _wait_for_task(self, future: Any) -> tuple[Any, WorkerWarnings]:
        """Return what `_run_task` returned. This polls, as Dask would wait for workers for ever."""
        from distributed import KilledWorker

        while True:
            try:
                return future.result(timeout=_POLL_SECONDS)
            except KilledWorker:
                raise HsmmasrError(
                    f"the workers of the Dask scheduler at {self._address} keep dying on one task; "
                    "see their logs"
                ) from None
            except Exception as error:
                timed_out = isinstance(error, TimeoutError)
                if future.status == "error" and not timed_out:
                    raise
                if future.status == "error":
                    # The timeout was the task's own, or the task failed just after ours.
                    return future.result()
                if future.cancelled() or not timed_out:
                    raise self._lost_scheduler_error() from error
            self._wait_for_workers()

    def _wait_for_workers(self) -> int:
        """Wait until the scheduler has workers, and return the total number of their threads."""
        deadline = time.monotonic() + _WORKER_SECONDS
        announced = False
        while True:
            with self._reporting_lost_scheduler():
                threads = sum(self._client.nthreads(callback_timeout=_REPLY_SECONDS).values())
            if threads:
                return threads

            if time.monotonic() > deadline:
                raise HsmmasrError(
                    f"the Dask scheduler at {self._address} has had no workers for "
                    f"{_WORKER_SECONDS} seconds; start some with `dask worker {self._address}`"
                )
            if not announced:
                announced = True
                log.info("Waiting for the Dask scheduler's workers")
            time.sleep(_POLL_SECONDS / 4)

    @contextmanager
    def _reporting_lost_scheduler(self) -> Iterator[None]:
        """Turn the errors of calls to a lost scheduler into one clear error.

        What Dask itself raises depends on how far its client has shut down.
        """
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise self._lost_scheduler_error() from error
            raise

    def _lost_scheduler_error(self) -> HsmmasrError:
        return HsmmasrError(
            f"lost the Dask scheduler at {self._address}; start it again and repeat the command"
        )


def _run_task(function: Callable[[Any], Any], pickled_item: bytes) -> tuple[Any, WorkerWarnings]:
    """Apply the function to one item on a worker, and return its result with its warnings."""
    with recorded_warnings() as worker_warnings:
        try:
            return function(pickle.loads(pickled_item)), worker_warnings
        except Exception as error:
            setattr(error, _WARNINGS_ATTRIBUTE, worker_warnings)
            raise
