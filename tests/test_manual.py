"""The guides' commands work on the sample, and the manual's tables match the results files."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hsmmasr.formats.transcripts.elan_writer import format_elan
from hsmmasr.formats.transcripts.textgrid import format_textgrid
from hsmmasr.formats.transcripts.timeline import Tier
from hsmmasr.types.segment import Segment
from hsmmasr.types.utterance import Turn
from recipes.experiment import publish
from recipes.languages.run import with_spaces_of
from recipes.tables import DATA, files_of, fill_tables, pages
from tests.support.command_line import run
from tests.support.sample_corpus import SAMPLE, SAMPLE_RATE

REPOSITORY = Path(__file__).parents[1]
GUIDES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs" / "guides").glob("*.md"))]

# Captures a fenced block's language, its title if it has one, and its text.
CODE_BLOCK = re.compile(r'^```(\w+)(?: title="(.+)")?\n((?s:.*?))^```', re.MULTILINE)
# With these options and the smallest encoder, the preset `pretrained` is quick enough for a test.
# Fine-tuning is left out, since it needs PyTorch and has tests of its own.
QUICK_PRETRAINING = ["--set=neural.epochs=1", "--set=encoder.rounds=1", "--set=finetuning.epochs=0"]


# The guides


def join_recordings(recordings, path):
    """Write the recordings end to end as one, and return each one's text, start and end in it."""
    pieces = []
    turns = []
    for recording in recordings:
        samples, _ = soundfile.read(recording)
        text = recording.with_suffix(".txt").read_text().strip()
        start = sum(map(len, pieces)) / SAMPLE_RATE
        turns.append((text, start, start + len(samples) / SAMPLE_RATE))
        pieces.append(samples)

    soundfile.write(path, np.concatenate(pieces), SAMPLE_RATE)
    return turns


def write_elan_session(recordings, path):
    """Write an ELAN document with a tier of utterances, and their joined audio beside it."""
    audio_path = path.with_suffix(".wav")
    turns = join_recordings(recordings, audio_path)
    tier = Tier("speech", tuple(Turn(text, start, end) for text, start, end in turns))
    path.write_text(format_elan([tier], audio_path, path.parent))


def write_praat_session(recordings, path):
    """Write a TextGrid with a tier of utterances, and their joined audio beside it."""
    turns = join_recordings(recordings, path.with_suffix(".wav"))
    segments = [Segment(text, start, end) for text, start, end in turns]
    path.write_text(format_textgrid({"speech": segments}, segments[-1].end))


@pytest.fixture
def readers_files(tiny_corpus, prompts, model_path, tmp_path, monkeypatch):
    """Move to a new folder with the files that the guides expect their reader to have."""
    monkeypatch.chdir(tmp_path)

    # Corpora of short recordings. The small ones have four recordings and their transcripts.
    shutil.copytree(tiny_corpus, "corpus")
    for folder in ("test", "dev", "carol", "archive"):
        Path(folder).mkdir()
        for path in sorted(prompts.iterdir())[:8]:
            shutil.copy(path, folder)

    # Long recordings: two that have been transcribed, and one that has not.
    finished = tmp_path / "finished"
    finished.mkdir()
    recordings = sorted(tiny_corpus.glob("*.wav"))
    write_elan_session(recordings[::2], finished / "story.eaf")
    write_praat_session(recordings[1::2], finished / "interview.TextGrid")
    join_recordings(sorted(prompts.glob("*.wav"))[:3], "new.wav")

    # Single files.
    shutil.copy(prompts / "conf-onlyperson.wav", "talk.wav")
    shutil.copy(prompts / "conf-onlyperson.txt", "talk.txt")
    shutil.copy(prompts / "vm-star-cancel.wav", "command.wav")
    shutil.copy(prompts / "vm-newpassword.txt", "more-text.txt")
    shutil.copy(SAMPLE / "lexicon.txt", "lexicon.txt")
    shutil.copy(model_path, "my.model")
    Path("more-words.txt").write_text("pound P AW N D\n")


def shell_commands(block):
    """Return the words of each command in a shell block. Blank lines and comments have none."""
    lines = [shlex.split(line, comments=True) for line in block.splitlines()]
    return [words for words in lines if words]


def run_guide_command(words, request):
    """Run one command of a guide, and check that it succeeds."""
    program, *arguments = words
    assert program == "hsmmasr"

    # By this point the reader would have corrected an earlier output by hand.
    if "corrected.eaf" in arguments:
        shutil.copy("new.eaf", "corrected.eaf")
    if "corrected" in arguments:
        shutil.copytree("aligned", "corrected")

    # The fixture is requested only here, so that guides without an encoder run offline too.
    if "pretrained" in arguments or "finetuned" in arguments:
        arguments += QUICK_PRETRAINING
        if "--encoder" not in arguments:
            arguments += ["--encoder", request.getfixturevalue("whisper_tiny")]

    outcome = run(*arguments)
    assert outcome.status == 0, f"{shlex.join(words)}\n{outcome.err}"


@pytest.mark.parametrize("guide", GUIDES, ids=lambda path: path.stem)
def test_a_guide_can_be_followed(guide, readers_files, request, capsys):
    """A block with a title is saved as a file of that name. Python and shell blocks are run."""
    command_count = 0
    for language, title, block in CODE_BLOCK.findall(guide.read_text()):
        if title:
            Path(title).write_text(block)
        elif language == "python":
            exec(block, {})

        if language == "sh":
            for words in shell_commands(block):
                run_guide_command(words, request)
                command_count += 1

    assert command_count > 0
    if guide.stem == "voice-commands":
        assert capsys.readouterr().out == "press star to cancel\n"


# The tables of results


def test_the_tables_are_those_of_the_results_files():
    stale_paths = []
    for path in pages():
        text = path.read_text()
        if fill_tables(text) != text:
            stale_paths.append(path)

    assert stale_paths == []


def test_the_results_files_are_those_that_the_manual_uses():
    used_names = set()
    for path in pages():
        used_names.update(files_of(path.read_text()))

    stored_names = {path.relative_to(DATA).as_posix() for path in DATA.rglob("*.*")}
    assert stored_names == used_names


@pytest.mark.parametrize(
    ("hypothesis", "expected"),
    [("onetwo s ix", "one two six"), ("on etoo six", "one too six"), ("one six", "one six")],
)
def test_errors_of_spacing_are_told_from_those_of_letters(hypothesis, expected):
    assert with_spaces_of("one two six", hypothesis) == expected


def test_a_table_gives_means_and_ranges(tmp_path):
    (tmp_path / "a.csv").write_text("task,kind,gain\nx,new,1\nx,new,-2\nx,old,5\ny,new,3\n")
    template = (
        "<!-- table: a.csv by task\n"
        "| Task | New | Old |\n"
        "| {task} | {gain[new]:.1f} | {gain[old]:.0f} |\n"
        "-->\n"
    )

    page = fill_tables(f"{template}\n| stale |\n\nText\n", tmp_path)

    assert page == (
        f"{template}\n"
        "| Task | New | Old |\n"
        "|---|---|---|\n"
        "| x | −0.5 (−2.0 to 1.0) | 5 |\n"
        "| y | 3.0 |  |\n"
        "\nText\n"
    )


def test_a_results_file_that_grows_keeps_its_numbers(tmp_path):
    """A new row replaces the one with the same key, and leaves the others as they were written."""
    path = tmp_path / "a.csv"

    for task, gain in (("x", 7.0), ("y", -1.5), ("x", -2), ("z", 3)):
        publish([{"task": task, "gain": gain}], path, keys=["task"])

    assert path.read_text().split() == ["task,gain", "y,-1.5", "x,-2", "z,3"]
