"""`train` finds the recordings that have another recording's transcript, and leaves them out."""

import dataclasses
import zipfile
from pathlib import Path
from typing import Any, NoReturn

import pytest

import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.runtime.progress import collected_warnings

QUICK = {
    "training.small_minutes": 0,
    "training.tune": False,
    "training.mixture_passes": 1,
    "training.final_passes": 1,
    "mixture.components": 1,
    "model.alignment_components": 0,
}
UNCHECKED = {"training.check_transcripts": False}
SHIFTED = range(4, 8)

Corpus = list[hsmmasr.Utterance]


@dataclasses.dataclass(frozen=True)
class Training:
    """A finished training, with its warnings and its work folder."""

    model: hsmmasr.Model
    warnings: list[str]
    work: Path


def train(
    corpus: Corpus, settings: dict[str, Any] | None = None, work: Path | None = None
) -> hsmmasr.Model:
    return hsmmasr.train(
        corpus, lexicon=SAMPLE / "lexicon.txt", settings=QUICK | (settings or {}), work=work, jobs=1
    )


def assert_same_arrays(first: hsmmasr.Model, second: hsmmasr.Model, folder: Path) -> None:
    """Compare every array in the two models' files."""
    assert saved_arrays(first, folder / "first") == saved_arrays(second, folder / "second")


def saved_arrays(model: hsmmasr.Model, path: Path) -> dict[str, bytes]:
    hsmmasr.save_model(model, path)
    with zipfile.ZipFile(path) as archive:
        arrays = {name: archive.read(name) for name in archive.namelist() if name != "header.json"}
    assert arrays
    return arrays


@pytest.fixture(scope="module")
def clean(small_corpus: Path) -> Corpus:
    return [
        utterance
        for utterance in hsmmasr.read_corpus(small_corpus)
        if len(utterance.words or ()) <= 9
    ]


@pytest.fixture(scope="module")
def shifted(clean: Corpus) -> Corpus:
    """A few recordings in a row have the text of the next one, as when a line of a list is lost."""
    corpus = list(clean)
    for index in SHIFTED:
        corpus[index] = dataclasses.replace(clean[index], words=clean[index + 1].words)
    return corpus


@pytest.fixture(scope="module")
def checked(shifted: Corpus, tmp_path_factory: pytest.TempPathFactory) -> Training:
    work = tmp_path_factory.mktemp("work")
    with collected_warnings() as warnings:
        model = train(shifted, work=work)
    return Training(model, warnings, work)


def test_shifted_transcripts_are_named_and_left_out(checked: Training, shifted: Corpus) -> None:
    wrong = [shifted[index].id for index in SHIFTED]
    assert sorted(checked.model.skipped) == sorted(wrong)
    assert checked.model.training["utterances"] == len(shifted) - len(wrong)

    named = [warning for warning in checked.warnings if "belong to another recording" in warning]
    assert len(named) == len(wrong)
    assert all(name in "\n".join(named) for name in wrong)
    assert any("training.check_transcripts=false" in warning for warning in checked.warnings)
    assert any("hsmmasr align" in warning for warning in checked.warnings)


def test_what_is_left_out_leaves_no_trace_in_the_model(
    checked: Training, shifted: Corpus, tmp_path: Path
) -> None:
    rest = [utterance for utterance in shifted if utterance.id not in checked.model.skipped]
    assert_same_arrays(checked.model, train(rest, UNCHECKED), tmp_path)


def test_the_setting_keeps_them(shifted: Corpus) -> None:
    model = train(shifted, UNCHECKED)
    assert not model.skipped
    assert model.training["utterances"] == len(shifted)


def test_a_clean_corpus_loses_nothing_and_gives_the_same_model(
    clean: Corpus, tmp_path: Path
) -> None:
    model = train(clean)
    assert not model.skipped
    assert_same_arrays(model, train(clean, UNCHECKED), tmp_path)


def test_a_resumed_run_leaves_out_the_same_without_checking_again(
    checked: Training, shifted: Corpus, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    def check_again(*arguments: object) -> NoReturn:
        pytest.fail("the transcripts were checked again")

    monkeypatch.setattr("hsmmasr.training.stages.find_wrong_transcripts", check_again)
    # Without its later checkpoints, the folder is that of a run that was stopped after the check.
    for path in checked.work.rglob("*.checkpoint"):
        if path.stem not in ("monophones", "checking-transcripts"):
            path.unlink()

    with collected_warnings() as warnings:
        resumed = train(shifted, work=checked.work)
    assert resumed.skipped == checked.model.skipped
    assert any("belong to another recording" in warning for warning in warnings)
    assert_same_arrays(resumed, checked.model, tmp_path)
