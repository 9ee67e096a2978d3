"""The English recipe's mixture of two n-gram models."""

import itertools

import numpy as np

from hsmmasr.lm.kneser_ney import estimate_ngrams
from recipes.english.interpolation import interpolate


def probability(model, words):
    """Return P(last word | the others) by plain backing off. A word that the model lacks has 0."""
    table = {
        tuple(model.vocabulary[index] for index in ngram): (log, backoff)
        for ngrams in model.orders
        for ngram, log, backoff in ngrams
    }
    log = 0.0
    while words and words not in table:
        log += table.get(words[:-1], (0, 0))[1]
        words = words[1:]
    return 10 ** (log + table[words][0]) if words else 0.0


def test_listed_ngrams_are_interpolated_and_every_history_sums_to_one():
    first = estimate_ngrams([list("abcab"), list("bca")], order=3)
    second = estimate_ngrams([list("adda"), list("bad")], order=3)

    mixed = interpolate([first, second], [0.7, 0.3])

    for ngram in [tuple("abc"), tuple("add"), tuple("ab"), ("d",)]:
        expected = 0.7 * probability(first, ngram) + 0.3 * probability(second, ngram)
        np.testing.assert_allclose(probability(mixed, ngram), expected, rtol=1e-5)
    for history in itertools.product("abcd", repeat=2):
        total = sum(probability(mixed, (*history, word)) for word in (*"abcd", "</s>"))
        np.testing.assert_allclose(total, 1, rtol=1e-4)
