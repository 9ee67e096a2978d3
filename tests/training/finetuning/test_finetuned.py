"""The `finetuned` preset from end to end, on the smallest encoder."""

import dataclasses
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hsmmasr
from hsmmasr.features.encoders.hub import load_encoder
from hsmmasr.training import checkpoints
from hsmmasr.training.finetuning.excerpts import ExcerptSource
from tests.support.command_line import run
from tests.support.training_runs import INTERRUPTED, SAMPLE_LEXICON

pytest.importorskip("torch")

SMALL_FLAGS = [
    f"--lexicon={SAMPLE_LEXICON}",
    "--preset=finetuned",
    "--jobs=1",
    "--set=finetuning.layers=2",
    "--set=neural.epochs=5",
    "--set=neural.width=64",
    "--set=training.small_minutes=0",
    "--set=encoder.network_dimension=96",
    "--set=encoder.rounds=1",
]


@dataclasses.dataclass(frozen=True)
class ResumedTraining:
    """A training that was stopped in its second epoch of fine-tuning.

    Attributes:
        path: The model's file.
        attempts: The results of the two commands.
        heard_ids: The ids of the utterances that the encoder was trained on.
    """

    path: Path
    attempts: list
    heard_ids: set


def record_heard_ids(patch):
    heard_ids = set()
    make_example = ExcerptSource.example

    def record(source, excerpt, random):
        heard_ids.add(excerpt.utterance.source.utterance.id)
        return make_example(source, excerpt, random)

    patch.setattr(ExcerptSource, "example", record)
    return heard_ids


def interrupt_second_epoch_once(patch):
    save_checkpoint = checkpoints.save_checkpoint

    def save_or_interrupt(path, done, value):
        if (path.stem, done) == ("fine-tuning", 2):
            patch.setattr(checkpoints, "save_checkpoint", save_checkpoint)
            raise KeyboardInterrupt
        save_checkpoint(path, done, value)

    patch.setattr(checkpoints, "save_checkpoint", save_or_interrupt)


@pytest.fixture(scope="module")
def training(whisper_tiny, small_corpus, tmp_path_factory):
    path = tmp_path_factory.mktemp("finetuned") / "model"
    flags = [*SMALL_FLAGS, "--encoder", whisper_tiny, "--set=finetuning.epochs=3"]

    with pytest.MonkeyPatch.context() as patch:
        heard_ids = record_heard_ids(patch)
        interrupt_second_epoch_once(patch)
        attempts = [run("train", small_corpus, "-o", path, *flags) for _ in range(2)]
    return ResumedTraining(path, attempts, heard_ids)


@pytest.fixture(scope="module")
def finetuned(training):
    return hsmmasr.load_model(training.path)


def test_an_interrupted_training_resumes_at_its_epoch(training):
    first, second = training.attempts

    assert [first.status, second.status] == [INTERRUPTED, 0]
    assert "Epoch 1 of 3" not in second.err
    assert "Epoch 2 of 3" in second.err


def test_progress_gives_the_held_out_errors_and_the_time_left(training):
    assert "% phone errors on held-out speech; about 1 min" in training.attempts[0].err


def test_the_held_out_speech_stays_out(training, finetuned, small_corpus):
    held_out_ids = set(finetuned.training["unheard_by_encoder"])
    all_ids = {utterance.id for utterance in hsmmasr.read_corpus(small_corpus)}

    assert len(held_out_ids) == finetuned.training["tuned_on"]
    assert training.heard_ids == all_ids - held_out_ids


def test_the_file_has_new_weights_in_the_trained_layers_alone(finetuned, whisper_tiny):
    original = load_encoder(whisper_tiny).weights
    weights = finetuned.front_end.encoder.weights

    changed = [name for name in weights if not np.array_equal(weights[name], original[name])]

    assert {tuple(name.split(".")[:2]) for name in changed} == {("layers", "1"), ("layers", "2")}


def test_the_model_recognizes_new_speech(finetuned, unseen_errors):
    assert unseen_errors(finetuned) < 30


def test_recognition_does_not_import_pytorch(training, tiny_corpus):
    program = (
        "import sys, hsmmasr\n"
        "print(hsmmasr.Recognizer(sys.argv[1]).recognize(sys.argv[2]).text)\n"
        "sys.exit('torch' in sys.modules)"
    )
    recording = min(tiny_corpus.glob("*.wav"))

    output = subprocess.check_output([sys.executable, "-c", program, training.path, recording])

    assert output.strip()


def test_a_second_training_starts_from_the_first_and_holds_out_the_same(
    training, finetuned, small_corpus, prompts, tmp_path, monkeypatch
):
    # The new recordings come first, which would move every tenth utterance.
    corpus = shutil.copytree(small_corpus, tmp_path / "corpus")
    for prompt in hsmmasr.read_corpus(prompts)[:3]:
        shutil.copy(prompt.path, corpus / f"0{prompt.path.name}")
        (corpus / f"0{prompt.path.stem}.txt").write_text(" ".join(prompt.words))
    heard_ids = record_heard_ids(monkeypatch)
    flags = ["--set=finetuning.epochs=1", "--set=finetuning.learning_rate=1e-7"]

    result = run(
        "train", corpus, "-o", tmp_path / "second", *SMALL_FLAGS, "--encoder", training.path, *flags
    )

    assert result.status == 0
    assert sum(name.startswith("0") for name in heard_ids) == 3
    assert heard_ids.isdisjoint(finetuned.training["unheard_by_encoder"])
    name = "layers.2.fc1.weight"
    second_weights = hsmmasr.load_model(tmp_path / "second").front_end.encoder.weights
    np.testing.assert_allclose(
        second_weights[name], finetuned.front_end.encoder.weights[name], atol=2e-5
    )
