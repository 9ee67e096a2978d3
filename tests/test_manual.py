"""The guides' commands work on the sample, and the tables are those of the results files."""

import re
import shlex
import shutil

import numpy as np
import pytest
import soundfile

from hsmmasr.cli.demo import SAMPLE
from hsmmasr.formats.transcripts.elan_writer import format_elan
from hsmmasr.formats.transcripts.textgrid import format_textgrid
from hsmmasr.formats.transcripts.timeline import Tier
from hsmmasr.types.segment import Segment
from hsmmasr.types.utterance import Turn
from recipes import tables
from recipes.experiment import publish
from tests.conftest import run

GUIDES = [tables.ROOT / "README.md", *sorted((tables.ROOT / "docs" / "guides").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+)")?\n((?s:.*?))^```', re.MULTILINE)
QUICKER = [
    "--encoder",
    "openai/whisper-tiny",
    "--set",
    "neural.epochs=1",
    "--set",
    "encoder.rounds=1",
]
# What a reader would have done by then.
BY_HAND = {"corrected.eaf": ("new.eaf", shutil.copy), "corrected": ("aligned", shutil.copytree)}


def write_session(path, recordings):
    """One long recording, with a tier of utterances in the format of the path's suffix."""
    pieces, turns = [], []
    for each in recordings:
        samples, rate = soundfile.read(each)
        start = sum(map(len, pieces)) / rate
        turns.append(
            (each.with_suffix(".txt").read_text().strip(), start, start + len(samples) / rate)
        )
        pieces.append(samples)
    soundfile.write(audio := path.with_suffix(".wav"), np.concatenate(pieces), rate)
    if path.suffix == ".eaf":
        path.write_text(
            format_elan([Tier("speech", tuple(Turn(*each) for each in turns))], audio, path.parent)
        )
    elif path.suffix == ".TextGrid":
        path.write_text(
            format_textgrid({"speech": [Segment(*each) for each in turns]}, turns[-1][2])
        )


@pytest.fixture
def readers_files(tiny_corpus, prompts, model_path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(tiny_corpus, "corpus")
    for folder in ("test", "dev", "carol", "archive", "finished"):
        (tmp_path / folder).mkdir()
        for each in sorted(prompts.iterdir())[: 0 if folder == "finished" else 8]:
            shutil.copy(each, folder)
    recordings = sorted(tiny_corpus.glob("*.wav"))
    write_session(tmp_path / "finished" / "story.eaf", recordings[::2])
    write_session(tmp_path / "finished" / "interview.TextGrid", recordings[1::2])
    write_session(tmp_path / "new.wav", sorted(prompts.glob("*.wav"))[:3])
    for name, source in {
        "talk.wav": prompts / "conf-onlyperson.wav",
        "talk.txt": prompts / "conf-onlyperson.txt",
        "command.wav": prompts / "vm-star-cancel.wav",
        "more-text.txt": prompts / "vm-newpassword.txt",
        "lexicon.txt": SAMPLE / "lexicon.txt",
        "my.model": model_path,
    }.items():
        shutil.copy(source, name)
    (tmp_path / "more-words.txt").write_text("pound P AW N D\n")


@pytest.mark.parametrize("guide", GUIDES, ids=lambda path: path.stem)
def test_a_guide_can_be_followed(guide, readers_files, tmp_path, capsys):
    commands = 0
    for language, title, text in BLOCK.findall(guide.read_text()):
        if title:
            (tmp_path / title).write_text(text)
        elif language == "python":
            exec(text, {})
        for line in text.splitlines() if language == "sh" else ():
            program, *words = shlex.split(line, comments=True)
            for name in BY_HAND.keys() & words:
                BY_HAND[name][1](BY_HAND[name][0], name)
            done, commands = run(*words, *(QUICKER if "pretrained" in words else ())), commands + 1
            assert (program, done.status) == ("hsmmasr", 0), f"{line}\n{done.err}"
    assert commands
    if guide.stem == "voice-commands":
        assert capsys.readouterr().out == "press star to cancel\n"


def test_the_tables_are_those_of_the_results_files():
    pages = {
        path.name + str(number): path.read_text() for number, path in enumerate(tables.pages())
    }
    assert [name for name, page in pages.items() if tables.fill_tables(page) != page] == []
    kept = {path.relative_to(tables.DATA).as_posix() for path in tables.DATA.rglob("*.*")}
    assert kept == set().union(*map(tables.files_of, pages.values()))


def test_a_table_gives_means_and_ranges(tmp_path):
    (tmp_path / "a.csv").write_text("task,kind,gain\nx,new,1\nx,new,-2\nx,old,5\ny,new,3\n")
    template = "<!-- table: a.csv by task\n| Task | New | Old |\n| {task} | {gain[new]:.1f} | {gain[old]:.0f} |\n-->\n"
    table = (
        "\n| Task | New | Old |\n|---|---|---|\n| x | −0.5 (−2.0 to 1.0) | 5 |\n| y | 3.0 |  |\n"
    )
    assert (
        tables.fill_tables(template + "\n| stale |\n\nText\n", tmp_path)
        == template + table + "\nText\n"
    )


def test_a_results_file_that_grows_keeps_its_numbers(tmp_path):
    for task, gain in (("x", 7.0), ("y", -1.5), ("x", -2), ("z", 3)):
        publish([{"task": task, "gain": gain}], tmp_path / "a.csv", keys=["task"])
    assert (tmp_path / "a.csv").read_text().split() == ["task,gain", "y,-1.5", "x,-2", "z,3"]
