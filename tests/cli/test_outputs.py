"""No command destroys an input or a person's edits, and none loses the results that were done.

Each test runs in a folder of its own, which the fixture `users_files` fills with inputs.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.cli import make_parser
from hsmmasr.inference.pipeline import Pipeline
from tests.support.command_line import arguments_by_command, run, run_successfully
from tests.support.fixture_files import FIXTURES, PROMPT, PROMPT_TEXT
from tests.support.sample_corpus import SAMPLE

MODEL_OPTIONS = ["-m", "my.model", "--graph", "my.graph"]

TEXT_FILES = {
    "corpus/talk.txt": PROMPT_TEXT,
    "talk.lab": PROMPT_TEXT,
    "words.txt": "press\nstar",
    "my.dic": "star S T AA R",
    "my.arpa": "\\data\\\nngram 1=3\n\\1-grams:\n-99 <s>\n-0.3 </s>\n-0.3 star\n\\end\\",
    "my.gram": "public <s> = star;",
    "voices.rttm": "SPEAKER talk 1 0.1 1.0 <NA> <NA> Ann <NA> <NA>",
    "my.toml": "[training]\nseed = 1",
    "kaldi/wav.scp": "talk corpus/talk.flac",
    "kaldi/text": f"talk {PROMPT_TEXT}",
    "list.csv": f"path,text\ncorpus/talk.flac,{PROMPT_TEXT}",
}
COPIED_FILES = {
    "corpus/talk.flac": PROMPT,
    "noise/hum.flac": PROMPT,
    "talk.flac": PROMPT,
    "my.model": FIXTURES / "version2.model",
    "my.graph": FIXTURES / "version2.graph",
    "my.index": FIXTURES / "index1.index",
}


@pytest.fixture(autouse=True)
def users_files(tmp_path, monkeypatch):
    """Move to a new folder that holds one input of every kind."""
    monkeypatch.chdir(tmp_path)
    for name in TEXT_FILES | COPIED_FILES:
        Path(name).parent.mkdir(exist_ok=True)
    for name, text in TEXT_FILES.items():
        Path(name).write_text(text + "\n")
    for name, source in COPIED_FILES.items():
        shutil.copy(source, name)


def snapshot():
    """Return the contents of every file under the current folder, by path."""
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def add_recording(name):
    """Put a copy of the prompt at this path, with its transcript beside it."""
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(PROMPT, path)
    path.with_suffix(".txt").write_text(PROMPT_TEXT)


# Outputs that are aimed at inputs

CORPUS_FILES = "corpus/talk.flac corpus/talk.txt"
KALDI_FILES = "kaldi/wav.scp kaldi/text corpus/talk.flac"
MODEL_FILES = "my.model my.graph"

# From a command line that ends in the flag of an output, to the inputs at which that is aimed.
INPUTS_OF_COMMANDS = {
    "recognize corpus/talk.flac -m my.model --graph my.graph -o": f"{CORPUS_FILES} {MODEL_FILES}",
    "recognize corpus -m my.model --lm my.arpa --lexicon my.dic -o": "my.arpa my.dic",
    "recognize corpus --grammar my.gram --format eaf -o": f"{CORPUS_FILES} my.gram",
    "recognize kaldi --words words.txt -o": f"{KALDI_FILES} words.txt",
    "recognize corpus --add-words words.txt -o": "words.txt",
    "recognize corpus --voices voices.rttm -o": "voices.rttm talk.flac",
    "diarize corpus --voices voices.rttm -o": f"{CORPUS_FILES} voices.rttm talk.flac",
    "diarize corpus/talk.flac --format eaf -o": CORPUS_FILES,
    "recognize list.csv -o": f"list.csv {CORPUS_FILES}",
    "search corpus -m my.model --graph my.graph --keywords words.txt -o": (
        f"{CORPUS_FILES} {MODEL_FILES} words.txt"
    ),
    "search corpus -m my.model --graph my.graph --save-index": f"{CORPUS_FILES} {MODEL_FILES}",
    "search corpus -m my.model --lm my.arpa --lexicon my.dic --save-index": "my.arpa my.dic",
    "search corpus -m my.model --grammar my.gram --for star -o": "my.gram",
    "search corpus -m my.model --words words.txt --for star -o": "words.txt",
    "search corpus -m my.model --add-words words.txt --for star -o": "words.txt",
    "search my.index --for star -o": "my.index",
    "align corpus -m my.model --lexicon my.dic -o": f"{CORPUS_FILES} my.model my.dic",
    "align corpus --phone-map words.txt -o": "words.txt",
    "align list.csv -o": "list.csv",
    "align corpus/talk.flac talk.lab -o": "talk.lab corpus/talk.flac",
    "train corpus --lexicon my.dic --lm my.arpa -o": f"{CORPUS_FILES} my.dic my.arpa",
    "train corpus --dev kaldi --text words.txt --config my.toml -o": (
        f"{KALDI_FILES} words.txt my.toml"
    ),
    "train corpus --noise noise -o": "noise/hum.flac",
    "train corpus --encoder my.model -o": "my.model",
    "adapt corpus -m my.model --graph my.graph -o": f"{CORPUS_FILES} {MODEL_FILES}",
    "tune kaldi -m my.model --graph my.graph -o": f"{KALDI_FILES} my.graph",
    "tune corpus -m my.model --lm my.arpa --lexicon my.dic -o": "my.arpa my.dic",
    "tune corpus -m my.model --grammar my.gram -o": "my.gram",
    "tune corpus -m my.model --words words.txt -o": "words.txt",
    "tune corpus -m my.model --add-words words.txt -o": "words.txt",
    "sweep corpus -m my.model --add-words words.txt -o": "words.txt",
    "graph -m my.model --add-words words.txt -o": "words.txt",
    "sweep corpus -m my.model --graph my.graph -o": f"{CORPUS_FILES} {MODEL_FILES}",
    "sweep corpus -m my.model --graph my.graph --plot": f"{CORPUS_FILES} {MODEL_FILES}",
    "sweep corpus -m my.model --lm my.arpa --lexicon my.dic -o": "my.arpa my.dic",
    "sweep corpus -m my.model --grammar my.gram -o": "my.gram",
    "sweep corpus -m my.model --words words.txt -o": "words.txt",
    "graph -m my.model --lm my.arpa --lexicon my.dic -o": "my.model my.arpa my.dic",
    "graph -m my.model --grammar my.gram -o": "my.gram",
    "graph -m my.model --words words.txt -o": "words.txt",
    "lm words.txt corpus --test talk.lab -o": f"words.txt {CORPUS_FILES} talk.lab",
    "validate corpus --lexicon my.dic -m my.model --guesses": f"{CORPUS_FILES} my.dic my.model",
    "pitch -m my.model --text-file talk.lab --audio corpus/talk.flac -o": (
        f"{CORPUS_FILES} talk.lab my.model"
    ),
    "pitch -m my.model --text-file talk.lab --plot": "talk.lab my.model",
}
# The same for the outputs that are folders.
INPUTS_OF_FOLDER_COMMANDS = {
    "recognize corpus -m my.model --graph my.graph --lattices": f"{CORPUS_FILES} {MODEL_FILES}",
    "graph -m my.model --words words.txt -o new.graph --openfst": "my.model words.txt",
    "train corpus --lexicon my.dic -o new.model --work": f"{CORPUS_FILES} my.dic",
}


def command_target_pairs(inputs_of_commands):
    """Return a pair of a command line and a file's name for each input in one of those tables."""
    pairs = []
    for command, inputs in inputs_of_commands.items():
        pairs += [(command, target) for target in inputs.split()]
    return pairs


@pytest.mark.parametrize(("command", "target"), command_target_pairs(INPUTS_OF_COMMANDS))
def test_an_output_aimed_at_an_input_is_refused(command, target):
    before = snapshot()

    outcome = run(*command.split(), target)

    assert outcome.status == 2
    assert Path(target).name in outcome.err
    assert "would be replaced" in outcome.err or "is not a writable folder" in outcome.err
    assert snapshot() == before


@pytest.mark.parametrize(("command", "target"), command_target_pairs(INPUTS_OF_FOLDER_COMMANDS))
def test_an_output_folder_aimed_at_an_input_is_refused(command, target):
    before = snapshot()

    outcome = run(*command.split(), target)

    assert outcome.status == 2
    assert Path(target).name in outcome.err
    assert snapshot() == before


def arguments_that_name(target, arguments):
    """Return the names of the parsed arguments whose value is this file, or its folder."""
    names = set()
    for name, value in vars(arguments).items():
        values = value if isinstance(value, list) else [value]
        if Path(target) in values or Path(target).parent in values:
            names.add(name)
    return names


def test_those_cases_cover_every_path_of_every_command_with_an_output():
    """A new command, output or input fails here until it has a line in the tables above."""
    output_names = {"output", "plot", "guesses", "save_index", "lattices", "openfst", "work"}
    parser = make_parser()

    # A case covers the two arguments that name its target: an output and an input.
    covered = defaultdict(set)
    for command, target in command_target_pairs(INPUTS_OF_COMMANDS | INPUTS_OF_FOLDER_COMMANDS):
        arguments = parser.parse_args([*command.split(), target])
        covered[arguments.command] |= arguments_that_name(target, arguments)

    uncovered = set()
    for command_name, actions in arguments_by_command().items():
        path_names = {action.dest for action in actions if action.type is Path}
        if any(action.dest in output_names for action in actions):
            uncovered |= {(command_name, name) for name in path_names - covered[command_name]}

    # These have tests of their own below. `tune` may replace its model, and `demo` names no input.
    assert uncovered == {("tune", "model"), ("demo", "output")}


def test_tuning_in_place_keeps_the_old_model():
    run_successfully("tune", "corpus", *MODEL_OPTIONS)

    assert Path("my.model.bak").read_bytes() == (FIXTURES / "version2.model").read_bytes()


@pytest.fixture
def demo_sample(monkeypatch):
    """Point the demo at a copy of its sample in `sample`, cut short so that it trains quickly."""
    folder = Path("sample").absolute()
    shutil.copytree(SAMPLE, folder)
    monkeypatch.setattr("hsmmasr.cli.demo.SAMPLE", folder)

    for corpus, utterance_count in (("train", 10), ("test", 2)):
        for name in ("segments", "text"):
            path = folder / corpus / name
            lines = path.read_text().splitlines(keepends=True)
            path.write_text("".join(lines[:utterance_count]))


def test_the_demo_replaces_an_existing_model(demo_sample):
    old_model = hsmmasr.load_model("my.model")

    run_successfully("demo", "-o", "my.model")

    assert hsmmasr.load_model("my.model").graph_digest != old_model.graph_digest


@pytest.mark.parametrize(
    "name",
    [
        "lexicon.txt",
        "train/wav.scp",
        "train/segments",
        "train/text",
        "train/part00.opus",
        "test/wav.scp",
        "test/segments",
        "test/text",
        "test/part00.opus",
    ],
)
def test_the_demo_refuses_to_replace_one_of_its_own_inputs(name, demo_sample):
    target = Path("sample", name)
    before = snapshot()

    outcome = run("demo", "-o", target)

    assert outcome.status == 2
    assert target.name in outcome.err
    assert "would be replaced" in outcome.err
    assert snapshot() == before


@pytest.mark.parametrize("make_link", [os.link, os.symlink])
def test_an_input_is_known_under_another_name(make_link):
    make_link(Path("corpus/talk.flac").absolute(), "other.txt")

    outcome = run("recognize", "corpus/talk.flac", *MODEL_OPTIONS, "-o", "other.txt")

    assert "is an input" in outcome.err


def test_someones_textgrid_beside_the_recording_is_refused():
    Path("corpus/talk.TextGrid").write_text('File type = "ooTextFile"\nname = "vowels"\n')

    outcome = run("align", "corpus/talk.flac", "-m", "my.model", "-o", "corpus")

    assert outcome.status == 2
    assert "folder with -o" in outcome.err


# Other files that are in the way

# From the file that a command writes, to its command line.
RERUN_COMMANDS = {
    "drafts/talk.eaf": ["recognize", "corpus", *MODEL_OPTIONS, "--format", "eaf", "-o", "drafts"],
    "corpus/talk.srt": ["recognize", "corpus", *MODEL_OPTIONS, "--format", "srt", "-o", "corpus"],
    "corpus/results.txt": ["recognize", "corpus", *MODEL_OPTIONS, "-o", "corpus/results.txt"],
    "corpus/talk.TextGrid": ["align", "corpus", "-m", "my.model", "-o", "corpus"],
    "hits.csv": ["search", "my.index", "--for", "star", "-o", "hits.csv"],
    "new.arpa": ["lm", "corpus", "-o", "new.arpa"],
}


@pytest.mark.parametrize("output", RERUN_COMMANDS)
def test_a_rerun_replaces_our_own_output_and_keeps_corrections(output):
    command = RERUN_COMMANDS[output]
    run(*command)
    after_first_run = snapshot()

    run_successfully(*command)

    assert snapshot() == after_first_run

    # Each round of corrections gets a backup of its own.
    for backup in (f"{output}.bak", f"{output}.2.bak"):
        corrected_text = Path(output).read_text().replace("star", backup)
        Path(output).write_text(corrected_text)

        outcome = run_successfully(*command)

        assert Path(backup).name in outcome.err
        assert Path(backup).read_text() == corrected_text


def test_our_own_output_is_replaced_by_other_results_without_a_backup():
    run("recognize", "corpus", *MODEL_OPTIONS, "-o", "results.txt")

    run("recognize", "corpus", *MODEL_OPTIONS, "--format", "trn", "-o", "results.txt")

    assert [path.name for path in Path().glob("results*")] == ["results.txt"]


def test_a_draft_that_the_ledger_lacks_is_backed_up_and_not_refused(monkeypatch):
    command = ["recognize", "corpus/talk.flac", *MODEL_OPTIONS, "-o", "corpus/talk.TextGrid"]
    run(*command)
    monkeypatch.setattr("hsmmasr.formats.ledger.ledger_path", lambda: Path("my.model/unusable"))

    run_successfully(*command, "--ipa")

    assert Path("corpus/talk.TextGrid.bak").exists()


def test_a_model_saved_from_python_keeps_a_file_of_another_kind():
    hsmmasr.save_model(hsmmasr.load_model("my.model"), "words.txt")

    assert Path("words.txt.bak").read_text() == "press\nstar\n"


@pytest.mark.parametrize(
    ("name", "new_name"), [("results.txt", "results 2.txt"), ("results.eaf", "results 2.eaf")]
)
def test_a_file_that_is_held_open_does_not_cost_the_results(name, new_name, monkeypatch):
    """On Windows a file that another program holds open can be neither moved nor replaced."""

    def with_lock(move):
        def move_unless_locked(source, target):
            if name in (Path(source).name, Path(target).name):
                raise PermissionError(13, "The file is being used by another process")
            move(source, target)

        return move_unless_locked

    Path(name).write_text("open in another program")
    monkeypatch.setattr(os, "replace", with_lock(os.replace))
    monkeypatch.setattr(os, "rename", with_lock(os.rename))

    outcome = run_successfully("recognize", "corpus", *MODEL_OPTIONS, "-o", name)

    assert new_name in outcome.err
    assert PROMPT_TEXT in Path(new_name).read_text()


# The names of files


@pytest.fixture
def names_that_differ_by_case():
    """Make the corpus `two`, whose recordings' names are the same to Windows and macOS."""
    add_recording("two/ann/Take.flac")
    add_recording("two/bob/take.flac")


def test_alignments_get_names_that_differ_by_more_than_case(names_that_differ_by_case):
    run("align", "two", "-m", "my.model", "-o", "aligned")

    names = sorted(path.name for path in Path("aligned").glob("*.TextGrid"))
    assert names == ["Take.TextGrid", "take 2.TextGrid"]


def test_drafts_and_lattices_get_names_that_differ_by_more_than_case(names_that_differ_by_case):
    outputs = ["--format", "vtt", "-o", "drafts", "--lattices", "drafts"]

    run("recognize", "two", *MODEL_OPTIONS, *outputs)

    lowercase_names = {path.name.lower() for path in Path("drafts").iterdir()}
    assert len(lowercase_names) == 4


def test_the_suffix_chooses_the_format_of_results():
    for name in ("a.JSON", "a.ctm", "a.trn"):
        run("recognize", "corpus", *MODEL_OPTIONS, "-o", name)

    assert json.loads(Path("a.JSON").read_text())["text"] == PROMPT_TEXT
    assert Path("a.ctm").read_text().split()[:2] == ["talk", "1"]
    assert Path("a.trn").read_text() == f"{PROMPT_TEXT} (talk)\n"


def test_the_suffix_chooses_the_format_of_an_alignment():
    run("align", "corpus", "-m", "my.model", "-o", "aligned.json")

    assert json.loads(Path("aligned.json").read_text())["states"]


def test_the_suffix_chooses_the_format_of_a_sweep():
    run("sweep", "corpus", *MODEL_OPTIONS, "-o", "sweep.json")

    rows = json.loads(Path("sweep.json").read_text())
    assert rows[0]["errors"] == 0


def test_a_wildcard_is_expanded_as_a_shell_would():
    add_recording("corpus/take [1].flac")

    outcome = run("recognize", "corpus/*.flac", *MODEL_OPTIONS)

    assert len(outcome.out.splitlines()) == 2


def test_brackets_beside_a_wildcard_are_a_part_of_the_name():
    add_recording("corpus/take [1].flac")

    outcome = run("recognize", "corpus/take [1]*.flac", "-m", "*.model", "--graph", "my.graph")

    assert len(outcome.out.splitlines()) == 1


def test_several_matches_are_refused_where_one_file_is_needed():
    add_recording("corpus/take [1].flac")

    assert "matches 2 files" in run("align", "corpus/*.flac").err


def test_a_wildcard_without_a_match_is_a_missing_file():
    assert "no such file" in run("recognize", "*.mp3", *MODEL_OPTIONS).err


# Runs that are stopped


@pytest.mark.parametrize(
    "command", [["recognize", "three"], ["search", "three", "--for", "star"]], ids=" ".join
)
def test_ctrl_c_keeps_the_results_that_were_done(command, monkeypatch):
    for name in ("a", "b", "c"):
        add_recording(f"three/{name}.flac")
    decode = Pipeline.decode

    def decode_until_the_third(self, scores):
        if scores.recording.utterance.id == "c":
            raise KeyboardInterrupt
        return decode(self, scores)

    monkeypatch.setattr(Pipeline, "decode", decode_until_the_third)

    outcome = run(*command, *MODEL_OPTIONS, "--jobs", 1, "-o", "done.txt")

    assert outcome.status == 128 + signal.SIGINT
    lines = Path("done.txt").read_text().splitlines()
    assert len(lines) == 2
    assert "star" in lines[0]
    assert "star" in lines[1]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without telling it")
@pytest.mark.parametrize("signal_name", ["SIGTERM", "SIGHUP"])
def test_live_results_reach_the_file_as_they_come_and_when_the_run_is_ended(signal_name):
    signal_number = getattr(signal, signal_name)
    samples, rate = soundfile.read("corpus/talk.flac", dtype="int16")
    pause = np.random.default_rng(0).integers(-3, 4, 2 * rate).astype(np.int16)
    output = Path("live.txt")
    arguments = ["recognize", "-", "--rate", str(rate), *MODEL_OPTIONS, "-o", output]
    command = [sys.executable, "-m", "hsmmasr", *arguments]

    def heed_the_signal():
        # The tests may run under nohup, and the child would then ignore the signal too.
        signal.signal(signal_number, signal.SIG_DFL)

    # Standard input stays open, so the file has to appear while the run is still listening.
    with subprocess.Popen(command, stdin=subprocess.PIPE, preexec_fn=heed_the_signal) as process:
        process.stdin.write(np.concatenate([pause, samples, pause]).tobytes())
        process.stdin.flush()
        while process.poll() is None and not output.exists():
            time.sleep(0.05)
        process.send_signal(signal_number)
        status = process.wait()

    assert status in (0, 128 + signal_number)
    assert "star" in output.read_text()
