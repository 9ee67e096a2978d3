"""Work on a cluster gives the local results. The cluster is Dask's, with processes on loopback."""

import os
import signal
import threading
import time
from unittest import mock

import pytest

from hsmmasr.runtime.cluster import Cluster
from hsmmasr.runtime.progress import collected_warnings, log
from tests.support.command_line import run

distributed = pytest.importorskip("distributed")

QUICK_TRAINING = ["--set=training.small_minutes=0", "--set=training.tune=false"]
QUICK_ENCODER_TRAINING = [
    *QUICK_TRAINING,
    "--set=neural.epochs=0",
    "--set=encoder.rounds=1",
    "--set=encoder.dimension=16",
    "--set=mixture.components=1",
    "--set=lexicon.joining_rounds=0",
]
# Windows has no SIGKILL.
KILL_SIGNAL = getattr(signal, "SIGKILL", signal.SIGTERM)


@pytest.fixture(scope="module")
def cluster():
    with (
        # Dask sets variables such as PYTHONHASHSEED in this process, for its workers to inherit.
        # The processes that later tests start must not inherit them too.
        mock.patch.dict(os.environ),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as local_cluster,
    ):
        yield local_cluster


@pytest.fixture
def on_cluster(cluster):
    """Return the arguments that send a command's work to the cluster."""
    return ["--scheduler", cluster.scheduler_address]


def kill_a_worker_in_mid_training(cluster, model_path):
    """Start a thread that kills a busy worker once the training of a model has a checkpoint.

    Returns an event that is set when it has done so.
    """
    process_ids = {nanny.worker_address: nanny.pid for nanny in cluster.workers.values()}
    work_folder = model_path.with_suffix(".work")
    killed = threading.Event()

    def watch():
        while not model_path.exists():
            workers = list(cluster.scheduler.workers.items())
            busy_addresses = [address for address, worker in workers if worker.processing]
            if busy_addresses and any(work_folder.glob("run-*/*.checkpoint")):
                os.kill(process_ids[busy_addresses[0]], KILL_SIGNAL)
                killed.set()
                return
            time.sleep(0.002)

    threading.Thread(target=watch, daemon=True).start()
    return killed


def test_training_equals_the_local_run_though_a_worker_is_killed_in_mid_pass(
    cluster, on_cluster, small_corpus, tmp_path, monkeypatch
):
    # Small shards give each pass several tasks.
    monkeypatch.setattr("hsmmasr.training.data.shards._SHARD_CHARACTERS", (300, 300))
    command = ["train", small_corpus, *QUICK_TRAINING]
    local = run(*command, "-o", tmp_path / "local")
    assert local.status == 0, local.err

    killed = kill_a_worker_in_mid_training(cluster, tmp_path / "remote")
    remote = run(*command, "-o", tmp_path / "remote", *on_cluster)

    assert remote.status == 0, remote.err
    assert killed.is_set()
    assert (tmp_path / "remote").read_bytes() == (tmp_path / "local").read_bytes()


def test_recognition_equals_the_local_run(on_cluster, model_path, graph_path, prompts):
    command = ["recognize", prompts, "-m", model_path, "--graph", graph_path]

    remote = run(*command, *on_cluster)
    local = run(*command)

    assert local.out != ""
    assert remote.out == local.out


def test_alignment_equals_the_local_run(on_cluster, model_path, prompts, tmp_path):
    command = ["align", prompts, "-m", model_path]

    local = run(*command, "-o", tmp_path / "local")
    remote = run(*command, "-o", tmp_path / "remote", *on_cluster)

    assert local.status == 0, local.err
    assert remote.status == 0, remote.err
    for local_file in (tmp_path / "local").iterdir():
        remote_file = tmp_path / "remote" / local_file.name
        assert remote_file.read_bytes() == local_file.read_bytes()


def test_keyword_search_equals_the_local_run(on_cluster, model_path, graph_path, prompts):
    command = ["search", prompts, "-m", model_path, "--graph", graph_path]
    keywords = ["--for", "password", "passport"]

    remote = run(*command, *keywords, *on_cluster)
    local = run(*command, *keywords)

    assert local.out != ""
    assert remote.out == local.out


def test_training_with_an_encoder_equals_the_local_run(
    whisper_tiny, on_cluster, tiny_corpus, tmp_path
):
    command = ["train", tiny_corpus, "--encoder", whisper_tiny, "--augment"]

    local = run(*command, *QUICK_ENCODER_TRAINING, "-o", tmp_path / "local")
    remote = run(*command, *QUICK_ENCODER_TRAINING, "-o", tmp_path / "remote", *on_cluster)

    assert local.status == 0, local.err
    assert remote.status == 0, remote.err
    assert (tmp_path / "remote").read_bytes() == (tmp_path / "local").read_bytes()


def test_a_workers_warning_reaches_the_user_once(
    on_cluster, model_path, graph_path, prompts, tmp_path
):
    truncated = tmp_path / "short.wav"
    truncated.write_bytes((prompts / "vm-newpassword.wav").read_bytes()[:-4000])

    result = run("recognize", truncated, "-m", model_path, "--graph", graph_path, *on_cluster)

    assert result.err.count("short.wav: cut off") == 1


def test_warnings_come_in_order_and_even_from_a_task_that_fails(cluster):
    def warn_and_parse(text):
        log.warning("reading %s", text)
        return int(text)

    with (
        Cluster(cluster.scheduler_address) as connection,
        collected_warnings() as warnings,
        pytest.raises(ValueError, match="invalid literal"),
    ):
        list(connection.map(warn_and_parse, ["1", "2", "50%"]))

    assert warnings == ["reading 1", "reading 2", "reading 50%"]
