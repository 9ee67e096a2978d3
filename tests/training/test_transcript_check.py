"""`train` finds the recordings that have another recording's transcript, and leaves them out."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.runtime.progress import collected_warnings
from tests.support.command_line import run
from tests.support.sample_corpus import SAMPLE_RATE, write_folder
from tests.support.training_runs import MINIMAL_TRAINING, SAMPLE_LEXICON, assert_same_arrays

SHIFTED_INDICES = range(4, 8)
LONE_INDEX = 5
WRONG_TRANSCRIPT_WARNING = "belong to another recording"


@dataclasses.dataclass(frozen=True)
class Training:
    """A finished training, with its warnings and its work folder."""

    model: hsmmasr.Model
    warnings: list[str]
    work: Path


def train(corpus, *, check=True, work=None):
    settings = dict(MINIMAL_TRAINING)
    if not check:
        settings["training.check_transcripts"] = False
    return hsmmasr.train(corpus, lexicon=SAMPLE_LEXICON, settings=settings, work=work, jobs=1)


def run_training(folder, output):
    """Train as `train` does, but from the command line."""
    flags = [f"--set={key}={value}" for key, value in MINIMAL_TRAINING.items()]
    return run("train", folder, "--lexicon", SAMPLE_LEXICON, "-o", output, *flags)


def with_next_transcripts(corpus, indices):
    """Return the corpus with each of these utterances given the words of the one after it."""
    altered = list(corpus)
    for index in indices:
        altered[index] = dataclasses.replace(corpus[index], words=corpus[index + 1].words)
    return altered


@pytest.fixture(scope="module")
def clean_corpus(small_corpus):
    utterances = hsmmasr.read_corpus(small_corpus)
    return [utterance for utterance in utterances if len(utterance.words) <= 9]


@pytest.fixture(scope="module")
def shifted_corpus(clean_corpus):
    """A few recordings in a row have the text of the next one, as when a line of a list is lost."""
    return with_next_transcripts(clean_corpus, SHIFTED_INDICES)


@pytest.fixture
def lone_mistake_folder(clean_corpus, tmp_path):
    """A folder of recordings, of which only one has a wrong transcript."""
    return write_folder(tmp_path / "corpus", with_next_transcripts(clean_corpus, [LONE_INDEX]))


@pytest.fixture(scope="module")
def wrong_ids(shifted_corpus):
    return sorted(shifted_corpus[index].id for index in SHIFTED_INDICES)


@pytest.fixture(scope="module")
def training(shifted_corpus, tmp_path_factory):
    work = tmp_path_factory.mktemp("work")
    with collected_warnings() as warnings:
        model = train(shifted_corpus, work=work)
    return Training(model, warnings, work)


def test_shifted_transcripts_are_left_out(training, shifted_corpus, wrong_ids):
    assert sorted(training.model.skipped) == wrong_ids
    assert training.model.training["utterances"] == len(shifted_corpus) - len(wrong_ids)


def test_each_wrong_transcript_is_named_in_a_warning(training, wrong_ids):
    warnings = [warning for warning in training.warnings if WRONG_TRANSCRIPT_WARNING in warning]

    assert len(warnings) == len(wrong_ids)
    for utterance_id in wrong_ids:
        assert utterance_id in "\n".join(warnings)


@pytest.mark.parametrize("advice", ["training.check_transcripts=false", "hsmmasr align"])
def test_the_warnings_say_what_to_do(advice, training):
    assert advice in "\n".join(training.warnings)


def test_what_is_left_out_leaves_no_trace_in_the_model(training, shifted_corpus, tmp_path):
    skipped = training.model.skipped
    rest = [utterance for utterance in shifted_corpus if utterance.id not in skipped]

    assert_same_arrays(training.model, train(rest, check=False), tmp_path)


def test_without_the_check_wrong_transcripts_are_kept(shifted_corpus):
    model = train(shifted_corpus, check=False)

    assert not model.skipped
    assert model.training["utterances"] == len(shifted_corpus)


def test_a_clean_corpus_loses_nothing_and_gives_the_same_model(clean_corpus, tmp_path):
    model = train(clean_corpus)

    assert not model.skipped
    assert_same_arrays(model, train(clean_corpus, check=False), tmp_path)


def test_a_long_recording_that_only_sounds_odd_is_told_from_one_with_a_wrong_transcript(
    clean_corpus, tmp_path, monkeypatch
):
    # With these limits, the earlier steps take every recording in noise for a wrong one.
    for name in ("_SURELY_WRONG_RATIO", "_PERHAPS_WRONG_RATIO", "_OUTLYING_DEFICIT"):
        monkeypatch.setattr(f"hsmmasr.training.transcript_check.{name}", 0)
    monkeypatch.setattr("hsmmasr.training.transcript_check._SUSPECT_DEFICIT", 1.1)
    parts = clean_corpus[:12]
    samples = np.concatenate([soundfile.read(part.path)[0] for part in parts])
    soundfile.write(tmp_path / "odd.wav", np.clip(20 * samples, -1, 1), SAMPLE_RATE)
    long_ones = [
        hsmmasr.Utterance(name, tmp_path / "odd.wav", [w for part in order for w in part.words])
        for name, order in (("right", parts), ("wrong", clean_corpus[12:24]))
    ]

    model = train([*clean_corpus, *long_ones])

    assert {"right", "wrong"} & set(model.skipped) == {"wrong"}


def test_a_resumed_run_leaves_out_the_same_without_checking_again(
    training, shifted_corpus, tmp_path, monkeypatch
):
    def check_again(*arguments):
        pytest.fail("the transcripts were checked again")

    monkeypatch.setattr("hsmmasr.training.stages.find_wrong_transcripts", check_again)
    # Without its later checkpoints, the folder is that of a run that was stopped after the check.
    for path in training.work.rglob("*.checkpoint"):
        if path.stem not in ("monophones", "checking-transcripts"):
            path.unlink()

    with collected_warnings() as warnings:
        resumed = train(shifted_corpus, work=training.work)

    assert resumed.skipped == training.model.skipped
    assert WRONG_TRANSCRIPT_WARNING in "\n".join(warnings)
    assert_same_arrays(resumed, training.model, tmp_path)


def test_the_command_succeeds_if_it_has_left_out_only_a_wrong_transcript(
    lone_mistake_folder, clean_corpus, tmp_path
):
    result = run_training(lone_mistake_folder, tmp_path / "model")

    assert hsmmasr.load_model(tmp_path / "model").skipped == [clean_corpus[LONE_INDEX].id]
    assert result.status == 0


def test_an_unreadable_recording_beside_a_wrong_transcript_still_gives_status_one(
    lone_mistake_folder, clean_corpus, tmp_path
):
    (lone_mistake_folder / "unreadable.wav").write_text("This is not audio.")
    (lone_mistake_folder / "unreadable.txt").write_text("please\n")

    result = run_training(lone_mistake_folder, tmp_path / "model")

    skipped = hsmmasr.load_model(tmp_path / "model").skipped
    assert set(skipped) == {clean_corpus[LONE_INDEX].id, "unreadable"}
    assert result.status == 1
