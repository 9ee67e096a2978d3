"""The trie of an n-gram model, its pruning, and the automaton that is made from it."""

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
# The numbers of n-grams, besides the unigrams, that pruning is asked to keep.
PRUNED_SIZES = (0, 20, 80)


@pytest.fixture(scope="module")
def sentences():
    random = np.random.default_rng(0)
    return [list(random.choice(WORDS, 5, p=[0.5, 0.2, 0.1, 0.1, 0.1])) for _ in range(30)]


@pytest.fixture(scope="module")
def fourgrams(sentences):
    return estimate_ngrams(sentences, 4)


@pytest.fixture(scope="module")
def trie(fourgrams):
    return ngram_trie(fourgrams, LABELS)


def random_subset(random, model, share):
    """Return a model with all the unigrams, and a shuffled share of each higher order."""
    orders = [model.orders[0]]
    for ngrams in model.orders[1:]:
        count = len(ngrams.words)
        kept = random.permutation(count)[: int(share * count)]
        orders.append(Ngrams(ngrams.words[kept], ngrams.probability[kept], ngrams.backoff[kept]))
    return NgramModel(model.vocabulary, tuple(orders))


def sentence_cost(automaton, sentence):
    """Return −ln P(sentence), by following its words and its end through the automaton."""
    labels = [LABELS[word] for word in sentence]

    states = np.array([automaton.start])
    total = automaton.start_cost
    for label in [*labels, END_LABEL]:
        states, costs = automaton.follow(states, np.array([label]))
        total += costs.item()
    return total


@pytest.mark.parametrize("share", [1.0, 0.5])
def test_the_automaton_gives_the_models_probabilities_even_where_histories_are_missing(
    fourgrams, share
):
    model = random_subset(np.random.default_rng(1), fourgrams, share)

    automaton = build_automaton(ngram_trie(model, LABELS))

    for sentence in itertools.product(WORDS[:4], repeat=4):
        token_count = len(sentence) + 1
        expected = token_count * math.log(perplexity(model, [sentence]).value)
        assert sentence_cost(automaton, sentence) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("size", PRUNED_SIZES)
def test_a_pruned_model_has_nearly_the_size_that_was_asked_for(trie, size):
    pruned = prune_trie(trie, size)

    first_bigram = pruned.order_offsets[2]
    assert 0.8 * size <= len(pruned.labels) - first_bigram <= size


@pytest.mark.parametrize("size", PRUNED_SIZES)
def test_a_pruned_model_still_sums_to_about_one(trie, size):
    labels = np.arange(len(WORDS) + 1)  # These are the end of the sentence and all the words.

    automaton = build_automaton(prune_trie(trie, size))

    for state in range(len(automaton.first) - 1):
        _, costs = automaton.follow(np.full(len(labels), state), labels)
        assert np.exp(-costs).sum() == pytest.approx(1, abs=0.15)


def test_a_pruned_model_fits_its_text_better_the_more_it_keeps(trie, sentences):
    costs = []
    for size in PRUNED_SIZES:
        automaton = build_automaton(prune_trie(trie, size))
        costs.append(sum(sentence_cost(automaton, sentence) for sentence in sentences))

    assert costs == sorted(costs, reverse=True)
