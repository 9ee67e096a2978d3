"""However a training is stopped, running it again ends in the same model, byte for byte."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

import hsmmasr
from hsmmasr.training.data.work_folder import claim_work_folder
from tests.support.command_line import QUICK_TRAINING, linux_only, run
from tests.support.training_runs import INTERRUPTED, TINY_NETWORK, interrupt_at, saved_bytes


def run_training(corpus, output, *flags):
    return run("train", corpus, "-o", output, *QUICK_TRAINING, *flags)


@pytest.fixture(scope="module")
def uninterrupted(tiny_corpus, tmp_path_factory):
    """The file of a model whose training was never stopped."""
    path = tmp_path_factory.mktemp("uninterrupted") / "model"
    assert run_training(tiny_corpus, path).status == 0
    return path


@pytest.fixture
def output(tmp_path):
    """Where a test's model is written. Its work folder is `model.work` beside it."""
    return tmp_path / "model"


def test_a_finished_training_leaves_only_the_model(uninterrupted):
    assert list(uninterrupted.parent.iterdir()) == [uninterrupted]


def test_training_interrupted_at_every_step_ends_in_the_same_model(
    tiny_corpus, uninterrupted, output, monkeypatch
):
    interrupt_at(monkeypatch, range(100))

    attempts = [run_training(tiny_corpus, output)]
    while attempts[-1].status == INTERRUPTED:
        attempts.append(run_training(tiny_corpus, output))

    assert len(attempts) > 15
    assert "Resuming after step" in attempts[-1].err
    assert output.read_bytes() == uninterrupted.read_bytes()


def test_every_kind_of_stage_resumes(tiny_corpus, tmp_path, monkeypatch):
    """With these settings, the `accurate` preset has annealing, Bayes, transforms and a network."""
    settings = {
        **TINY_NETWORK,
        "neural.epochs": 5,
        "training.tune": False,
        "training.criterion": "bayes",
        "training.monophone_passes": 2,
        "annealing.temperatures": 2,
        "tree.structures": "monophone",
        "mixture.components": 1,
    }
    work = tmp_path / "work"
    expected = hsmmasr.train(tiny_corpus, preset="accurate", settings=settings)
    interrupt_at(monkeypatch, range(0, 100, 2))

    resumed = None
    while resumed is None:
        try:
            resumed = hsmmasr.train(tiny_corpus, preset="accurate", settings=settings, work=work)
        except KeyboardInterrupt:
            continue

    assert saved_bytes(resumed, tmp_path / "resumed") == saved_bytes(expected, tmp_path / "whole")


@linux_only
def test_a_killed_run_resumes(tiny_corpus, uninterrupted, output, tmp_path):
    command = [sys.executable, "-m", "hsmmasr", "train", tiny_corpus, "-o", output, *QUICK_TRAINING]
    process = subprocess.Popen(command)
    while process.poll() is None and not any(tmp_path.glob("model.work/run-*/*.checkpoint")):
        time.sleep(0.005)
    process.kill()
    assert process.wait() == -signal.SIGKILL

    result = run_training(tiny_corpus, output)

    assert "Resuming" in result.err
    assert output.read_bytes() == uninterrupted.read_bytes()


def fill_disk_after(monkeypatch, write_count):
    """Let so many more files be written, and then fail as a full disk does."""
    writes_left = write_count

    def fsync(descriptor):
        nonlocal writes_left
        if writes_left == 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        writes_left -= 1

    monkeypatch.setattr(os, "fsync", fsync)


@pytest.mark.parametrize("write_count", [0, 6, 19])
def test_a_full_disk_loses_nothing(write_count, tiny_corpus, uninterrupted, output, tmp_path):
    output.write_text("the model before")

    with pytest.MonkeyPatch.context() as patch:
        fill_disk_after(patch, write_count)
        failed = run_training(tiny_corpus, output)

    assert failed.status == 2
    assert "no space left" in failed.err
    assert not list(tmp_path.rglob("*.partial"))
    assert output.read_text() == "the model before"

    retried = run_training(tiny_corpus, output)

    assert retried.status == 0
    assert output.read_bytes() == uninterrupted.read_bytes()


def start_and_interrupt(monkeypatch, corpus, output, *flags):
    """Leave the work folder of a training that was stopped among its monophones."""
    interrupt_at(monkeypatch, [5])
    assert run_training(corpus, output, *flags).status == INTERRUPTED


def assert_starts_afresh(corpus, output, uninterrupted):
    result = run_training(corpus, output)

    assert "starting afresh" in result.err
    assert output.read_bytes() == uninterrupted.read_bytes()


def overwrite_keeping_times(path, contents):
    status = path.stat()
    path.write_bytes(contents)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def silence_a_stretch(wav):
    return wav[:1000] + bytes(2000) + wav[3000:]


def reverse(text):
    return text[::-1]


@pytest.mark.parametrize(("pattern", "alter"), [("*.wav", silence_a_stretch), ("*.txt", reverse)])
def test_a_changed_file_is_noticed_though_its_size_and_time_are_the_same(
    pattern, alter, tiny_corpus, uninterrupted, output, tmp_path, monkeypatch
):
    corpus = shutil.copytree(tiny_corpus, tmp_path / "corpus")
    path = next(corpus.glob(pattern))
    original = path.read_bytes()

    overwrite_keeping_times(path, alter(original))
    start_and_interrupt(monkeypatch, corpus, output)
    overwrite_keeping_times(path, original)

    assert_starts_afresh(corpus, output, uninterrupted)


def test_a_changed_setting_is_noticed(tiny_corpus, uninterrupted, output, monkeypatch):
    start_and_interrupt(monkeypatch, tiny_corpus, output, "--set", "mixture.smoothing=3")

    assert_starts_afresh(tiny_corpus, output, uninterrupted)


def test_a_damaged_checkpoint_is_noticed(tiny_corpus, uninterrupted, output, tmp_path, monkeypatch):
    start_and_interrupt(monkeypatch, tiny_corpus, output)
    next(tmp_path.rglob("monophones.checkpoint")).write_bytes(b"PK damaged")

    assert_starts_afresh(tiny_corpus, output, uninterrupted)


def test_a_second_run_on_one_output_is_turned_away(tiny_corpus, output, tmp_path):
    work = tmp_path / "model.work"

    with claim_work_folder(work):
        result = run("train", tiny_corpus, "-o", output)

        assert result.status == 2
        assert "another training run" in result.err
        assert work.exists()
