"""The grammar transducer G, made from n-grams or from pairs of phones."""

import itertools
import math

import numpy as np
import pytest

from hsmmasr.formats.language.arpa import format_arpa, read_arpa
from hsmmasr.graph.grammar import ngram_grammar, phone_pair_grammar
from hsmmasr.lm.kneser_ney import estimate_ngrams
from tests.support.ngrams import LEXICON, PRUNED_ARPA, arpa_cost, grammar_cost, random_text


@pytest.mark.parametrize("max_expanded_arcs", [10**6, 0], ids=["expanded", "back-off arcs"])
@pytest.mark.parametrize("order", [pytest.param(None, id="pruned"), 1, 2, 3, 5])
def test_g_scores_sentences_as_the_arpa_file_does(order, max_expanded_arcs, tmp_path, monkeypatch):
    monkeypatch.setattr("hsmmasr.graph.grammar._MAX_EXPANDED_ARCS", max_expanded_arcs)
    arpa = PRUNED_ARPA
    if order is not None:
        arpa = format_arpa(estimate_ngrams(random_text(seed=0, sentences=30), order))
    (tmp_path / "lm").write_text(arpa)

    grammar = ngram_grammar(read_arpa(tmp_path / "lm"), LEXICON, "lm")

    for length in range(5):
        for sentence in itertools.product("abcd", repeat=length):
            expected = arpa_cost(arpa, sentence)
            assert grammar_cost(grammar, sentence) == pytest.approx(expected, abs=1e-4)


@pytest.fixture
def pair_grammar():
    """The grammar of a corpus in which only four pairs of phones occur."""
    phones = LEXICON.phones
    is_seen = np.zeros((len(phones), len(phones)), bool)
    for left, right in [("<sil>", "a"), ("a", "b"), ("a", "c"), ("b", "a")]:
        is_seen[phones.index(left), phones.index(right)] = True
    return phone_pair_grammar(is_seen, phones)


def test_the_words_of_a_phone_pair_grammar_are_the_phones_that_were_seen(pair_grammar):
    assert pair_grammar.words == ("a", "b", "c")


def test_the_phones_that_may_come_next_are_equally_likely(pair_grammar):
    """Any of three phones may come first. Two may follow "a", and one may follow "b"."""
    assert grammar_cost(pair_grammar, "abac") == pytest.approx(math.log(3 * 2 * 1 * 2))


def test_a_pair_of_phones_that_was_not_seen_has_no_path(pair_grammar):
    with pytest.raises(KeyError):
        grammar_cost(pair_grammar, "bc")
