"""Which utterances are held out for tuning when there is no development set."""

from dataclasses import replace
from pathlib import Path

import pytest

from hsmmasr import Utterance
from hsmmasr.training.data.held_out import choose_held_out


def corpus_of(speaker_sizes):
    """Return a corpus with so many utterances by each speaker."""
    corpus = []
    for speaker, size in enumerate(speaker_sizes):
        for number in range(size):
            name = f"{speaker}-{number}"
            corpus.append(Utterance(name, Path("a.wav"), words=("a",), speaker=str(speaker)))
    return corpus


@pytest.mark.parametrize(
    ("speaker_sizes", "expected_count"),
    [([50] * 4, 50), ([50] * 3, 50), ([300, 40], 40), ([10] * 20, 20), ([500, 400, 90, 2], 90)],
)
def test_whole_speakers_are_held_out_where_some_can_be_spared(speaker_sizes, expected_count):
    corpus = corpus_of(speaker_sizes)

    held_out = choose_held_out(corpus)

    speakers = {utterance.speaker for utterance in held_out}
    assert held_out == [utterance for utterance in corpus if utterance.speaker in speakers]
    assert len(held_out) == expected_count


def test_a_speaker_with_few_but_long_recordings_is_not_taken_for_a_small_one():
    corpus = corpus_of([10] * 20)
    corpus[50:60] = [replace(utterance, words=("a",) * 10) for utterance in corpus[50:60]]

    speakers = {utterance.speaker for utterance in choose_held_out(corpus)}

    assert speakers == {"6", "16"}


@pytest.mark.parametrize("speaker_sizes", [[100], [50, 50], [98, 2]])
def test_every_tenth_utterance_is_held_out_where_no_speaker_can_be_spared(speaker_sizes):
    corpus = corpus_of(speaker_sizes)

    assert choose_held_out(corpus) == corpus[5::10]
