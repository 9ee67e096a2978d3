"""No command destroys an input or a person's edits, and none loses the results that were done."""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.cli import make_parser
from hsmmasr.inference.pipeline import Pipeline
from tests.conftest import run

FIXTURES = Path(__file__).parents[1] / "fixtures"
TEXT = "press star to cancel"
MODEL = ["-m", "my.model", "--graph", "my.graph"]
CORPUS = ["corpus/talk.flac", "corpus/talk.txt"]
KALDI = ["kaldi/wav.scp", "kaldi/text", "corpus/talk.flac"]

# For each way of writing a file: the command up to its output, and the inputs that it has.
WRITING_COMMANDS = [
    (["recognize", "corpus/talk.flac", *MODEL, "-o"], [*CORPUS, "my.model", "my.graph"]),
    (
        ["recognize", "corpus", "-m", "my.model", "--lm", "my.arpa", "--lexicon", "my.dic", "-o"],
        ["my.arpa", "my.dic"],
    ),
    (
        ["recognize", "corpus", "--grammar", "my.gram", "--format", "eaf", "-o"],
        [*CORPUS, "my.gram"],
    ),
    (["recognize", "kaldi", "--words", "words.txt", "-o"], [*KALDI, "words.txt"]),
    (["recognize", "list.csv", "-o"], ["list.csv", *CORPUS]),
    (
        ["search", "corpus", *MODEL, "--keywords", "words.txt", "-o"],
        [*CORPUS, "words.txt", "my.model", "my.graph"],
    ),
    (["search", "corpus", *MODEL, "--save-index"], [*CORPUS, "my.model", "my.graph"]),
    (["search", "my.index", "--for", "star", "-o"], ["my.index"]),
    (
        ["align", "corpus", "-m", "my.model", "--lexicon", "my.dic", "-o"],
        [*CORPUS, "my.model", "my.dic"],
    ),
    (["align", "corpus/talk.flac", "talk.lab", "-o"], ["talk.lab", "corpus/talk.flac"]),
    (
        ["train", "corpus", "--lexicon", "my.dic", "--lm", "my.arpa", "-o"],
        [*CORPUS, "my.dic", "my.arpa"],
    ),
    (
        ["train", "corpus", "--dev", "kaldi", "--text", "words.txt", "--config", "my.toml", "-o"],
        [*KALDI, "words.txt", "my.toml"],
    ),
    (["adapt", "corpus", *MODEL, "-o"], [*CORPUS, "my.model", "my.graph"]),
    (["tune", "kaldi", *MODEL, "-o"], [*KALDI, "my.graph"]),
    (["sweep", "corpus", *MODEL, "-o"], [*CORPUS, "my.model", "my.graph"]),
    (["sweep", "corpus", *MODEL, "--plot"], [*CORPUS, "my.model", "my.graph"]),
    (
        ["graph", "-m", "my.model", "--lm", "my.arpa", "--lexicon", "my.dic", "-o"],
        ["my.model", "my.arpa", "my.dic"],
    ),
    (["lm", "words.txt", "corpus", "--test", "talk.lab", "-o"], ["words.txt", *CORPUS, "talk.lab"]),
    (
        ["validate", "corpus", "--lexicon", "my.dic", "-m", "my.model", "--guesses"],
        [*CORPUS, "my.dic", "my.model"],
    ),
    (
        ["pitch", "-m", "my.model", "--text-file", "talk.lab", "--audio", "corpus/talk.flac", "-o"],
        [*CORPUS, "talk.lab", "my.model"],
    ),
    (["pitch", "-m", "my.model", "--text-file", "talk.lab", "--plot"], ["talk.lab", "my.model"]),
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = {
        "corpus/talk.txt": TEXT,
        "talk.lab": TEXT,
        "words.txt": "press\nstar",
        "my.dic": "star S T AA R",
        "my.arpa": "\\data\\\nngram 1=3\n\\1-grams:\n-99 <s>\n-0.3 </s>\n-0.3 star\n\\end\\",
        "my.gram": "public <s> = star;",
        "my.toml": "[training]\nseed = 1",
        "kaldi/wav.scp": "talk corpus/talk.flac",
        "kaldi/text": f"talk {TEXT}",
        "list.csv": f"path,text\ncorpus/talk.flac,{TEXT}",
    }
    for name, text in texts.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text + "\n")
    shutil.copy(FIXTURES / "prompt.flac", "corpus/talk.flac")
    for kind, name in (("model", "version2"), ("graph", "version2"), ("index", "index1")):
        shutil.copy(FIXTURES / f"{name}.{kind}", f"my.{kind}")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def add_recording(path):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    shutil.copy("corpus/talk.flac", path)
    Path(path).with_suffix(".txt").write_text(TEXT)


@pytest.mark.parametrize(
    ("command", "target"),
    [(command, target) for command, inputs in WRITING_COMMANDS for target in inputs],
    ids=lambda value: value if isinstance(value, str) else f"{value[0]} {value[-1]}",
)
def test_an_output_aimed_at_an_input_is_refused(command, target):
    before = contents()
    done = run(*command, target)
    assert done.status == 2
    assert Path(target).name in done.err
    assert "would be replaced" in done.err or "is not a writable folder" in done.err
    assert contents() == before


def test_that_covers_every_command_with_an_output():
    commands = next(
        action
        for action in make_parser()._actions
        if isinstance(action, argparse._SubParsersAction)
    )
    writing = {
        name
        for name, parser in commands.choices.items()
        if {"output", "guesses", "save_index"} & {action.dest for action in parser._actions}
    }
    assert writing - {command[0] for command, _ in WRITING_COMMANDS} == {
        "demo"
    }  # It has no inputs.


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_known_under_another_name(link):
    link(Path("corpus/talk.flac").absolute(), "other.txt")
    assert "is an input" in run("recognize", "corpus/talk.flac", *MODEL, "-o", "other.txt").err


def test_tuning_in_place_keeps_the_old_model():
    assert run("tune", "corpus", *MODEL).status == 0
    assert Path("my.model.bak").read_bytes() == (FIXTURES / "version2.model").read_bytes()


@pytest.mark.parametrize(
    ("command", "output"),
    [
        (["recognize", "corpus", *MODEL, "--format", "eaf", "-o", "drafts"], "drafts/talk.eaf"),
        (["recognize", "corpus", *MODEL, "--format", "srt", "-o", "corpus"], "corpus/talk.srt"),
        (["recognize", "corpus", *MODEL, "-o", "corpus/heard.txt"], "corpus/heard.txt"),
        (["align", "corpus", "-m", "my.model", "-o", "corpus"], "corpus/talk.TextGrid"),
        (["search", "my.index", "--for", "star", "-o", "hits.csv"], "hits.csv"),
        (["lm", "corpus", "-o", "new.arpa"], "new.arpa"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_a_rerun_replaces_our_own_output_and_keeps_corrections(command, output):
    run(*command)
    first = contents()
    assert run(*command).status == 0
    assert contents() == first

    for backup in (f"{output}.bak", f"{output}.2.bak"):
        corrected = Path(output).read_text().replace("star", backup)
        Path(output).write_text(corrected)
        done = run(*command)
        assert done.status == 0
        assert Path(backup).name in done.err
        assert Path(backup).read_text() == corrected


def test_our_own_output_is_replaced_by_other_results_without_a_backup():
    run("recognize", "corpus", *MODEL, "-o", "heard.txt")
    run("recognize", "corpus", *MODEL, "--format", "trn", "-o", "heard.txt")
    assert [path.name for path in Path().glob("heard*")] == ["heard.txt"]


def test_a_draft_that_the_ledger_lacks_is_backed_up_and_not_refused(monkeypatch):
    command = "recognize", "corpus/talk.flac", *MODEL, "-o", "corpus/talk.TextGrid"
    run(*command)
    monkeypatch.setattr("hsmmasr.formats.ledger.ledger_path", lambda: Path("my.model/unusable"))
    assert run(*command, "--ipa").status == 0
    assert Path("corpus/talk.TextGrid.bak").exists()


def test_someones_textgrid_beside_the_recording_is_refused():
    Path("corpus/talk.TextGrid").write_text('File type = "ooTextFile"\nname = "vowels"\n')
    done = run("align", "corpus/talk.flac", "-m", "my.model", "-o", "corpus")
    assert done.status == 2
    assert "folder with -o" in done.err


def test_a_model_saved_from_python_keeps_a_file_of_another_kind():
    hsmmasr.save_model(hsmmasr.load_model("my.model"), "words.txt")
    assert Path("words.txt.bak").read_text() == "press\nstar\n"


def test_names_that_differ_by_case_get_files_that_differ_by_more():
    add_recording("two/ann/Take.flac")
    add_recording("two/bob/take.flac")
    run("align", "two", "-m", "my.model", "-o", "aligned")
    run("recognize", "two", *MODEL, "--format", "vtt", "-o", "drafts", "--lattices", "drafts")

    assert sorted(path.name for path in Path("aligned").glob("*.TextGrid")) == [
        "Take.TextGrid",
        "take 2.TextGrid",
    ]
    assert len({path.name.lower() for path in Path("drafts").iterdir()}) == 4


@pytest.mark.parametrize("name", ["heard.txt", "heard.eaf"])
def test_a_file_that_is_held_open_does_not_cost_the_results(name, monkeypatch):
    Path(name).write_text("open in another program")

    def locking(move):
        def locked_move(source, target):
            if name in (Path(source).name, Path(target).name):
                raise PermissionError(13, "The file is being used by another process")
            move(source, target)

        return locked_move

    monkeypatch.setattr(os, "replace", locking(os.replace))
    monkeypatch.setattr(os, "rename", locking(os.rename))
    done = run("recognize", "corpus", *MODEL, "-o", name)

    elsewhere = name.replace(".", " 2.")
    assert done.status == 0
    assert elsewhere in done.err
    assert TEXT in Path(elsewhere).read_text()


def test_the_suffix_chooses_the_format():
    for name in ("a.JSON", "a.ctm", "a.trn"):
        run("recognize", "corpus", *MODEL, "-o", name)
    run("align", "corpus", "-m", "my.model", "-o", "aligned.json")
    run("sweep", "corpus", *MODEL, "-o", "sweep.json")

    assert json.loads(Path("a.JSON").read_text())["text"] == TEXT
    assert Path("a.ctm").read_text().split()[:2] == ["talk", "1"]
    assert Path("a.trn").read_text() == f"{TEXT} (talk)\n"
    assert json.loads(Path("aligned.json").read_text())["states"]
    assert json.loads(Path("sweep.json").read_text())[0]["errors"] == 0


@pytest.mark.parametrize(
    "command",
    [["recognize", "-o", "done.txt"], ["search", "--for", "star", "-o", "done.txt"]],
    ids=lambda value: value[0],
)
def test_ctrl_c_keeps_the_results_that_were_done(command, monkeypatch):
    for name in "abc":
        add_recording(f"three/{name}.flac")
    decode = Pipeline.decode

    def interrupted(self, scores):
        if scores.recording.utterance.id == "c":
            raise KeyboardInterrupt
        return decode(self, scores)

    monkeypatch.setattr(Pipeline, "decode", interrupted)
    assert run(command[0], "three", *MODEL, "--jobs", 1, *command[1:]).status == 130
    assert ["star" in line for line in Path("done.txt").read_text().splitlines()] == [True, True]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without telling it")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_live_results_reach_the_file_as_they_come_and_when_the_run_is_ended(name):
    samples, rate = soundfile.read("corpus/talk.flac", dtype="int16")
    pause = np.random.default_rng(0).integers(-3, 4, 2 * rate).astype(np.int16)
    command = [
        sys.executable,
        "-m",
        "hsmmasr",
        "recognize",
        "-",
        "--rate",
        str(rate),
        *MODEL,
        "-o",
        "live.txt",
    ]

    def heed_the_signal():  # The tests may run under nohup.
        signal.signal(getattr(signal, name), signal.SIG_DFL)

    with subprocess.Popen(command, stdin=subprocess.PIPE, preexec_fn=heed_the_signal) as process:
        process.stdin.write(np.concatenate([pause, samples, pause]).tobytes())
        process.stdin.flush()
        while process.poll() is None and not Path("live.txt").exists():
            time.sleep(0.05)
        process.send_signal(getattr(signal, name))
        status = process.wait()

    assert status in (0, 128 + getattr(signal, name))
    assert "star" in Path("live.txt").read_text()


def test_wildcards_are_expanded_as_a_shell_would():
    add_recording("corpus/take [1].flac")
    assert len(run("recognize", "corpus/*.flac", *MODEL).out.splitlines()) == 2
    assert (
        len(
            run(
                "recognize", "corpus/take [1]*.flac", "-m", "*.model", "--graph", "my.graph"
            ).out.splitlines()
        )
        == 1
    )
    assert "matches 2 files" in run("align", "corpus/*.flac").err
    assert "no such file" in run("recognize", "*.mp3", *MODEL).err
