"""An ordered map over threads. Kernels release the GIL, so threads scale and share one copy of the model."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from ..errors import HsmmasrError
from .blas import serial_blas
from .cluster import Cluster

Item = TypeVar("Item")
Result = TypeVar("Result")
# A number of threads, None for one on each core, or a cluster.
Workers = int | Cluster | None


def local_threads(jobs: Workers) -> int:
    if jobs is None or isinstance(jobs, Cluster):
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    if jobs < 1:
        raise HsmmasrError(f"jobs must be at least 1, not {jobs}")
    return jobs


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], jobs: Workers
) -> Iterator[Result]:
    """Results in the order of `items`, so that sums do not depend on `jobs`. Few are held at a time."""
    if isinstance(jobs, Cluster):
        yield from jobs.map(function, items)
    else:
        with serial_blas():
            yield from _on_threads(function, items, local_threads(jobs))


def _on_threads(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int
) -> Iterator[Result]:
    if workers == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class PerThread(threading.local):
    """Scratch space for each thread. A copy sent to another process starts empty."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return PerThread, ()
