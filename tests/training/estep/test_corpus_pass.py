"""What the user is told of recordings that are too long for the forward-backward pass."""

import pytest

import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.training.estep import forward_backward
from tests.support.command_line import run
from tests.support.sample_corpus import write_folder
from tests.support.training_runs import SAMPLE_LEXICON

FEW_PASSES_FLAGS = ["--set", "training.tune=false", "--set", "training.monophone_passes=2"]
TOO_LONG = "too long to train on; cut it into sentences"


@pytest.fixture(autouse=True)
def small_trellis_limit(monkeypatch):
    """Leave the pass room for the sample's short recordings, but not for its longest."""
    monkeypatch.setattr(forward_backward, "_MAX_CELLS", 5000)


@pytest.fixture(scope="module")
def utterances_by_length():
    utterances = hsmmasr.read_corpus(SAMPLE / "train")
    return sorted(utterances, key=lambda utterance: len(" ".join(utterance.words)))


def test_a_long_recording_is_skipped_as_too_long(utterances_by_length, tmp_path):
    longest = utterances_by_length[-1]
    corpus = write_folder(tmp_path / "corpus", [*utterances_by_length[:30], longest])
    output = tmp_path / "model"

    result = run("train", corpus, "--lexicon", SAMPLE_LEXICON, "-o", output, *FEW_PASSES_FLAGS)

    assert f"{longest.id}.wav: it is {TOO_LONG}" in result.err
    assert longest.id in hsmmasr.load_model(output).training["skipped"]


def test_a_corpus_of_long_recordings_is_refused_as_too_long(utterances_by_length, tmp_path):
    corpus = write_folder(tmp_path / "corpus", utterances_by_length[-1:])

    with pytest.raises(hsmmasr.HsmmasrError, match=f"every recording is {TOO_LONG}"):
        hsmmasr.train(corpus, lexicon=SAMPLE_LEXICON)
