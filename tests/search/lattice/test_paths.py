import dataclasses
import json

import numpy as np
import pytest
from scipy.special import softmax

from hsmmasr.search.decoder import Decoder
from hsmmasr.search.lattice.confidence import word_posteriors
from hsmmasr.search.lattice.contexts import node_contexts, split_by_context
from hsmmasr.search.lattice.lattice import concatenated_ranges
from hsmmasr.search.lattice.paths import best_path, best_paths_under, link_posteriors, prune_lattice
from hsmmasr.search.nbest_rescoring import NBestRescoringDecoder
from hsmmasr.search.path import words_of
from tests.conftest import run
from tests.search.lattice.exhaustive import all_routes, lattice_sentences, small_lattice
from tests.search.test_search import EXACT, frame_senones, random_scores, setup


def test_posteriors_the_best_path_and_pruning_equal_those_of_all_paths_listed():
    _, lattice, scores = small_lattice(0)
    routes, links = list(all_routes(lattice)), lattice.links
    totals = np.array([scores[route].sum() for route in routes])
    expected, by_word = np.zeros((2, len(links)))
    middles = (lattice.frames[links["source"]] + lattice.frames[links["target"]]) // 2
    for route, chance in zip(routes, softmax(totals), strict=True):
        expected[route] += chance
        heard = np.repeat(
            links["word"][route], np.diff(lattice.frames[links["target"][route]], prepend=0)
        )
        by_word += chance * (heard[middles] == links["word"])

    np.testing.assert_allclose(link_posteriors(lattice, scores), expected, atol=1e-9)
    np.testing.assert_allclose(word_posteriors(lattice, expected), by_word, atol=1e-9)
    assert scores[best_path(lattice, scores)].sum() == pytest.approx(totals.max())
    near = {
        link
        for route, total in zip(routes, totals, strict=True)
        if total >= totals.max() - 3
        for link in route
    }
    assert len(prune_lattice(lattice, scores, 3).links) == len(near) < len(links)


def test_splitting_by_context_keeps_the_paths_and_gives_each_node_one_phone_on_either_side():
    _, lattice, scores = small_lattice(1)
    split = split_by_context(lattice)
    (left, right), phones = node_contexts(split), split.phones
    assert lattice_sentences(split, split.scores(EXACT), 99) == pytest.approx(
        lattice_sentences(lattice, scores, 99)
    )
    assert len(list(all_routes(split))) == len(list(all_routes(lattice))) and len(
        split.frames
    ) > len(lattice.frames)
    sources, targets = split.links["source"], split.links["target"]
    assert (left[targets] == phones.phones[phones.first[1:] - 1])[
        targets < len(split.frames) - 1
    ].all()
    assert (right[sources] == phones.phones[phones.first[:-1]])[sources > 0].all()


@pytest.mark.parametrize("family", ["gaussian", "geometric", "gamma"])
def test_nbest_lists_the_best_distinct_sentences_of_a_lattice_that_it_widens(family, monkeypatch):
    random, model, _, graph = setup(3, family, monkeypatch)
    scores = random_scores(random, graph, 24)
    decoder = Decoder(model, graph, dataclasses.replace(EXACT, lattice_beam=1))
    lattice, routes, _ = decoder.nbest_paths(scores, 30)
    expected, totals = lattice_sentences(lattice, lattice.scores(EXACT), 99), lattice.scores(EXACT)
    found = {tuple(lattice.words_of(route)): totals[route].sum() for route in routes}

    assert len(found) == 30 and found == pytest.approx({words: expected[words] for words in found})
    np.testing.assert_allclose(list(found.values()), sorted(expected.values())[:-31:-1], atol=1e-4)
    best = decoder.decode_scores(lambda: [scores])[0]
    assert frame_senones(graph, lattice.path(routes[0], EXACT)) == frame_senones(graph, best)


def test_rescoring_chooses_among_the_hypotheses_of_the_hmm():
    random, model, _, graph = setup(4, "gaussian")
    scores = random_scores(random, graph, 40)
    settings = dataclasses.replace(EXACT, first_pass_lm_weight=1.0)
    one, many = (
        NBestRescoringDecoder(model, graph, dataclasses.replace(settings, rescore=count))
        for count in (1, 200)
    )
    lattices = (decoder.lattice(lambda: [scores])[0] for decoder in (one, many))
    first, best = (each.path(best_path(each, each.scores(settings)), settings) for each in lattices)
    hypotheses = [words_of(graph, path) for path in many.hmm_hypotheses(scores)]

    assert words_of(graph, first) == hypotheses[0] and words_of(graph, best) in hypotheses[1:]
    assert (
        first.score
        < best.score
        <= Decoder(model, graph, EXACT).decode_scores(lambda: [scores])[0].score + 1e-3
    )


def test_the_command_lists_distinct_texts_best_first(model_path, graph_path, prompts, spoken):
    command = (
        "recognize",
        prompts / "vm-newpassword.wav",
        "-m",
        model_path,
        "--graph",
        graph_path,
        "--nbest",
        5,
    )
    entries = json.loads(run(*command, "--format", "json").out)["nbest"]
    assert entries[0]["text"] == spoken[1] and len({each["text"] for each in entries}) == 5
    assert [each["score"] for each in entries] == sorted(
        (each["score"] for each in entries), reverse=True
    )
    assert run(*command).out.splitlines() == [
        f"vm-newpassword-{k} {each['text']}" for k, each in enumerate(entries, 1)
    ]


def test_ranges_equal_their_definition():
    firsts, ends = np.array([3, 9, 4, 0], np.int32), np.array([6, 9, 5, 2], np.int32)
    assert concatenated_ranges(firsts, ends).tolist() == [3, 4, 5, 4, 0, 1]


def test_the_best_routes_under_many_weights_equal_those_under_each():
    lattice = small_lattice(0)[1]
    candidates = [dataclasses.replace(EXACT, insertion_penalty=each) for each in (-30, 0, 30)]
    found = [route.tolist() for route in best_paths_under(lattice, candidates)]
    assert (
        found == [best_path(lattice, lattice.scores(each)).tolist() for each in candidates]
        and found[0] != found[2]
    )
