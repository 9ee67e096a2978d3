"""Schedulers on loopback whose workers are late or missing, or which go away themselves."""

import threading

import pytest

from hsmmasr import HsmmasrError
from hsmmasr.runtime.cluster import Cluster

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")

# The workers are threads of this process, so tasks and tests can signal each other through these.
TASK_STARTED = threading.Event()
TASK_RELEASED = threading.Event()


@pytest.fixture
def dask_cluster(monkeypatch):
    """Yield a Dask cluster that has no workers yet."""
    monkeypatch.setattr("hsmmasr.runtime.cluster._POLL_SECONDS", 0.05)
    monkeypatch.setattr("hsmmasr.runtime.cluster._CONNECT_SECONDS", 3)
    TASK_STARTED.clear()
    TASK_RELEASED.clear()

    with (
        # Closing a cluster whose scheduler is gone waits out this timeout.
        dask.config.set({"distributed.comm.timeouts.connect": "5s"}),
        distributed.LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
        ) as local_cluster,
    ):
        yield local_cluster
        TASK_RELEASED.set()


def wait_for_release(item):
    TASK_STARTED.set()
    TASK_RELEASED.wait(60)
    return item


def raise_timeout(_item):
    raise TimeoutError("the task's own")


def resize(dask_cluster, workers):
    """Start or stop workers, and wait until the cluster has so many."""
    dask_cluster.scale(workers)
    dask_cluster.sync(dask_cluster._correct_state)


def start_a_worker_once_awaited(dask_cluster, monkeypatch):
    """Start a worker only when `Cluster` logs that it is waiting for one."""
    monkeypatch.setattr("hsmmasr.runtime.cluster.log.info", lambda _message: dask_cluster.scale(1))


def do_not_wait_for_workers(monkeypatch):
    monkeypatch.setattr("hsmmasr.runtime.cluster._WORKER_SECONDS", 0)


def test_a_scheduler_without_workers_is_reported(dask_cluster, monkeypatch):
    do_not_wait_for_workers(monkeypatch)

    with (
        Cluster(dask_cluster.scheduler_address) as cluster,
        pytest.raises(HsmmasrError, match=r"no workers.*dask worker tcp"),
    ):
        list(cluster.map(abs, [-1]))


def test_workers_that_start_late_are_awaited(dask_cluster, monkeypatch):
    start_a_worker_once_awaited(dask_cluster, monkeypatch)

    with Cluster(dask_cluster.scheduler_address) as cluster:
        assert list(cluster.map(abs, [-1, -2])) == [1, 2]


@pytest.fixture
def stranded_results(dask_cluster):
    """Yield the results 1 to 19 of a pass that has lost its only worker after the result 0."""
    resize(dask_cluster, workers=1)
    with Cluster(dask_cluster.scheduler_address) as cluster:
        results = cluster.map(abs, range(20))
        assert next(results) == 0

        resize(dask_cluster, workers=0)
        yield results


def test_a_pass_goes_on_when_its_last_worker_is_replaced(
    dask_cluster, stranded_results, monkeypatch
):
    start_a_worker_once_awaited(dask_cluster, monkeypatch)

    assert list(stranded_results) == list(range(1, 20))


def test_losing_the_last_worker_in_mid_pass_is_reported(stranded_results, monkeypatch):
    do_not_wait_for_workers(monkeypatch)

    with pytest.raises(HsmmasrError, match="no workers"):
        list(stranded_results)


def test_a_scheduler_that_goes_away_is_reported(dask_cluster):
    def close_the_scheduler_in_mid_task():
        TASK_STARTED.wait(60)
        dask_cluster.sync(dask_cluster.scheduler.close)

    resize(dask_cluster, workers=1)
    closer = threading.Thread(target=close_the_scheduler_in_mid_task, daemon=True)
    closer.start()

    with Cluster(dask_cluster.scheduler_address) as cluster:
        # The scheduler goes away during this pass.
        with pytest.raises(HsmmasrError, match="lost the Dask scheduler at tcp"):
            list(cluster.map(wait_for_release, [1]))
        TASK_RELEASED.set()

        # It is already gone when this one begins.
        with pytest.raises(HsmmasrError, match="lost the Dask scheduler at tcp"):
            list(cluster.map(wait_for_release, [1]))
    closer.join()


def test_a_task_keeps_its_own_error(dask_cluster):
    """Not even a task's `TimeoutError` may be mistaken for a fault of the cluster."""
    resize(dask_cluster, workers=1)

    with Cluster(dask_cluster.scheduler_address) as cluster:
        with pytest.raises(TimeoutError, match="the task's own"):
            list(cluster.map(raise_timeout, [1]))
        with pytest.raises(ValueError, match="invalid literal"):
            list(cluster.map(int, ["x"]))
