"""Checking a corpus before it is aligned or trained on."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

import hsmmasr
from tests.support.command_line import run
from tests.support.fixture_files import FIXTURES


def test_faults_and_unknown_words_are_found(model, prompts, tmp_path):
    corpus = [
        hsmmasr.Utterance("good", prompts / "vm-newpassword.wav", "please zorblax"),
        hsmmasr.Utterance("gone", str(tmp_path / "gone.wav"), ["please"]),
    ]

    report = hsmmasr.validate(corpus, model=model)

    assert report.recordings == 2
    assert list(report.unknown) == ["zorblax"]
    assert len(report.faults) == 1
    assert "gone.wav" in report.faults[0]


@pytest.mark.parametrize(
    ("text", "lexicon_text", "unknown_words"),
    [
        ("HOST: please enter your 2nd zorblax [beep]", None, ["zorblax"]),
        ("please enter your new zorblax quuxle", "zorblax Z AO1 R B", ["quuxle"]),
        ("please enter password", "please P L IY Z\nenter EH N T ER", ["password"]),
        ("prosím zadejte své nové heslo 7", None, ["7"]),
    ],
)
def test_without_a_model_english_is_checked_for_aligning_and_the_rest_for_training(
    text, lexicon_text, unknown_words, tmp_path
):
    corpus = [hsmmasr.Utterance("u", FIXTURES / "prompt.flac", text)]
    lexicon = None
    if lexicon_text:
        lexicon = tmp_path / "lexicon"
        lexicon.write_text(lexicon_text)

    report = hsmmasr.validate(corpus, lexicon=lexicon, jobs=1)

    assert list(report.unknown) == unknown_words


@pytest.fixture
def faulty_corpus(prompts, tmp_path):
    """Return a folder in which all transcripts have a typo, and most recordings have a flaw."""
    samples, rate = soundfile.read(prompts / "vm-star-cancel.wav")
    clips = {
        "good": samples,
        "twin": samples,
        "loud": np.clip(samples * 30, -1, 1),
        "mute": np.zeros_like(samples),
        "alone": samples,
    }
    for name, clip in clips.items():
        soundfile.write(tmp_path / f"{name}.wav", clip, rate)
    (tmp_path / "broken.wav").write_text("text")

    # "alone" has no transcript, and "orphan" has no audio.
    for name in ("good", "twin", "loud", "mute", "broken", "orphan"):
        (tmp_path / f"{name}.txt").write_text("press starr to cancel 7")
    return tmp_path


def test_the_command_lists_every_fault(model_path, faulty_corpus):
    guesses = faulty_corpus / "guesses"

    result = run("validate", faulty_corpus, "-m", model_path, "--json", "--guesses", guesses)

    assert result.status == 1
    assert "orphan.txt" in result.err

    report = json.loads(result.out)
    faulty_names = [Path(fault.partition(".wav")[0]).name for fault in report["faults"]]
    assert faulty_names == ["alone", "broken", "mute"]
    assert "is clipped" in report["remarks"][0]
    assert "same audio as good" in report["remarks"][1]

    assert list(report["unknown"]) == ["starr"]
    assert guesses.read_text().startswith("starr S T")


def test_the_command_passes_a_sound_corpus(model_path, prompts):
    assert run("validate", prompts, "-m", model_path).status == 0
