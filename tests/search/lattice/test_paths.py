import dataclasses
import json

import numpy as np
import pytest

from hsmmasr.graph.export import expanded_graph
from hsmmasr.search.decoder import Decoder
from hsmmasr.search.result import words_of
from tests.conftest import run
from tests.search.test_search import EXACT, frame_acceptor, frame_senones, random_scores, setup

fst = pytest.importorskip("pywrapfst")
openfst = pytest.importorskip("hsmmasr.graph.openfst.with_pynini")


def word_sequence_scores(model, graph, scores, count):
    """The best distinct word sequences, by determinizing the whole lattice."""
    lattice = openfst.compose(frame_acceptor(scores), openfst.to_fst(expanded_graph(model, graph, EXACT)))
    best = fst.shortestpath(fst.determinize(lattice.project("output").rmepsilon(), delta=1e-6), nshortest=count)

    def walk(state, words, cost):
        if float(best.final(state)) < np.inf:
            yield words, -cost - float(best.final(state))
        for arc in best.arcs(state):
            yield from walk(arc.nextstate, words + graph.words[arc.olabel - 1 : arc.olabel], cost + float(arc.weight))

    return dict(walk(best.start(), (), 0.0))


@pytest.mark.parametrize("family", ["gaussian", "geometric", "gamma"])
def test_nbest_equals_the_best_distinct_paths_of_the_lattice(family, monkeypatch):
    random, model, _, graph = setup(3, family, monkeypatch)
    scores = random_scores(random, graph, 24)
    decoder = Decoder(model, graph, EXACT)
    paths, _ = decoder.best_paths(scores, 30)
    expected = word_sequence_scores(model, graph, scores, 40)

    assert len({tuple(words_of(graph, path)) for path in paths}) == 30
    np.testing.assert_allclose([path.score for path in paths], sorted(expected.values())[:-31:-1], atol=2e-3)
    for path in paths:
        assert path.score == pytest.approx(expected[tuple(words_of(graph, path))], abs=2e-3)
    assert frame_senones(graph, paths[0]) == frame_senones(graph, decoder.decode_scores(lambda: [scores])[0])


def test_rescoring_chooses_among_the_hypotheses_of_the_hmm():
    random, model, _, graph = setup(4, "gaussian")
    scores = random_scores(random, graph, 40)
    settings = dataclasses.replace(EXACT, first_pass_lm_weight=1.0)
    one, many = (Decoder(model, graph, dataclasses.replace(settings, rescore=count)) for count in (1, 200))
    first, best = (decoder.decode_scores(lambda: [scores])[0] for decoder in (one, many))
    hypotheses = [words_of(graph, path) for path in many.first_pass.best_paths(scores, 200)[0]]

    assert words_of(graph, first) == hypotheses[0] and words_of(graph, best) in hypotheses[1:]
    assert first.score < best.score <= Decoder(model, graph, EXACT).decode_scores(lambda: [scores])[0].score + 1e-3


def test_the_command_lists_distinct_texts_best_first(model_path, graph_path, prompts, spoken):
    command = "recognize", prompts / "vm-newpassword.wav", "-m", model_path, "--graph", graph_path, "--nbest", 5
    entries = json.loads(run(*command, "--format", "json").out)["nbest"]
    assert entries[0]["text"] == spoken[1] and len({each["text"] for each in entries}) == 5
    assert [each["score"] for each in entries] == sorted((each["score"] for each in entries), reverse=True)
    assert run(*command).out.splitlines() == [f"vm-newpassword-{k} {each['text']}" for k, each in enumerate(entries, 1)]
