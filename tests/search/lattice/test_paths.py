"""Best paths, posteriors, pruning and N-best lists, against a list of all of a lattice's paths."""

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
from tests.search.lattice.exhaustive import all_paths, lattice_sentences, small_lattice
from tests.support.command_line import run
from tests.support.search import EXACT, frame_senones, random_scores, random_task, search_path


@pytest.fixture(scope="module")
def lattice():
    lattice, _ = small_lattice(0)
    return lattice


@pytest.fixture(scope="module")
def link_scores(lattice):
    return lattice.scores(EXACT)


@pytest.fixture(scope="module")
def paths(lattice):
    return list(all_paths(lattice))


@pytest.fixture(scope="module")
def path_scores(paths, link_scores):
    return np.array([link_scores[path].sum() for path in paths])


@pytest.fixture(scope="module")
def plain_posteriors(lattice, paths, path_scores):
    """For each link, the total probability of the paths through it."""
    posteriors = np.zeros(len(lattice.links))
    for path, probability in zip(paths, softmax(path_scores), strict=True):
        posteriors[path] += probability
    return posteriors


def test_a_links_posterior_sums_the_paths_through_it(lattice, link_scores, plain_posteriors):
    np.testing.assert_allclose(link_posteriors(lattice, link_scores), plain_posteriors, atol=1e-9)


def test_a_words_posterior_sums_the_paths_that_have_that_word_at_its_middle_frame(
    lattice, paths, path_scores, plain_posteriors
):
    words = lattice.links["word"]
    starts = lattice.frames[lattice.links["source"]]
    ends = lattice.frames[lattice.links["target"]]
    middles = (starts + ends) // 2

    expected = np.zeros(len(words))
    for path, probability in zip(paths, softmax(path_scores), strict=True):
        word_at_frame = np.repeat(words[path], np.diff(ends[path], prepend=0))
        expected[word_at_frame[middles] == words] += probability

    np.testing.assert_allclose(word_posteriors(lattice, plain_posteriors), expected, atol=1e-9)


def test_the_best_path_has_the_highest_score_of_all(lattice, link_scores, path_scores):
    path = best_path(lattice, link_scores)

    assert link_scores[path].sum() == pytest.approx(path_scores.max())


def test_pruning_keeps_the_links_of_the_paths_within_the_beam(
    lattice, link_scores, paths, path_scores
):
    beam = 3
    links_within_beam = set()
    for path, score in zip(paths, path_scores, strict=True):
        if score >= path_scores.max() - beam:
            links_within_beam.update(path)

    pruned = prune_lattice(lattice, link_scores, beam)

    assert len(pruned.links) == len(links_within_beam)
    assert len(pruned.links) < len(lattice.links)


def test_the_best_paths_under_many_weights_equal_those_found_one_by_one(lattice):
    candidates = [dataclasses.replace(EXACT, insertion_penalty=penalty) for penalty in (-30, 0, 30)]
    expected = [best_path(lattice, lattice.scores(settings)).tolist() for settings in candidates]

    best_paths = [path.tolist() for path in best_paths_under(lattice, candidates)]

    assert best_paths == expected
    assert best_paths[0] != best_paths[2]


@pytest.fixture(scope="module")
def unsplit_lattice():
    """A lattice in which different phones meet at some node."""
    lattice, _ = small_lattice(1)
    return lattice


def test_splitting_by_context_adds_nodes_and_keeps_the_paths(unsplit_lattice):
    expected = lattice_sentences(unsplit_lattice, unsplit_lattice.scores(EXACT), beam=99)

    split = split_by_context(unsplit_lattice)

    assert len(split.frames) > len(unsplit_lattice.frames)
    assert len(list(all_paths(split))) == len(list(all_paths(unsplit_lattice)))
    assert lattice_sentences(split, split.scores(EXACT), beam=99) == pytest.approx(expected)


def test_splitting_by_context_gives_each_inner_node_one_phone_on_either_side(unsplit_lattice):
    split = split_by_context(unsplit_lattice)
    left_phones, right_phones = node_contexts(split)

    sources = split.links["source"]
    targets = split.links["target"]
    first_phones = split.phones.phones[split.phones.first[:-1]]
    last_phones = split.phones.phones[split.phones.first[1:] - 1]
    starts_inside = sources > 0
    ends_inside = targets < len(split.frames) - 1

    assert (left_phones[targets] == last_phones)[ends_inside].all()
    assert (right_phones[sources] == first_phones)[starts_inside].all()


@pytest.mark.parametrize("family", ["gaussian", "geometric", "gamma"])
def test_nbest_lists_the_best_distinct_sentences_of_a_lattice_that_it_widens(family, monkeypatch):
    random, model, _, graph = random_task(3, family, monkeypatch)
    scores = random_scores(random, graph, 24)
    decoder = Decoder(model, graph, dataclasses.replace(EXACT, lattice_beam=1))

    lattice, paths, _ = decoder.nbest_paths(scores, 30)

    link_scores = lattice.scores(EXACT)
    nbest = {tuple(lattice.words_of(path)): link_scores[path].sum() for path in paths}
    sentences = lattice_sentences(lattice, link_scores, beam=99)
    highest_scores = sorted(sentences.values(), reverse=True)[:30]
    assert len(nbest) == 30
    assert nbest == pytest.approx({words: sentences[words] for words in nbest})
    np.testing.assert_allclose(list(nbest.values()), highest_scores, atol=1e-4)

    best, _ = decoder.decode_scores(lambda: [scores])
    assert frame_senones(graph, lattice.path(paths[0], EXACT)) == frame_senones(graph, best)


def test_nbest_rescoring_chooses_among_the_hypotheses_of_the_hmm():
    random, model, _, graph = random_task(4, "gaussian")
    scores = random_scores(random, graph, 40)
    settings = dataclasses.replace(EXACT, first_pass_lm_weight=1.0)
    one_best = NBestRescoringDecoder(model, graph, dataclasses.replace(settings, rescore=1))
    many_best = NBestRescoringDecoder(model, graph, dataclasses.replace(settings, rescore=200))

    def rescored_path(decoder):
        lattice, _ = decoder.lattice(lambda: [scores])
        return lattice.path(best_path(lattice, lattice.scores(settings)), settings)

    best_of_one = rescored_path(one_best)
    best_of_many = rescored_path(many_best)
    hypotheses = [words_of(graph, path) for path in many_best.hmm_hypotheses(scores)]

    assert words_of(graph, best_of_one) == hypotheses[0]
    assert words_of(graph, best_of_many) in hypotheses[1:]
    assert best_of_many.score > best_of_one.score
    assert best_of_many.score <= search_path(model, graph, scores).score + 1e-3


@pytest.fixture(scope="module")
def nbest_command(model_path, graph_path, prompts):
    recording = prompts / "vm-newpassword.wav"
    return ("recognize", recording, "-m", model_path, "--graph", graph_path, "--nbest", 5)


@pytest.fixture(scope="module")
def nbest_entries(nbest_command):
    return json.loads(run(*nbest_command, "--format", "json").out)["nbest"]


def test_the_command_lists_distinct_texts_best_first(nbest_entries, spoken):
    _, transcript = spoken
    texts = [entry["text"] for entry in nbest_entries]
    scores = [entry["score"] for entry in nbest_entries]

    assert texts[0] == transcript
    assert len(set(texts)) == 5
    assert scores == sorted(scores, reverse=True)


def test_plain_output_gives_each_hypothesis_a_numbered_line(nbest_command, nbest_entries):
    expected = [
        f"vm-newpassword-{rank} {entry['text']}" for rank, entry in enumerate(nbest_entries, 1)
    ]

    assert run(*nbest_command).out.splitlines() == expected


def test_concatenated_ranges_equal_their_definition():
    firsts = np.array([3, 9, 4, 0], np.int32)
    ends = np.array([6, 9, 5, 2], np.int32)

    assert concatenated_ranges(firsts, ends).tolist() == [3, 4, 5, 4, 0, 1]
