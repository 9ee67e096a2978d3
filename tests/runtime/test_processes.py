"""Worker processes share the work, and change neither results nor messages."""

import logging
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import pytest
import soundfile

import hsmmasr
from hsmmasr.runtime import processes, team
from hsmmasr.runtime.parallel import ordered_map_on_processes
from hsmmasr.runtime.progress import log

SCRIPT_WITHOUT_A_GUARD = """
import sys
from hsmmasr.runtime.parallel import ordered_map_on_processes
from hsmmasr.runtime.processes import reusing_workers, start_workers_early

print("started")
with reusing_workers():
    start_workers_early(1, ["hsmmasr"])
    print(sum(ordered_map_on_processes(abs, range(-50, 0), 50, jobs=2)))
"""


@pytest.fixture
def eager_workers(monkeypatch):
    """Make every batch wait until a worker is ready, however little work there is."""
    original_call = team.Team.__call__

    def call_once_started(self, batch):
        self._starter.join()
        return original_call(self, batch)

    monkeypatch.setattr(team.Team, "_workers_would_pay", lambda self: True)
    monkeypatch.setattr(team.Team, "__call__", call_once_started)


def square_with_process(number):
    time.sleep(0.002)
    log.info("squared %d", number)
    return number**2, os.getpid()


def end_any_worker(parent, number):
    if os.getpid() != parent:
        os._exit(1)
    return number


def refuse_seven(number):
    if number == 7:
        raise hsmmasr.HsmmasrError("seven")
    return number


def test_results_and_messages_come_back_from_other_processes(eager_workers, caplog):
    with caplog.at_level(logging.INFO, "hsmmasr"):
        results = list(ordered_map_on_processes(square_with_process, range(60), 60, jobs=3))

    squares, process_ids = zip(*results, strict=True)
    assert list(squares) == [number**2 for number in range(60)]
    assert len(set(process_ids) - {os.getpid()}) == 2
    assert sorted(caplog.messages) == sorted(f"squared {number}" for number in range(60))


def test_little_work_starts_no_process():
    results = ordered_map_on_processes(square_with_process, range(30), 30, jobs=2)

    assert {process_id for _, process_id in results} == {os.getpid()}


def test_the_work_of_a_worker_that_dies_is_done_here(eager_workers):
    function = partial(end_any_worker, os.getpid())

    assert list(ordered_map_on_processes(function, range(20), 20, jobs=2)) == list(range(20))


def test_threads_do_the_work_if_no_interpreter_can_be_started(eager_workers, monkeypatch):
    monkeypatch.setattr(sys, "executable", "no such program")

    assert list(ordered_map_on_processes(abs, range(20), 20, jobs=2)) == list(range(20))


def test_threads_do_the_work_that_cannot_be_pickled(monkeypatch):
    monkeypatch.setattr(team, "has_idle_workers", lambda: True)

    results = ordered_map_on_processes(lambda number: -number, range(20), 20, jobs=2)

    assert list(results) == [-number for number in range(20)]


def test_an_error_is_raised_in_the_calling_process(eager_workers):
    with pytest.raises(hsmmasr.HsmmasrError, match="seven"):
        list(ordered_map_on_processes(refuse_seven, range(20), 20, jobs=2))


def test_a_map_that_is_abandoned_leaves_no_process_or_file(eager_workers, monkeypatch, tmp_path):
    workers = []

    def acquire_and_note():
        workers.append(processes.acquire_worker())
        return workers[-1]

    monkeypatch.setattr(team, "acquire_worker", acquire_and_note)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    results = ordered_map_on_processes(square_with_process, range(60), 60, jobs=2)
    next(results)

    results.close()

    assert [worker._process.poll() is not None for worker in workers] == [True]
    assert not list(tmp_path.iterdir())


def test_a_users_script_is_not_run_again(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT_WITHOUT_A_GUARD)

    environment = os.environ | {"PYTHONPATH": str(Path(hsmmasr.__file__).parents[1])}

    output = subprocess.check_output([sys.executable, script], env=environment, text=True)

    assert output.split() == ["started", "1275"]


@pytest.fixture
def batches_in_workers(eager_workers, monkeypatch):
    """The list of the batches that workers have finished."""
    batches = []
    original_apply = processes.Worker.apply

    def apply_and_note(self, items):
        results = original_apply(self, items)
        batches.append(items)
        return results

    monkeypatch.setattr(processes.Worker, "apply", apply_and_note)
    return batches


def test_recognition_is_the_same_in_workers(recognizer, prompts, batches_in_workers):
    alone = list(recognizer.recognize_all(prompts, jobs=1))

    assert list(recognizer.recognize_all(prompts, jobs=2)) == alone
    assert batches_in_workers


def test_alignment_is_the_same_in_workers(model, prompts, batches_in_workers):
    aligner = hsmmasr.Aligner(model)
    alone = list(aligner.align_all(prompts, jobs=1))

    assert list(aligner.align_all(prompts, jobs=2)) == alone
    assert batches_in_workers


def test_tuning_is_the_same_in_workers(model, graph_path, prompts, batches_in_workers):
    alone = hsmmasr.tune(model, prompts, graph_path, jobs=1)
    shared = hsmmasr.tune(model, prompts, graph_path, jobs=2)

    assert (shared.settings, shared.calibration) == (alone.settings, alone.calibration)
    assert batches_in_workers


def test_segments_of_a_file_that_is_decoded_whole_stay_on_threads(
    recognizer, prompts, tmp_path, batches_in_workers
):
    # Ogg files that are joined end to end cannot be sought in.
    samples, rate = soundfile.read(prompts / "agent-user.wav")
    soundfile.write(tmp_path / "part.ogg", samples, rate)
    soundfile.write(tmp_path / "other.ogg", samples, rate)
    joined = tmp_path / "joined.ogg"
    joined.write_bytes((tmp_path / "part.ogg").read_bytes() + (tmp_path / "other.ogg").read_bytes())
    segments = [hsmmasr.Utterance(str(k), joined, start=k / 4, end=k / 4 + 2) for k in range(16)]

    results = list(recognizer.recognize_all(segments, jobs=2))

    assert all(result.words for result in results)
    assert not batches_in_workers
