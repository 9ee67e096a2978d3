"""Damaged files, inputs past the limits, and installations that lack OpenFst or a cache."""

import gzip
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hsmmasr
from tests.support.command_line import QUICK_TRAINING, linux_only
from tests.support.fixture_files import FIXTURES, PROMPT
from tests.support.input_files import rewrite_archive

MODEL = FIXTURES / "version1.model"
GRAPH = FIXTURES / "version1.graph"

# A command that fails to refuse an input must not take the machine with it, so it gets 3 GB of
# data and a minute of CPU time.
LIMITED_SCRIPT = """
import resource
import sys

resource.setrlimit(resource.RLIMIT_DATA, (3 << 30, 3 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for name in {hidden_modules!r}:
    sys.modules[name] = None  # Importing it now fails.

from hsmmasr.cli import main

sys.exit(main())
"""


def run_limited(*arguments, hidden_modules=(), **options):
    """Run a command in a process with limited resources. The options go to `subprocess.run`."""
    script = LIMITED_SCRIPT.format(hidden_modules=hidden_modules)
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


# Damaged and foreign files

for_models_and_graphs = pytest.mark.parametrize("kind", ["model", "graph"])


def assert_loading_is_refused(kind, path, message):
    """Check that loading `path` as a model or a graph raises an error that names the file."""
    load = getattr(hsmmasr, f"load_{kind}")
    with pytest.raises(hsmmasr.HsmmasrError, match=f"{path.name}: .*{message}"):
        load(path)


@for_models_and_graphs
def test_a_file_that_is_cut_off_is_refused(kind, tmp_path):
    data = (FIXTURES / f"version1.{kind}").read_bytes()
    path = tmp_path / "file"
    path.write_bytes(data[: len(data) // 2])

    assert_loading_is_refused(kind, path, "damaged or cut off")


@for_models_and_graphs
def test_a_file_with_flipped_bits_is_refused(kind, tmp_path):
    data = bytearray((FIXTURES / f"version1.{kind}").read_bytes())
    middle = len(data) // 2
    for position in range(middle, middle + 300):
        data[position] ^= 0xFF
    path = tmp_path / "file"
    path.write_bytes(data)

    assert_loading_is_refused(kind, path, "damaged or cut off")


@for_models_and_graphs
def test_a_pickle_is_refused(kind, tmp_path):
    path = tmp_path / "file"
    path.write_bytes(b"\x80\x04K\x01.")  # The number 1, pickled.

    assert_loading_is_refused(kind, path, f"is not an hsmmasr {kind}")


@pytest.mark.parametrize(("kind", "source"), [("model", GRAPH), ("graph", MODEL)])
def test_a_file_of_the_other_kind_is_refused(kind, source, tmp_path):
    path = tmp_path / "file"
    shutil.copy(source, path)

    assert_loading_is_refused(kind, path, "but an hsmmasr")


@for_models_and_graphs
def test_a_file_from_a_later_release_is_refused(kind, tmp_path):
    def raise_version(header):
        return json.dumps(json.loads(header) | {"version": 99}).encode()

    path = tmp_path / "file"
    rewrite_archive(FIXTURES / f"version1.{kind}", path, "header.json", raise_version)

    assert_loading_is_refused(kind, path, "version 99.*upgrade hsmmasr")


def test_a_graph_for_another_model_is_refused(model):
    message = r"version1\.graph: the graph was built for another model"
    with pytest.raises(hsmmasr.HsmmasrError, match=message):
        hsmmasr.Recognizer(model, GRAPH)


# Limits


def doubling_grammar():
    """Return a grammar in which each rule is the next one twice, so that it has 2^40 words."""
    rules = [f"<r{level}> = <r{level + 1}> <r{level + 1}>;" for level in range(40)]
    return ("public " + "".join(rules) + "<r40> = one;").encode()


def ambiguous_grammar():
    """Return a grammar whose deterministic automaton has to remember the last 41 words."""
    return b"public <s> = (one | two)* one" + b" (one | two)" * 40 + b";"


def arpa_of_order_98():
    counts = [f"ngram {order}=0\n" for order in range(1, 99)]
    return ("\\data\\\n" + "".join(counts)).encode()


def gzip_of_over_a_gigabyte():
    """Return 80 gzip members, each of which unpacks to 16 MB of blank lines."""
    line = b" " * 1023 + b"\n"
    return gzip.compress(line * 2**14) * 80


def gzip_of_one_long_line():
    return gzip.compress(b"a" * 2**25)


@linux_only
@pytest.mark.parametrize(
    ("flag", "make_contents", "message"),
    [
        ("--grammar", doubling_grammar, "the rule <r0> expands beyond the limit"),
        ("--grammar", ambiguous_grammar, "the rule <s> is too large"),
        ("--lm", arpa_of_order_98, "at most 20"),
        ("--lm", gzip_of_over_a_gigabyte, "limit of 1 GB"),
        ("--words", gzip_of_one_long_line, "line 1: is longer than the limit"),
    ],
    ids=["expansion", "ambiguity", "order", "unpacked size", "line length"],
)
def test_an_input_past_a_limit_is_refused(flag, make_contents, message, tmp_path):
    path = tmp_path / "input"
    path.write_bytes(make_contents())

    process = run_limited("graph", "-m", MODEL, "-o", tmp_path / "graph", flag, path)

    assert process.returncode == 2
    assert message in process.stderr


def test_a_graph_with_too_many_arcs_is_refused(model, monkeypatch):
    monkeypatch.setattr("hsmmasr.graph.compile.MAX_ARCS", 1000)

    with pytest.raises(hsmmasr.HsmmasrError, match="more than the limit of 1,000"):
        hsmmasr.build_graph(model)


def test_a_recording_that_is_too_long_is_refused(prompts, monkeypatch):
    monkeypatch.setattr("hsmmasr.formats.audio.files.MAX_HOURS", 0)

    with pytest.raises(hsmmasr.HsmmasrError, match="longer than the limit"):
        hsmmasr.track_pitch(prompts / "vm-newpassword.wav")


# Installations that lack something


def run_without_openfst(*arguments):
    return run_limited(*arguments, hidden_modules=("kaldifst", "pywrapfst"))


@linux_only
def test_training_without_openfst_leaves_out_the_tuning(tiny_corpus, tmp_path):
    process = run_without_openfst("train", tiny_corpus, "-o", tmp_path / "model", *QUICK_TRAINING)

    assert process.returncode == 0
    assert "not tuned" in process.stderr


@linux_only
def test_alignment_needs_no_openfst(model_path, prompts, tmp_path):
    audio = prompts / "vm-star-cancel.wav"

    process = run_without_openfst("align", audio, "-m", model_path, "-o", tmp_path)

    assert process.returncode == 0


@linux_only
def test_recognition_with_a_saved_graph_needs_no_openfst(model_path, graph_path, prompts):
    audio = prompts / "vm-star-cancel.wav"

    process = run_without_openfst("recognize", audio, "-m", model_path, "--graph", graph_path)

    assert "press star" in process.stdout


@linux_only
def test_building_a_graph_without_openfst_says_what_to_install(model_path, prompts):
    process = run_without_openfst("recognize", prompts / "vm-star-cancel.wav", "-m", model_path)

    assert "pip install kaldifst" in process.stderr


@linux_only
def test_an_installation_with_nowhere_to_cache_works(tmp_path):
    package = tmp_path / "hsmmasr"
    left_out = shutil.ignore_patterns("__pycache__", "sample")
    shutil.copytree(Path(hsmmasr.__file__).parent, package, ignore=left_out)

    # Permissions do not stop root, so a file stands in the way of each folder for caches instead.
    home = tmp_path / "home"
    home.touch()
    for path in list(package.rglob("__init__.py")):
        path.with_name("__pycache__").touch()
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment["HOME"] = str(home)

    command = ["recognize", PROMPT, "-m", MODEL, "--graph", GRAPH]
    process = run_limited(*command, cwd=tmp_path, env=environment)

    assert process.returncode == 0
    assert "Compiling" in process.stderr
    assert list(tmp_path.rglob("*.nbi")) == []  # These would be the indexes of Numba's cache.
