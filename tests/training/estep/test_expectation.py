import pytest

import hsmmasr
from hsmmasr.training.estep import forward_backward
from tests.conftest import SAMPLE, run, write_folder

QUICK = ["--set", "training.tune=false", "--set", "training.monophone_passes=2"]


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    """Short recordings, and one that needs more cells than are allowed."""
    monkeypatch.setattr(forward_backward, "_MAX_CELLS", 5000)
    utterances = hsmmasr.read_corpus(SAMPLE / "train")
    by_length = sorted(utterances, key=lambda each: len(" ".join(each.words)))
    write_folder(tmp_path / "all", [*by_length[:30], by_length[-1]])
    return tmp_path / "all", write_folder(tmp_path / "long", by_length[-1:]), by_length[-1].id


def test_a_long_recording_is_skipped_as_too_long(corpus):
    folder, _, name = corpus
    done = run(
        "train", folder, "--lexicon", SAMPLE / "lexicon.txt", "-o", folder / "out.model", *QUICK
    )
    assert f"{name}.wav: it is too long to train on; cut it into sentences" in done.err
    assert name in hsmmasr.load_model(folder / "out.model").training["skipped"]


def test_a_corpus_of_long_recordings_is_refused_as_too_long(corpus):
    with pytest.raises(
        hsmmasr.HsmmasrError, match="every recording is too long to train on; cut it into sentences"
    ):
        hsmmasr.train(corpus[1], lexicon=SAMPLE / "lexicon.txt")
