import itertools
import math

import numpy as np
import pytest

from hsmmasr.formats.language.arpa import NgramModel, Ngrams
from hsmmasr.lm.automaton import build_automaton
from hsmmasr.lm.kneser_ney import estimate_ngrams
from hsmmasr.lm.perplexity import perplexity
from hsmmasr.lm.trie import END_LABEL, ngram_trie, prune_trie

WORDS = list("abcde")
LABELS = {word: label for label, word in enumerate(WORDS, 1)}


def random_ngrams():
    random = np.random.default_rng(0)
    return estimate_ngrams(
        [list(random.choice(WORDS, 5, p=[0.5, 0.2, 0.1, 0.1, 0.1])) for _ in range(30)], 4
    )


def cost_of(automaton, sentence):
    state, total = np.array([automaton.start]), automaton.start_cost
    for label in (*map(LABELS.get, sentence), END_LABEL):
        state, (cost,) = automaton.follow(state, np.array([label]))
        total += cost
    return total


@pytest.mark.parametrize("share", [1.0, 0.5])
def test_the_automaton_gives_the_models_probabilities_even_where_histories_are_missing(share):
    model, random = random_ngrams(), np.random.default_rng(1)
    kept = [
        random.permutation(len(each.words))[: int(share * len(each.words))]
        for each in model.orders[1:]
    ]
    orders = (
        Ngrams(n.words[k], n.probability[k], n.backoff[k])
        for n, k in zip(model.orders[1:], kept, strict=True)
    )
    model = NgramModel(model.vocabulary, (model.orders[0], *orders))
    automaton = build_automaton(ngram_trie(model, LABELS))
    for sentence in itertools.product(WORDS[:4], repeat=4):
        assert cost_of(automaton, sentence) == pytest.approx(
            5 * math.log(perplexity(model, [sentence]).value), abs=1e-4
        )


def test_a_pruned_model_is_smaller_still_sums_to_one_and_fits_better_the_more_it_keeps():
    trie, random = ngram_trie(random_ngrams(), LABELS), np.random.default_rng(0)
    text, costs = [random.choice(WORDS, 5, p=[0.5, 0.2, 0.1, 0.1, 0.1]) for _ in range(30)], []
    for count in (0, 20, 80):
        small = prune_trie(trie, count)
        automaton = build_automaton(small)
        assert 0.8 * count <= len(small.labels) - small.order_offsets[2] <= count
        for state in range(len(automaton.first) - 1):
            assert np.exp(
                -automaton.follow(np.full(6, state), np.arange(6))[1]
            ).sum() == pytest.approx(1, abs=0.15)
        costs.append(sum(cost_of(automaton, each) for each in text))
    assert costs == sorted(costs, reverse=True)
