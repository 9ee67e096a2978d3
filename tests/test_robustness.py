"""Interrupted training, damaged files, limits, and poor surroundings."""

import errno
import gzip
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from conftest import run
from test_properties import FIXTURES, rewritten

import hsmmasr
from hsmmasr.training import trainer, workspace

QUICK = "--set", "training.small_minutes=0", "--set", "mixture.components=2", "--set", "training.monophone_passes=3"
posix_only = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and limits")


@pytest.fixture(scope="module")
def corpus(small_corpus, tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpus")
    for path in sorted(small_corpus.iterdir())[:44]:
        shutil.copy(path, folder)
    return folder


@pytest.fixture(scope="module")
def unbroken(corpus, tmp_path_factory):
    path = tmp_path_factory.mktemp("unbroken") / "model"
    assert run("train", corpus, "-o", path, *QUICK).status == 0
    assert [each.name for each in path.parent.iterdir()] == ["model"]
    return path.read_bytes()


def interrupt_at(monkeypatch, steps):
    """Ctrl-C comes just before the checkpoints of these steps are saved, once each."""
    due, save = set(steps), trainer.save_state

    def saving(state, path):
        if state.steps_done in due:
            due.remove(state.steps_done)
            raise KeyboardInterrupt
        save(state, path)

    monkeypatch.setattr(trainer, "save_state", saving)


def test_training_interrupted_at_every_step_ends_in_the_same_model(corpus, unbroken, tmp_path, monkeypatch):
    interrupt_at(monkeypatch, range(100))
    attempts = 1
    while (result := run("train", corpus, "-o", tmp_path / "model", *QUICK)).status == 130:
        attempts += 1
    assert attempts > 15 and "Resuming after step" in result.err and (tmp_path / "model").read_bytes() == unbroken


def test_every_kind_of_stage_resumes(corpus, tmp_path, monkeypatch):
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
    hsmmasr.save_model(hsmmasr.train(corpus, preset="accurate", settings=settings), tmp_path / "unbroken")
    interrupt_at(monkeypatch, range(0, 100, 2))
    while not (tmp_path / "resumed").exists():
        try:
            hsmmasr.save_model(
                hsmmasr.train(corpus, preset="accurate", settings=settings, work=tmp_path / "work"),
                tmp_path / "resumed",
            )
        except KeyboardInterrupt:
            continue
    assert (tmp_path / "resumed").read_bytes() == (tmp_path / "unbroken").read_bytes()


@posix_only
def test_a_killed_run_resumes(corpus, unbroken, tmp_path):
    child = subprocess.Popen([sys.executable, "-m", "hsmmasr", "train", corpus, "-o", tmp_path / "model", *QUICK])
    while child.poll() is None and not any(tmp_path.glob("model.work/run-*/checkpoint")):
        time.sleep(0.005)
    child.kill()
    assert child.wait() == -9
    assert (
        "Resuming" in run("train", corpus, "-o", tmp_path / "model", *QUICK).err
        and (tmp_path / "model").read_bytes() == unbroken
    )


@pytest.mark.parametrize("writes", [0, 6, 19])
def test_a_full_disk_loses_nothing(writes, corpus, unbroken, tmp_path, monkeypatch):
    (tmp_path / "model").write_text("the model before")
    left = iter(range(writes))

    def sync(_):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        result = run("train", corpus, "-o", tmp_path / "model", *QUICK)
    assert result.status == 2 and "no space left" in result.err and not list(tmp_path.rglob("*.partial"))
    assert (tmp_path / "model").read_text() == "the model before"
    assert (
        run("train", corpus, "-o", tmp_path / "model", *QUICK).status == 0
        and (tmp_path / "model").read_bytes() == unbroken
    )


@pytest.mark.parametrize("change", ["audio", "text", "setting", "checkpoint"])
def test_changes_are_noticed(change, corpus, unbroken, tmp_path, monkeypatch):
    own = shutil.copytree(corpus, tmp_path / "corpus")
    path = next(own.glob("*.txt" if change == "text" else "*.wav"))
    original, stamp = path.read_bytes(), path.stat()
    if change in ("audio", "text"):  # the same size and, below, the same time
        path.write_bytes(original[::-1] if change == "text" else original[:1000] + bytes(2000) + original[3000:])
        os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    interrupt_at(monkeypatch, [5])
    extra = ["--set", "mixture.smoothing=3"] * (change == "setting")
    assert run("train", own, "-o", tmp_path / "model", *QUICK, *extra).status == 130
    path.write_bytes(original)
    os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    if change == "checkpoint":
        next(tmp_path.rglob("checkpoint")).write_bytes(b"PK damaged")
    assert "starting afresh" in run("train", own, "-o", tmp_path / "model", *QUICK).err
    assert (tmp_path / "model").read_bytes() == unbroken


def test_a_second_run_on_one_output_is_turned_away(corpus, tmp_path):
    with workspace.claimed(tmp_path / "model.work"):
        result = run("train", corpus, "-o", tmp_path / "model")
        assert result.status == 2 and "another training run" in result.err and (tmp_path / "model.work").exists()


def newer(data):
    return json.dumps(json.loads(data) | {"version": 99}).encode()


@pytest.mark.parametrize("kind", ["model", "graph"])
def test_damaged_and_foreign_files_are_refused(kind, tmp_path):
    source, load, path = FIXTURES / f"version1.{kind}", getattr(hsmmasr, f"load_{kind}"), tmp_path / "file"
    data = source.read_bytes()
    flipped = bytes(byte ^ 0xFF for byte in data[len(data) // 2 :][:300])
    for content, message in (
        (data[: len(data) // 2], "damaged or cut off"),
        (data[: len(data) // 2] + flipped + data[len(data) // 2 + 300 :], "damaged or cut off"),
        (b"\x80\x04K\x01.", f"is not an hsmmasr {kind}"),
        ((FIXTURES / f"version1.{'graph' if kind == 'model' else 'model'}").read_bytes(), "but an hsmmasr"),
        (rewritten(source, path, "header.json", newer).read_bytes(), "version 99.*upgrade hsmmasr"),
    ):
        path.write_bytes(content)
        with pytest.raises(hsmmasr.HsmmasrError, match=f"file: .*{message}"):
            load(path)


def test_a_graph_for_another_model_is_refused(model):
    with pytest.raises(hsmmasr.HsmmasrError, match=r"version1\.graph: the graph was built for another model"):
        hsmmasr.Recognizer(model, FIXTURES / "version1.graph")


def capped(*arguments, before="", **options):
    """The command in a process of its own, with at most a minute of CPU time and 3 GB of data."""
    limits = (
        "import resource; resource.setrlimit(resource.RLIMIT_DATA, (3 << 30,) * 2); "
        "resource.setrlimit(resource.RLIMIT_CPU, (60, 60))"
    )
    script = f"{limits}\nimport sys\n{before}\nfrom hsmmasr.cli import main\nsys.exit(main())"
    return subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True, **options
    )


DOUBLING = (
    "public <r0> = <r1> <r1>;" + "".join(f"<r{k}> = <r{k + 1}> <r{k + 1}>;" for k in range(1, 40)) + "<r40> = one;"
)
PAST_LIMITS = {
    "expansion": ("--grammar", lambda: DOUBLING.encode(), "the rule <r0> expands beyond the limit"),
    "ambiguity": (
        "--grammar",
        lambda: b"public <s> = (one | two)* one" + b" (one | two)" * 40 + b";",
        "the rule <s> is too large",
    ),
    "order": ("--lm", lambda: ("\\data\\\n" + "".join(f"ngram {k}=0\n" for k in range(1, 99))).encode(), "at most 20"),
    "unpacked size": ("--lm", lambda: gzip.compress((b" " * 1023 + b"\n") * 2**14) * 80, "limit of 1 GB"),
    "line length": ("--words", lambda: gzip.compress(b"a" * 2**25), "line 1: is longer than the limit"),
}


@posix_only
@pytest.mark.parametrize("limit", PAST_LIMITS)
def test_past_a_limit_comes_a_clear_refusal(limit, tmp_path):
    flag, content, message = PAST_LIMITS[limit]
    (tmp_path / "input").write_bytes(content())
    done = capped("graph", "-m", FIXTURES / "version1.model", "-o", tmp_path / "graph", flag, tmp_path / "input")
    assert done.returncode == 2 and message in done.stderr


def test_limits_on_audio_length_and_graph_size(model, prompts, monkeypatch):
    monkeypatch.setattr("hsmmasr.graph.compile.MAX_ARCS", 1000)
    with pytest.raises(hsmmasr.HsmmasrError, match="more than the limit of 1,000"):
        hsmmasr.build_graph(model)
    monkeypatch.setattr("hsmmasr.formats.audio.MAX_HOURS", 0)
    with pytest.raises(hsmmasr.HsmmasrError, match="longer than the limit"):
        hsmmasr.track_pitch(prompts / "vm-newpassword.wav")


@posix_only
def test_all_but_building_a_graph_works_without_pynini(corpus, model_path, graph_path, prompts, tmp_path):
    absent, audio = "sys.modules['pynini'] = sys.modules['pywrapfst'] = None", prompts / "vm-star-cancel.wav"
    trained = capped("train", corpus, "-o", tmp_path / "model", *QUICK, before=absent)
    assert trained.returncode == 0 and "not tuned" in trained.stderr
    assert capped("align", audio, "-m", model_path, "-o", tmp_path, before=absent).returncode == 0
    assert "press star" in capped("recognize", audio, "-m", model_path, "--graph", graph_path, before=absent).stdout
    assert "conda install -c conda-forge pynini" in capped("recognize", audio, "-m", model_path, before=absent).stderr


@posix_only
def test_an_install_with_nowhere_to_cache_works(tmp_path):
    """Root may write anywhere, so a file stands in the way of each folder instead."""
    package = shutil.copytree(
        Path(hsmmasr.__file__).parent, tmp_path / "hsmmasr", ignore=shutil.ignore_patterns("__pycache__", "sample")
    )
    for blocked in (tmp_path / "home", *(path.with_name("__pycache__") for path in package.rglob("__init__.py"))):
        blocked.write_text("")
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name} | {
        "HOME": str(tmp_path / "home")
    }
    files = "-m", FIXTURES / "version1.model", "--graph", FIXTURES / "version1.graph"
    done = capped("recognize", FIXTURES / "prompt.flac", *files, cwd=tmp_path, env=environment)
    assert done.returncode == 0 and "Compiling" in done.stderr and not list(tmp_path.rglob("*.nbi"))
