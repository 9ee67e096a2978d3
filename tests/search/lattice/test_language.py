"""A large language model: the graph that is built directly for it, and exact rescoring."""

import dataclasses
import math

import numpy as np
import pytest

import hsmmasr
from hsmmasr.graph.compile import compile_graph
from hsmmasr.graph.direct.builder import direct_graph
from hsmmasr.graph.grammar import ngram_grammar, word_loop
from hsmmasr.lm.kneser_ney import estimate_ngrams
from hsmmasr.lm.perplexity import perplexity
from hsmmasr.search.lattice.sections import LatticeLimits
from tests.search.lattice.exhaustive import lattice_sentences, sentence_scores
from tests.support.search import EXACT, WORDS, random_scores, random_task, search_lattice


def large_model_task(monkeypatch, seed, searched_ngrams, states=2):
    """Return a random generator, a model, and trigrams that count as large, with their grammar.

    The graph holds the unigrams and about `searched_ngrams` longer n-grams. The others are applied
    by rescoring.
    """
    random, model, _, _ = random_task(seed, "gamma", monkeypatch, states=states)
    lexicon = dataclasses.replace(model.lexicon, pauses={"cab": 0.6}, counts={"ab": 3})
    model = dataclasses.replace(model, lexicon=lexicon)

    sentences = [list(random.choice(list(WORDS), 3)) for _ in range(8)]
    ngrams = estimate_ngrams(sentences, 3, WORDS)

    monkeypatch.setattr("hsmmasr.graph.grammar._MAX_STATIC_NGRAMS", 0)
    monkeypatch.setattr("hsmmasr.graph.grammar._SEARCHED_NGRAMS", searched_ngrams)
    return random, model, ngrams, ngram_grammar(ngrams, lexicon, "test")


def scores_under_ngrams(model, ngrams, scores, beam):
    """Return the sentences of a word loop without costs, each with its n-gram score added."""
    loop = word_loop(list(WORDS), model.lexicon, "test")
    loop.transducer.arcs["cost"] = 0
    sentences = sentence_scores(model, compile_graph(model, loop), scores, EXACT, beam)

    for words in sentences:
        token_count = len(words) + 1  # The end of the sentence counts too.
        cost = token_count * math.log(perplexity(ngrams, [words]).value)
        sentences[words] -= EXACT.lm_weight * cost
    return sentences


@pytest.mark.parametrize(
    ("seed", "states", "searched_ngrams"),
    [(0, 1, 100), (1, 2, 100), (2, 3, 100), (3, 2, 4), (4, 2, 0)],
)
def test_the_direct_graph_scores_every_sentence_as_the_optimized_one_does(
    seed, states, searched_ngrams, monkeypatch
):
    random, model, _, grammar = large_model_task(monkeypatch, seed, searched_ngrams, states)
    direct = direct_graph(model, grammar)
    optimized = compile_graph(model, dataclasses.replace(grammar, full_model=None))
    scores = random_scores(random, direct, 9 * states)

    # The second beam is a little wider, so that rounding loses no sentence at the edge.
    expected = sentence_scores(model, optimized, scores, EXACT, beam=28)
    sentences = sentence_scores(model, direct, scores, EXACT, beam=28.1)

    assert len(expected) > 20
    assert {words: sentences[words] for words in expected} == pytest.approx(expected, abs=0.02)
    assert len(sentences) < 1.1 * len(expected)


@pytest.mark.parametrize("searched_ngrams", [0, 5, 100])
def test_rescoring_gives_each_sentence_the_whole_models_probability(
    searched_ngrams, monkeypatch, tmp_path
):
    random, model, ngrams, grammar = large_model_task(monkeypatch, 5, searched_ngrams)
    hsmmasr.save_graph(compile_graph(model, grammar), tmp_path / "graph")
    graph = hsmmasr.load_graph(tmp_path / "graph")
    scores = random_scores(random, graph, 18)

    expected = scores_under_ngrams(model, ngrams, scores, beam=45)
    threshold = max(expected.values()) - 15.9
    best_sentences = {words for words, score in expected.items() if score > threshold}

    limits = LatticeLimits(beam=60, max_suffixes=10**6, all_times=True)
    lattice = search_lattice(model, graph, scores, limits)
    sentences = lattice_sentences(lattice, lattice.scores(EXACT), beam=16)

    assert len(sentences) > 20
    assert sentences == pytest.approx({words: expected[words] for words in sentences}, abs=0.02)
    assert best_sentences <= sentences.keys()


@pytest.mark.parametrize(
    ("array_name", "value"), [("targets", 10**6), ("backoff_targets", 10**6), ("costs", np.nan)]
)
def test_a_damaged_language_model_is_refused(array_name, value, monkeypatch, tmp_path):
    _, model, _, grammar = large_model_task(monkeypatch, seed=5, searched_ngrams=5)
    graph = compile_graph(model, grammar)
    getattr(graph.language.ngrams, array_name)[-1] = value
    hsmmasr.save_graph(graph, tmp_path / "graph")

    with pytest.raises(hsmmasr.HsmmasrError, match=r"damaged.*language model"):
        hsmmasr.load_graph(tmp_path / "graph")
