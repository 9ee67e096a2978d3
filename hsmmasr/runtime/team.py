"""Sharing many small tasks between this process and worker processes.

Each job is a thread that takes batches of items. At first all of them compute here. Once the times
of the first items show that workers would pay, all threads but one hand their batches to a worker
each. A short command thus starts no process, and no core idles while the workers start.
"""

from __future__ import annotations

import itertools
import math
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from .processes import Worker, WorkerError, acquire_worker, has_idle_workers, release_worker
from .progress import log
from .snapshots import Snapshot

# A batch takes about so many CPU seconds, which is far more than sending it does.
_BATCH_SECONDS = 0.1
# An item that takes longer than this spends nearly all its time in kernels, so threads will do.
_MAX_ITEM_SECONDS = 0.25
# Starting workers pays if each job has so many seconds of work left. One takes a third of that.
_MIN_SECONDS_TO_START = 1.0
# So many items are timed before anything is decided. The first few also load kernels.
_MIN_TIMED_ITEMS = 6


class Team:
    """Applies a function to batches of items, on the threads that call it or in their workers.

    Args:
        function: Workers can apply it only if it, the items and its results are picklable.
        item_count: The number of items to come.
        jobs: The number of threads that will call it.
    """

    def __init__(self, function: Callable[[Any], Any], item_count: int, jobs: int) -> None:
        self._function = function
        # This is taken now, since the function's caches change once the threads use it.
        self._snapshot = _snapshot_or_none(function)
        self._snapshot_path: str | None = None
        self._jobs = jobs
        self._items_left = item_count
        self._item_seconds: list[float] = []

        self._lock = threading.Lock()
        self._starter: threading.Thread | None = None
        self._workers: list[Worker] = []
        self._ready_workers: list[Worker] = []
        self._is_closed = False

    def batches(self, items: Iterable[Any]) -> Iterator[list[Any]]:
        """Yield the items in batches, and start the workers when that would pay."""
        remaining = iter(items)
        while batch := list(itertools.islice(remaining, self._batch_size())):
            self._items_left -= len(batch)
            if self._starter is None and self._workers_would_pay():
                self._starter = threading.Thread(target=self._start_workers, daemon=True)
                self._starter.start()
            yield batch

    def __call__(self, batch: list[Any]) -> list[Any]:
        """Return the function's results for a batch, from a worker if one is free."""
        with self._lock:
            worker = self._ready_workers.pop() if self._ready_workers else None

        if worker is not None:
            try:
                results = worker.apply(batch)
            except WorkerError as error:
                log.debug("a worker process failed, so its work is done here: %s", error)
            else:
                with self._lock:
                    self._ready_workers.append(worker)
                return results
        return [self._apply_here(item) for item in batch]

    def close(self) -> None:
        """Release the workers and delete the snapshot. No thread may be calling the team."""
        with self._lock:
            self._is_closed = True

        # The others have failed, or are still starting.
        for worker in self._workers:
            if worker in self._ready_workers:
                release_worker(worker)
            else:
                worker.close()
        if self._starter is not None:
            self._starter.join()
        self._delete_snapshot()

    def _delete_snapshot(self) -> None:
        # Windows refuses for as long as a worker has the file mapped.
        if self._snapshot_path is not None:
            with suppress(OSError):
                os.unlink(self._snapshot_path)
                self._snapshot_path = None

    def _apply_here(self, item: Any) -> Any:
        started = time.thread_time()
        result = self._function(item)
        self._item_seconds.append(time.thread_time() - started)
        return result

    def _usual_seconds(self) -> float:
        """Return the mean CPU time of an item, or infinity until enough have been timed."""
        if len(self._item_seconds) < _MIN_TIMED_ITEMS:
            return math.inf
        # Each thread's first item does not count, and only the latest hundred of the others.
        recent = self._item_seconds[min(self._jobs, _MIN_TIMED_ITEMS // 2) :][-100:]
        return sum(recent) / len(recent)

    def _batch_size(self) -> int:
        # Batches shrink towards the end, so that all jobs finish together.
        fair_share = self._items_left // (2 * self._jobs)
        return max(int(min(_BATCH_SECONDS / (self._usual_seconds() or 1), fair_share)), 1)

    def _workers_would_pay(self) -> bool:
        if self._snapshot is None:
            return False
        if has_idle_workers():
            return True

        item_seconds = self._usual_seconds()
        seconds_left = item_seconds * self._items_left / self._jobs
        return item_seconds <= _MAX_ITEM_SECONDS and seconds_left >= _MIN_SECONDS_TO_START

    def _start_workers(self) -> None:
        """Start a worker for each job but one, and offer each to the threads once it is ready."""
        assert self._snapshot is not None
        try:
            with self._lock:
                while not self._is_closed and len(self._workers) < self._jobs - 1:
                    self._workers.append(acquire_worker())

            descriptor, self._snapshot_path = tempfile.mkstemp(prefix="hsmmasr-")
            with open(descriptor, "wb") as file:
                self._snapshot.write(file)
        except (OSError, WorkerError) as error:
            log.debug("worker processes cannot be started, so threads do the work: %s", error)
            return

        # Loading imports what the function needs, so all the workers do that at the same time.
        with ThreadPoolExecutor(self._jobs) as pool:
            pool.map(self._prepare, self._workers)
        self._delete_snapshot()  # Even a process that is killed then leaves nothing behind.

    def _prepare(self, worker: Worker) -> None:
        assert self._snapshot_path is not None
        with suppress(WorkerError):
            worker.load(self._snapshot_path)
            with self._lock:
                if not self._is_closed:
                    self._ready_workers.append(worker)


def _snapshot_or_none(function: Callable[[Any], Any]) -> Snapshot | None:
    """Return a snapshot, unless the function holds something such as a user's open file."""
    try:
        return Snapshot(function)
    except Exception as error:  # Each object may fail in a way of its own.
        log.debug("the work cannot be sent to worker processes, so threads do it: %r", error)
        return None
