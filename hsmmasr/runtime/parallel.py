"""Parallel maps that keep their order, over threads, worker processes or a cluster.

Kernels release the GIL, so threads serve where a task spends its time in a few long calls of them.
The Python around each short recording does not, and such tasks go to processes.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import TypeVar

from ..errors import HsmmasrError
from .cluster import Cluster
from .processes import has_idle_workers, reusing_workers
from .team import Team
from .threads import serial_blas

Item = TypeVar("Item")
Result = TypeVar("Result")

# A number of threads, None for one thread on each core, or a cluster.
Workers = int | Cluster | None

# This many tasks are submitted ahead for each thread. More would keep the threads busy past one
# slow task, but hold more results in memory.
_TASKS_PER_THREAD = 2
# So few items are either done in no time, or are long ones for which threads will do.
_MIN_ITEMS_FOR_PROCESSES = 16


def local_threads(jobs: Workers) -> int:
    """Return how many threads to use on this machine. Beside a cluster, that is one a core."""
    if jobs is None or isinstance(jobs, Cluster):
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1

    if jobs < 1:
        raise HsmmasrError(f"jobs must be at least 1, not {jobs}")
    return jobs


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], jobs: Workers
) -> Iterator[Result]:
    """Yield `function(item)` for each item, computed in parallel.

    Results come in the order of `items`, so that sums over them do not depend on `jobs`. Only a
    few are held at a time.
    """
    if isinstance(jobs, Cluster):
        yield from jobs.map(function, items)
    else:
        with serial_blas():
            yield from _map_on_threads(function, items, local_threads(jobs))


def ordered_map_on_processes(
    function: Callable[[Item], Result], items: Iterable[Item], count: int, jobs: Workers
) -> Iterator[Result]:
    """Do as `ordered_map` does for `count` items, with worker processes where they would pay.

    Workers take part only if the function, the items and the results are picklable.
    """
    threads = local_threads(jobs)
    may_pay = count >= _MIN_ITEMS_FOR_PROCESSES or has_idle_workers()
    if isinstance(jobs, Cluster) or threads == 1 or not may_pay:
        yield from ordered_map(function, items, jobs)
        return

    with (
        serial_blas(),
        reusing_workers(),
        closing(Team(function, count, threads)) as team,
        closing(_map_on_threads(team, team.batches(items), threads)) as batches,
    ):
        for results in batches:
            yield from results


def _map_on_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Generator[Result, None, None]:
    if threads == 1:
        yield from map(function, items)
        return

    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > _TASKS_PER_THREAD * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
