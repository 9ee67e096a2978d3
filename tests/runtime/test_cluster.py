"""A real Dask scheduler with worker processes on loopback."""

import os
import signal
import threading
import time
from pathlib import Path
from typing import Any

import pytest

from hsmmasr.runtime.cluster import Cluster
from hsmmasr.runtime.progress import collected_warnings, log
from tests.conftest import run

distributed = pytest.importorskip("distributed")
QUICK = "--set", "training.small_minutes=0", "--set", "training.tune=false"


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as own:
        yield own


def test_training_equals_the_local_run_though_a_worker_is_killed_in_mid_pass(
    cluster, small_corpus, tmp_path, monkeypatch
):
    monkeypatch.setattr("hsmmasr.training.data.shards._SHARD_CHARACTERS", (300, 300))
    assert run("train", small_corpus, "-o", tmp_path / "local", *QUICK).status == 0
    pids, killed = {each.worker_address: each.pid for each in cluster.workers.values()}, []

    def kill_a_busy_worker():
        while not killed and not (tmp_path / "remote").exists():
            busy = [
                address
                for address, worker in list(cluster.scheduler.workers.items())
                if worker.processing
            ]
            if busy and any(tmp_path.glob("remote.work/run-*/*.checkpoint")):
                os.kill(pids[busy[0]], getattr(signal, "SIGKILL", signal.SIGTERM))
                killed.append(busy[0])
            time.sleep(0.002)

    threading.Thread(target=kill_a_busy_worker, daemon=True).start()
    assert (
        run(
            "train",
            small_corpus,
            "-o",
            tmp_path / "remote",
            *QUICK,
            "--scheduler",
            cluster.scheduler_address,
        ).status
        == 0
    )
    assert killed and (tmp_path / "remote").read_bytes() == (tmp_path / "local").read_bytes()


def test_recognition_and_alignment_equal_the_local_ones(
    cluster, model_path, graph_path, prompts, tmp_path
):
    remote, command = (
        ("--scheduler", cluster.scheduler_address),
        ("recognize", prompts, "-m", model_path, "--graph", graph_path),
    )
    assert run(*command, *remote).out == run(*command).out != ""
    for name, options in (("local", ()), ("remote", remote)):
        assert run("align", prompts, "-m", model_path, "-o", tmp_path / name, *options).status == 0
    assert all(
        path.read_bytes() == (tmp_path / "remote" / path.name).read_bytes()
        for path in (tmp_path / "local").iterdir()
    )


def test_keyword_search_equals_the_local_one(cluster, model_path, graph_path, prompts):
    command = (
        "search",
        prompts,
        "-m",
        model_path,
        "--graph",
        graph_path,
        "--for",
        "password",
        "passport",
    )
    assert run(*command, "--scheduler", cluster.scheduler_address).out == run(*command).out != ""


def test_training_with_an_encoder_equals_the_local_run(cluster, tiny_corpus, tmp_path):
    settings = (
        "neural.epochs=0",
        "encoder.rounds=1",
        "encoder.dimension=16",
        "mixture.components=1",
        "lexicon.joining_rounds=0",
    )
    command = (
        "train",
        tiny_corpus,
        "--encoder",
        "openai/whisper-tiny",
        "--augment",
        *QUICK,
        *(f"--set={k}" for k in settings),
    )
    for name, options in (("local", ()), ("remote", ("--scheduler", cluster.scheduler_address))):
        assert run(*command, "-o", tmp_path / name, *options).status == 0
    assert (tmp_path / "remote").read_bytes() == (tmp_path / "local").read_bytes()


def test_a_workers_warning_reaches_the_user_once(
    cluster: Any, model_path: Path, graph_path: Path, prompts: Path, tmp_path: Path
) -> None:
    recording = tmp_path / "short.wav"
    recording.write_bytes((prompts / "vm-newpassword.wav").read_bytes()[:-4000])
    command = "recognize", recording, "-m", model_path, "--graph", graph_path
    assert (
        run(*command, "--scheduler", cluster.scheduler_address).err.count("short.wav: cut off") == 1
    )


def test_warnings_come_in_order_and_even_from_a_task_that_fails(cluster: Any) -> None:
    def warn_and_parse(text: str) -> int:
        log.warning("reading %s", text)
        return int(text)

    with (
        Cluster(cluster.scheduler_address) as connection,
        collected_warnings() as warnings,
        pytest.raises(ValueError, match="invalid literal"),
    ):
        list(connection.map(warn_and_parse, ["1", "2", "50%"]))
    assert warnings == ["reading 1", "reading 2", "reading 50%"]
