import errno
import os
import shutil
import subprocess
import sys
import time

import pytest

import hsmmasr
from hsmmasr.training import checkpoints
from hsmmasr.training.data import work_folder
from tests.cli.test_limits import QUICK, posix_only
from tests.conftest import run


@pytest.fixture(scope="module")
def unbroken(tiny_corpus, tmp_path_factory):
    path = tmp_path_factory.mktemp("unbroken") / "model"
    assert run("train", tiny_corpus, "-o", path, *QUICK).status == 0
    assert [each.name for each in path.parent.iterdir()] == ["model"]
    return path.read_bytes()


def interrupt_at(monkeypatch, steps):
    """Ctrl-C comes just before the checkpoints of these steps are saved, once each."""
    due, save, numbers = set(steps), checkpoints.save_checkpoint, {}

    def saving(path, done, value):
        if (number := numbers.setdefault((path.name, done), len(numbers) + 1)) in due:
            due.remove(number)
            raise KeyboardInterrupt
        save(path, done, value)

    monkeypatch.setattr(checkpoints, "save_checkpoint", saving)


def test_training_interrupted_at_every_step_ends_in_the_same_model(
    tiny_corpus, unbroken, tmp_path, monkeypatch
):
    interrupt_at(monkeypatch, range(100))
    attempts = 1
    while (result := run("train", tiny_corpus, "-o", tmp_path / "model", *QUICK)).status == 130:
        attempts += 1
    assert (
        attempts > 15
        and "Resuming after step" in result.err
        and (tmp_path / "model").read_bytes() == unbroken
    )


def test_every_kind_of_stage_resumes(tiny_corpus, tmp_path, monkeypatch):
    settings = {
        "training.tune": False,
        "training.criterion": "bayes",
        "annealing.temperatures": 2,
        "tree.structures": "monophone",
    }
    settings |= {
        "neural.epochs": 5,
        "neural.width": 64,
        "neural.blocks": 1,
        "mixture.components": 1,
        "training.monophone_passes": 2,
    }
    hsmmasr.save_model(
        hsmmasr.train(tiny_corpus, preset="accurate", settings=settings), tmp_path / "unbroken"
    )
    interrupt_at(monkeypatch, range(0, 100, 2))
    while not (tmp_path / "resumed").exists():
        try:
            hsmmasr.save_model(
                hsmmasr.train(
                    tiny_corpus, preset="accurate", settings=settings, work=tmp_path / "work"
                ),
                tmp_path / "resumed",
            )
        except KeyboardInterrupt:
            continue
    assert (tmp_path / "resumed").read_bytes() == (tmp_path / "unbroken").read_bytes()


@posix_only
def test_a_killed_run_resumes(tiny_corpus, unbroken, tmp_path):
    child = subprocess.Popen(
        [sys.executable, "-m", "hsmmasr", "train", tiny_corpus, "-o", tmp_path / "model", *QUICK]
    )
    while child.poll() is None and not any(tmp_path.glob("model.work/run-*/*.checkpoint")):
        time.sleep(0.005)
    child.kill()
    assert child.wait() == -9
    assert (
        "Resuming" in run("train", tiny_corpus, "-o", tmp_path / "model", *QUICK).err
        and (tmp_path / "model").read_bytes() == unbroken
    )


@pytest.mark.parametrize("writes", [0, 6, 19])
def test_a_full_disk_loses_nothing(writes, tiny_corpus, unbroken, tmp_path, monkeypatch):
    (tmp_path / "model").write_text("the model before")
    left = iter(range(writes))

    def sync(_):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        result = run("train", tiny_corpus, "-o", tmp_path / "model", *QUICK)
    assert (
        result.status == 2
        and "no space left" in result.err
        and not list(tmp_path.rglob("*.partial"))
    )
    assert (tmp_path / "model").read_text() == "the model before"
    assert (
        run("train", tiny_corpus, "-o", tmp_path / "model", *QUICK).status == 0
        and (tmp_path / "model").read_bytes() == unbroken
    )


@pytest.mark.parametrize("change", ["audio", "text", "setting", "checkpoint"])
def test_changes_are_noticed(change, tiny_corpus, unbroken, tmp_path, monkeypatch):
    own = shutil.copytree(tiny_corpus, tmp_path / "corpus")
    path = next(own.glob("*.txt" if change == "text" else "*.wav"))
    original, stamp = path.read_bytes(), path.stat()
    if change in ("audio", "text"):  # the same size and, below, the same time
        path.write_bytes(
            original[::-1] if change == "text" else original[:1000] + bytes(2000) + original[3000:]
        )
        os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    interrupt_at(monkeypatch, [5])
    extra = ["--set", "mixture.smoothing=3"] * (change == "setting")
    assert run("train", own, "-o", tmp_path / "model", *QUICK, *extra).status == 130
    path.write_bytes(original)
    os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    if change == "checkpoint":
        next(tmp_path.rglob("monophones.checkpoint")).write_bytes(b"PK damaged")
    assert "starting afresh" in run("train", own, "-o", tmp_path / "model", *QUICK).err
    assert (tmp_path / "model").read_bytes() == unbroken


def test_a_second_run_on_one_output_is_turned_away(tiny_corpus, tmp_path):
    with work_folder.claim_work_folder(tmp_path / "model.work"):
        result = run("train", tiny_corpus, "-o", tmp_path / "model")
        assert (
            result.status == 2
            and "another training run" in result.err
            and (tmp_path / "model.work").exists()
        )
