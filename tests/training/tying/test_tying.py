"""The factor by which repetitive transcripts raise the MDL weight."""

import numpy as np
import pytest

from hsmmasr.training.tying.tying import repetition_factor


def zipf_sentences(vocabulary_size, count):
    """Return the phones of sentences of eight words, whose frequencies follow Zipf's law."""
    random = np.random.default_rng(0)
    pronunciations = random.integers(40, size=(vocabulary_size, 4))
    frequencies = 1 / np.arange(1, vocabulary_size + 1)
    words = random.choice(vocabulary_size, (count, 8), p=frequencies / frequencies.sum())
    return pronunciations[words].reshape(count, -1).tolist()


@pytest.mark.parametrize("vocabulary_size", [300, 5000])
def test_more_of_the_same_kind_of_text_is_no_more_repetitive(vocabulary_size):
    short_text_factor = repetition_factor(zipf_sentences(vocabulary_size, count=200))
    long_text_factor = repetition_factor(zipf_sentences(vocabulary_size, count=20000))

    assert long_text_factor == pytest.approx(short_text_factor, rel=0.05)


def test_varied_text_has_a_low_factor():
    assert repetition_factor(zipf_sentences(vocabulary_size=5000, count=200)) < 1.3


def test_a_small_vocabulary_counts_as_repetition():
    assert repetition_factor(zipf_sentences(vocabulary_size=10, count=200)) > 1.8


def test_repeated_sentences_get_the_highest_factor():
    sentences = zipf_sentences(vocabulary_size=5000, count=200)

    assert repetition_factor(sentences * 4) == 2
