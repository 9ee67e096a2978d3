"""Interrupted training, damaged files, limits, and poor surroundings."""

import gzip
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hsmmasr
from tests.support.fixture_files import FIXTURES
from tests.support.input_files import rewrite_archive

QUICK = (
    "--set",
    "training.small_minutes=0",
    "--set",
    "mixture.components=2",
    "--set",
    "training.monophone_passes=3",
)
posix_only = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and limits")


def newer(data):
    return json.dumps(json.loads(data) | {"version": 99}).encode()


@pytest.mark.parametrize("kind", ["model", "graph"])
def test_damaged_and_foreign_files_are_refused(kind, tmp_path):
    source, load, path = (
        FIXTURES / f"version1.{kind}",
        getattr(hsmmasr, f"load_{kind}"),
        tmp_path / "file",
    )
    data = source.read_bytes()
    flipped = bytes(byte ^ 0xFF for byte in data[len(data) // 2 :][:300])
    for content, message in (
        (data[: len(data) // 2], "damaged or cut off"),
        (data[: len(data) // 2] + flipped + data[len(data) // 2 + 300 :], "damaged or cut off"),
        (b"\x80\x04K\x01.", f"is not an hsmmasr {kind}"),
        (
            (FIXTURES / f"version1.{'graph' if kind == 'model' else 'model'}").read_bytes(),
            "but an hsmmasr",
        ),
        (
            rewrite_archive(source, path, "header.json", newer).read_bytes(),
            "version 99.*upgrade hsmmasr",
        ),
    ):
        path.write_bytes(content)
        with pytest.raises(hsmmasr.HsmmasrError, match=f"file: .*{message}"):
            load(path)


def test_a_graph_for_another_model_is_refused(model):
    with pytest.raises(
        hsmmasr.HsmmasrError, match=r"version1\.graph: the graph was built for another model"
    ):
        hsmmasr.Recognizer(model, FIXTURES / "version1.graph")


def capped(*arguments, before="", **options):
    """The command in a process of its own, with at most a minute of CPU time and 3 GB of data."""
    limits = (
        "import resource; resource.setrlimit(resource.RLIMIT_DATA, (3 << 30,) * 2); "
        "resource.setrlimit(resource.RLIMIT_CPU, (60, 60))"
    )
    script = f"{limits}\nimport sys\n{before}\nfrom hsmmasr.cli import main\nsys.exit(main())"
    return subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)],
        capture_output=True,
        text=True,
        **options,
    )


DOUBLING = (
    "public <r0> = <r1> <r1>;"
    + "".join(f"<r{k}> = <r{k + 1}> <r{k + 1}>;" for k in range(1, 40))
    + "<r40> = one;"
)
PAST_LIMITS = {
    "expansion": ("--grammar", lambda: DOUBLING.encode(), "the rule <r0> expands beyond the limit"),
    "ambiguity": (
        "--grammar",
        lambda: b"public <s> = (one | two)* one" + b" (one | two)" * 40 + b";",
        "the rule <s> is too large",
    ),
    "order": (
        "--lm",
        lambda: ("\\data\\\n" + "".join(f"ngram {k}=0\n" for k in range(1, 99))).encode(),
        "at most 20",
    ),
    "unpacked size": (
        "--lm",
        lambda: gzip.compress((b" " * 1023 + b"\n") * 2**14) * 80,
        "limit of 1 GB",
    ),
    "line length": (
        "--words",
        lambda: gzip.compress(b"a" * 2**25),
        "line 1: is longer than the limit",
    ),
}


@posix_only
@pytest.mark.parametrize("limit", PAST_LIMITS)
def test_past_a_limit_comes_a_clear_refusal(limit, tmp_path):
    flag, content, message = PAST_LIMITS[limit]
    (tmp_path / "input").write_bytes(content())
    done = capped(
        "graph",
        "-m",
        FIXTURES / "version1.model",
        "-o",
        tmp_path / "graph",
        flag,
        tmp_path / "input",
    )
    assert done.returncode == 2 and message in done.stderr


def test_limits_on_audio_length_and_graph_size(model, prompts, monkeypatch):
    monkeypatch.setattr("hsmmasr.graph.compile.MAX_ARCS", 1000)
    with pytest.raises(hsmmasr.HsmmasrError, match="more than the limit of 1,000"):
        hsmmasr.build_graph(model)
    monkeypatch.setattr("hsmmasr.formats.audio.files.MAX_HOURS", 0)
    with pytest.raises(hsmmasr.HsmmasrError, match="longer than the limit"):
        hsmmasr.track_pitch(prompts / "vm-newpassword.wav")


@posix_only
def test_all_but_building_a_graph_works_without_openfst(
    tiny_corpus, model_path, graph_path, prompts, tmp_path
):
    absent, audio = (
        "sys.modules['kaldifst'] = sys.modules['pywrapfst'] = None",
        prompts / "vm-star-cancel.wav",
    )
    trained = capped("train", tiny_corpus, "-o", tmp_path / "model", *QUICK, before=absent)
    assert trained.returncode == 0 and "not tuned" in trained.stderr
    assert capped("align", audio, "-m", model_path, "-o", tmp_path, before=absent).returncode == 0
    assert (
        "press star"
        in capped("recognize", audio, "-m", model_path, "--graph", graph_path, before=absent).stdout
    )
    assert (
        "pip install kaldifst" in capped("recognize", audio, "-m", model_path, before=absent).stderr
    )


@posix_only
def test_an_install_with_nowhere_to_cache_works(tmp_path):
    """Root may write anywhere, so a file stands in the way of each folder instead."""
    package = shutil.copytree(
        Path(hsmmasr.__file__).parent,
        tmp_path / "hsmmasr",
        ignore=shutil.ignore_patterns("__pycache__", "sample"),
    )
    for blocked in (
        tmp_path / "home",
        *(path.with_name("__pycache__") for path in package.rglob("__init__.py")),
    ):
        blocked.write_text("")
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name} | {
        "HOME": str(tmp_path / "home")
    }
    files = "-m", FIXTURES / "version1.model", "--graph", FIXTURES / "version1.graph"
    done = capped("recognize", FIXTURES / "prompt.flac", *files, cwd=tmp_path, env=environment)
    assert done.returncode == 0 and "Compiling" in done.stderr and not list(tmp_path.rglob("*.nbi"))
