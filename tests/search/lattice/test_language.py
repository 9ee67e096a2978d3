"""A large language model: the graph that is built directly, and exact rescoring."""

import dataclasses
import math

import numpy as np
import pytest

import hsmmasr
from hsmmasr.graph import grammar as grammars
from hsmmasr.graph.compile import compile_graph
from hsmmasr.graph.direct.builder import direct_graph
from hsmmasr.lm.kneser_ney import estimate_ngrams
from hsmmasr.lm.perplexity import perplexity
from hsmmasr.search.decoder import Decoder
from hsmmasr.search.lattice.sections import LatticeLimits
from tests.search.lattice.exhaustive import lattice_sentences, sentence_scores
from tests.search.test_search import EXACT, WORDS, random_scores, setup


def large(monkeypatch, seed, searched, states=2):
    random, model, _, _ = setup(seed, "gamma", monkeypatch, states=states)
    lexicon = dataclasses.replace(model.lexicon, pauses={"cab": 0.6}, counts={"ab": 3})
    model = dataclasses.replace(model, lexicon=lexicon)
    ngrams = estimate_ngrams([list(random.choice(list(WORDS), 3)) for _ in range(8)], 3, WORDS)
    monkeypatch.setattr(grammars, "_MAX_STATIC_NGRAMS", 0)
    monkeypatch.setattr(grammars, "_SEARCHED_NGRAMS", searched)
    return random, model, ngrams, grammars.ngram_grammar(ngrams, lexicon, "test")


@pytest.mark.parametrize(
    ("seed", "states", "searched"), [(0, 1, 100), (1, 2, 100), (2, 3, 100), (3, 2, 4), (4, 2, 0)]
)
def test_the_direct_graph_scores_every_sentence_as_the_optimized_one_does(
    seed, states, searched, monkeypatch
):
    random, model, _, grammar = large(monkeypatch, seed, searched, states)
    direct, optimized = (
        direct_graph(model, grammar),
        compile_graph(model, dataclasses.replace(grammar, full_model=None)),
    )
    scores = random_scores(random, direct, 9 * states)
    expected = sentence_scores(model, optimized, scores, EXACT, 28)
    found = sentence_scores(model, direct, scores, EXACT, 28.1)
    assert len(expected) > 20 and {words: found[words] for words in expected} == pytest.approx(
        expected, abs=0.02
    )
    assert len(found) < 1.1 * len(expected)


@pytest.mark.parametrize("searched", [0, 5, 100])
def test_rescoring_gives_each_sentence_the_whole_models_probability(
    searched, monkeypatch, tmp_path
):
    random, model, ngrams, grammar = large(monkeypatch, 5, searched)
    hsmmasr.save_graph(compile_graph(model, grammar), tmp_path / "graph")
    graph = hsmmasr.load_graph(tmp_path / "graph")
    scores = random_scores(random, graph, 18)
    lattice = Decoder(model, graph, EXACT).lattice(
        lambda: [scores], None, LatticeLimits(60, 10**6, all_times=True)
    )[0]

    loop = grammars.word_loop(list(WORDS), model.lexicon, "test")
    loop.transducer.arcs["cost"] = 0
    expected = {}
    for words, score in sentence_scores(
        model, compile_graph(model, loop), scores, EXACT, 45
    ).items():
        expected[words] = score - EXACT.lm_weight * (len(words) + 1) * math.log(
            perplexity(ngrams, [words]).value
        )
    found = lattice_sentences(lattice, lattice.scores(EXACT), 16)
    assert len(found) > 20 and found == pytest.approx(
        {words: expected[words] for words in found}, abs=0.02
    )
    assert {
        words for words, score in expected.items() if score > max(expected.values()) - 15.9
    } <= found.keys()


@pytest.mark.parametrize(
    ("name", "value"), [("targets", 10**6), ("backoff_targets", 10**6), ("costs", np.nan)]
)
def test_a_damaged_language_model_is_refused(name, value, monkeypatch, tmp_path):
    _, model, _, grammar = large(monkeypatch, 5, 5)
    graph = compile_graph(model, grammar)
    getattr(graph.language.ngrams, name)[-1] = value
    hsmmasr.save_graph(graph, tmp_path / "graph")
    with pytest.raises(hsmmasr.HsmmasrError, match=r"damaged.*language model"):
        hsmmasr.load_graph(tmp_path / "graph")
