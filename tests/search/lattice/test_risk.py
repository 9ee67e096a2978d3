"""Minimum Bayes risk decoding, which chooses the words with the fewest expected errors."""

import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein
from scipy.special import softmax

from hsmmasr.search.lattice.lattice import LINK, STEP, WordLattice
from hsmmasr.search.lattice.paths import best_path
from hsmmasr.search.lattice.risk import minimum_risk_words, position_posteriors
from tests.search.lattice.exhaustive import all_paths, small_lattice


def make_link(source, target, word, acoustic):
    """Return an array of one link, whose other fields are 0."""
    link = np.zeros(1, LINK)
    link["source"] = source
    link["target"] = target
    link["word"] = word
    link["acoustic"] = acoustic
    return link


def lattice_of(sentences, repeats=1):
    """Return a lattice with a separate path for each sentence, `repeats` times in a row.

    `sentences` maps triples of word labels to their probabilities. Each word lasts ten frames, and
    its acoustic score is a third of its sentence's log probability.
    """
    links = []
    frames = [0]
    for repeat in range(repeats):
        # Between these two nodes, each sentence has two of its own.
        first_node = len(frames) - 1
        last_node = len(frames) + 2 * len(sentences)

        for words, probability in sentences.items():
            nodes = (first_node, len(frames), len(frames) + 1, last_node)
            for k, word in enumerate(words):
                links.append(make_link(nodes[k], nodes[k + 1], word, np.log(probability) / 3))
            frames += [30 * repeat + 10, 30 * repeat + 20]
        frames.append(30 * repeat + 30)

    nodes_only = WordLattice(
        graph=None, links=None, frames=np.array(frames), steps=np.zeros(0, STEP)
    )
    return nodes_only.with_links(np.concatenate(links))


def expected_errors(lattice, scores, hypothesis):
    """Return the edit distance from a list of words to a lattice's paths, averaged by posterior."""
    paths = list(all_paths(lattice))
    posteriors = softmax([scores[path].sum() for path in paths])
    distances = [Levenshtein.distance(hypothesis, lattice.words_of(path)) for path in paths]
    return posteriors @ distances


@pytest.mark.parametrize("repeats", [1, 100])
def test_each_word_is_the_likeliest_at_its_position_though_no_path_has_them_all(repeats):
    lattice = lattice_of({(1, 2, 3): 0.4, (4, 5, 3): 0.3, (1, 5, 6): 0.3}, repeats)
    words = lattice.links["word"]
    scores = lattice.links["acoustic"]

    assert words[best_path(lattice, scores)].tolist() == [1, 2, 3] * repeats
    assert words[minimum_risk_words(lattice, scores)].tolist() == [1, 5, 3] * repeats


def test_the_posteriors_of_positions_are_those_of_each_path_aligned_by_itself():
    lattice = lattice_of({(1, 2, 3): 0.5, (1, 0, 3): 0.3, (4, 1, 2): 0.2})
    links = lattice.links
    node_count = len(lattice.frames)
    # The paths meet only at the last node, so any other link brings all of its target's mass.
    shares = np.where(links["target"] == node_count - 1, np.exp(3 * links["acoustic"]), 1)

    # The hypothesis "1 2 3" has an empty position around each word, for insertions.
    positions = np.array([0, 1, 0, 2, 0, 3, 0], np.int32)
    aligned_paths = {
        (0, 1, 0, 2, 0, 3, 0): 0.5,
        (0, 1, 0, 0, 0, 3, 0): 0.3,
        (4, 1, 0, 2, 0, 0, 0): 0.2,
    }
    expected = np.zeros((7, 5))
    for words, probability in aligned_paths.items():
        expected[range(7), words] += probability

    table = position_posteriors(links, shares, positions, node_count, word_count=5)

    np.testing.assert_allclose(table["posterior"], expected)


def test_minimum_risk_words_have_fewer_expected_errors_than_the_best_path():
    errors_saved = 0.0
    for seed in range(5):
        lattice, scores = small_lattice(seed)
        scores = scores / 4  # This flattens the posteriors, so that many paths matter.

        best_words = lattice.words_of(best_path(lattice, scores))
        safest_words = lattice.words_of(minimum_risk_words(lattice, scores))

        errors_saved += expected_errors(lattice, scores, best_words)
        errors_saved -= expected_errors(lattice, scores, safest_words)

    assert errors_saved > 0.1
