from pathlib import Path

import pytest

from hsmmasr import Utterance
from hsmmasr.training.data.held_out import choose_held_out


def corpus_of(sizes):
    return [
        Utterance(f"{speaker}-{number}", Path("a.wav"), ("a",), str(speaker))
        for speaker, size in enumerate(sizes)
        for number in range(size)
    ]


@pytest.mark.parametrize(
    ("sizes", "held_out"),
    [([50] * 4, 50), ([50] * 3, 50), ([300, 40], 40), ([10] * 20, 20), ([500, 400, 90, 2], 90)],
)
def test_whole_speakers_are_held_out_where_some_can_be_spared(sizes, held_out):
    corpus = corpus_of(sizes)
    chosen = choose_held_out(corpus)
    speakers = {utterance.speaker for utterance in chosen}
    assert chosen == [utterance for utterance in corpus if utterance.speaker in speakers]
    assert len(chosen) == held_out


@pytest.mark.parametrize("sizes", [[100], [50, 50], [98, 2]])
def test_otherwise_every_tenth_recording_is(sizes):
    corpus = corpus_of(sizes)
    assert choose_held_out(corpus) == corpus[5::10]
