"""Kneser-Ney estimation, and perplexity."""

import math

import numpy as np
import pytest

from hsmmasr.formats.language.arpa import format_arpa
from hsmmasr.graph.grammar import ngram_grammar
from hsmmasr.lm.kneser_ney import estimate_ngrams
from hsmmasr.lm.perplexity import perplexity
from tests.support.ngrams import LEXICON, arpa_cost, random_text


@pytest.fixture(scope="module")
def trigrams():
    return estimate_ngrams(random_text(seed=2, sentences=50), 3)


@pytest.mark.parametrize(("order", "sentences"), [(1, 3), (2, 3), (3, 40), (4, 200)])
def test_kneser_ney_distributions_sum_to_one(order, sentences, monkeypatch):
    """In an expanded grammar, each state is a history and has an arc for every word."""
    monkeypatch.setattr("hsmmasr.graph.grammar._MAX_EXPANDED_ARCS", 10**6)
    ngrams = estimate_ngrams(random_text(seed=1, sentences=sentences), order, "abcd")

    transducer = ngram_grammar(ngrams, LEXICON, "lm").transducer
    word_probabilities = np.bincount(transducer.sources, np.exp(-transducer.arcs["cost"]))
    end_probabilities = np.exp(-transducer.finals)

    np.testing.assert_allclose(word_probabilities + end_probabilities, 1, atol=1e-5)


def test_perplexity_follows_the_arpa_file(trigrams):
    sentences = random_text(seed=3, sentences=10)
    arpa = format_arpa(trigrams)

    cost = sum(arpa_cost(arpa, sentence) for sentence in sentences)
    token_count = sum(len(sentence) + 1 for sentence in sentences)  # Each end counts too.
    expected = math.exp(cost / token_count)

    assert perplexity(trigrams, sentences).value == pytest.approx(expected, rel=1e-4)


def test_perplexity_counts_unknown_words(trigrams):
    assert perplexity(trigrams, [["a", "zebra"]]).unknown == 1
