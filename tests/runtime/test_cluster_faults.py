"""Schedulers on loopback whose workers are late or missing, or which go away."""

import threading

import pytest

from hsmmasr import HsmmasrError
from hsmmasr.runtime.cluster import Cluster

distributed = pytest.importorskip("distributed")
# Workers are threads of this process, so tasks can signal through these.
STARTED, RELEASED = threading.Event(), threading.Event()


@pytest.fixture
def local(monkeypatch):
    monkeypatch.setattr("hsmmasr.runtime.cluster._POLL_SECONDS", 0.05)
    monkeypatch.setattr("hsmmasr.runtime.cluster._CONNECT_SECONDS", 3)
    STARTED.clear()
    RELEASED.clear()
    options = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    # Closing a cluster whose scheduler is gone waits out this timeout.
    impatient = pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "5s"})
    with impatient, distributed.LocalCluster(n_workers=0, threads_per_worker=1, **options) as own:
        yield own
        RELEASED.set()


def held(item):
    if item:
        STARTED.set()
        RELEASED.wait(60)
    return item


def time_out(item):
    raise TimeoutError("the task's own")


def resize(local, workers):
    local.scale(workers)
    local.sync(local._correct_state)


def test_a_scheduler_without_workers_is_reported(local, monkeypatch):
    monkeypatch.setattr("hsmmasr.runtime.cluster._WORKER_SECONDS", 0)
    with (
        Cluster(local.scheduler_address) as cluster,
        pytest.raises(HsmmasrError, match=r"no workers.*dask worker tcp"),
    ):
        list(cluster.map(abs, [-1]))


def test_workers_that_start_late_are_awaited(local, monkeypatch):
    monkeypatch.setattr("hsmmasr.runtime.cluster.log.info", lambda message: local.scale(1))
    with Cluster(local.scheduler_address) as cluster:
        assert list(cluster.map(abs, [-1, -2])) == [1, 2]


@pytest.mark.parametrize("replaced", [True, False])
def test_losing_the_last_worker_in_mid_pass(local, replaced, monkeypatch):
    resize(local, 1)
    with Cluster(local.scheduler_address) as cluster:
        results = cluster.map(abs, range(20))
        assert next(results) == 0
        resize(local, 0)
        if replaced:
            monkeypatch.setattr("hsmmasr.runtime.cluster.log.info", lambda message: local.scale(1))
            assert list(results) == list(range(1, 20))
        else:
            monkeypatch.setattr("hsmmasr.runtime.cluster._WORKER_SECONDS", 0)
            with pytest.raises(HsmmasrError, match="no workers"):
                list(results)


def test_a_scheduler_that_goes_away_is_reported(local):
    def stop():
        STARTED.wait(60)
        local.sync(local.scheduler.close)

    resize(local, 1)
    stopper = threading.Thread(target=stop, daemon=True)
    stopper.start()
    with Cluster(local.scheduler_address) as cluster:
        for _ in ("in mid-pass", "before a pass"):
            with pytest.raises(HsmmasrError, match="lost the Dask scheduler at tcp"):
                list(cluster.map(held, [1]))
            RELEASED.set()
    stopper.join()


def test_a_task_keeps_its_own_error(local):
    resize(local, 1)
    with Cluster(local.scheduler_address) as cluster:
        with pytest.raises(TimeoutError, match="the task's own"):
            list(cluster.map(time_out, [1]))
        with pytest.raises(ValueError, match="invalid literal"):
            list(cluster.map(int, ["x"]))
