import numpy as np
import pytest

from hsmmasr.training.tying.tying import repetition_factor


def sentences(words, count):
    """Of eight words each, from a vocabulary whose frequencies follow Zipf's law."""
    random, ranks = np.random.default_rng(0), 1 / np.arange(1, words + 1)
    vocabulary = random.integers(40, size=(words, 4))
    return (
        vocabulary[random.choice(words, (count, 8), p=ranks / ranks.sum())]
        .reshape(count, -1)
        .tolist()
    )


@pytest.mark.parametrize("words", [300, 5000])
def test_more_of_the_same_kind_of_text_is_no_more_repetitive(words):
    assert repetition_factor(sentences(words, 20000)) == pytest.approx(
        repetition_factor(sentences(words, 200)), 0.05
    )


def test_few_words_and_repeated_sentences_count_as_repetition():
    varied = sentences(5000, 200)
    assert repetition_factor(varied) < 1.3 and repetition_factor(sentences(10, 200)) > 1.8
    assert repetition_factor(varied * 4) == 2
