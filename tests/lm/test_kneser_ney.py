import math

import numpy as np
import pytest

from hsmmasr.formats.language.arpa import format_arpa
from hsmmasr.graph.grammar import ngram_grammar
from hsmmasr.lm.kneser_ney import estimate_ngrams
from hsmmasr.lm.perplexity import perplexity
from tests.graph.test_grammar import LEXICON, arpa_cost, random_text


@pytest.mark.parametrize(("order", "sentences"), [(1, 3), (2, 3), (3, 40), (4, 200)])
def test_kneser_ney_distributions_sum_to_one(order, sentences, monkeypatch):
    monkeypatch.setattr("hsmmasr.graph.grammar._MAX_EXPANDED_ARCS", 10**6)
    graph = ngram_grammar(
        estimate_ngrams(random_text(1, sentences), order, "abcd"), LEXICON, "lm"
    ).transducer
    totals = np.bincount(graph.sources, np.exp(-graph.arcs["cost"])) + np.exp(-graph.finals)
    np.testing.assert_allclose(totals, 1, atol=1e-5)


def test_perplexity_follows_the_file_and_counts_unknown_words():
    model, sentences = estimate_ngrams(random_text(2, 50), 3), random_text(3, 10)
    tokens = sum(len(sentence) + 1 for sentence in sentences)
    expected = math.exp(
        sum(arpa_cost(format_arpa(model), sentence) for sentence in sentences) / tokens
    )
    assert perplexity(model, sentences).value == pytest.approx(expected, rel=1e-4)
    assert perplexity(model, [["a", "zebra"]]).unknown == 1
