import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein
from scipy.special import softmax

from hsmmasr.search.lattice import risk
from hsmmasr.search.lattice.lattice import LINK, STEP, WordLattice
from hsmmasr.search.lattice.paths import best_path
from tests.search.lattice.exhaustive import all_routes, small_lattice


def separate_paths(sentences, repeats=1):
    """A lattice of sentences of three words, with their probabilities, and then the same again."""
    rows, frames = [], [0]
    for repeat in range(repeats):
        start, end = len(frames) - 1, len(frames) + 2 * len(sentences)
        for words, chance in sentences.items():
            nodes = start, len(frames), len(frames) + 1, end
            rows += [
                (nodes[k], nodes[k + 1], words[k], 0, 0, 0, np.log(chance) / 3, 0, 0, 0)
                for k in range(3)
            ]
            frames += [30 * repeat + 10, 30 * repeat + 20]
        frames.append(30 * repeat + 30)
    return WordLattice(None, None, np.array(frames), np.zeros(0, STEP)).with_links(
        np.array(rows, LINK)
    )


@pytest.mark.parametrize("repeats", [1, 100])
def test_each_word_is_the_likeliest_at_its_place_though_no_path_has_them_all(repeats):
    lattice = separate_paths({(1, 2, 3): 0.4, (4, 5, 3): 0.3, (1, 5, 6): 0.3}, repeats)
    words, scores = lattice.links["word"], lattice.links["acoustic"]
    assert words[best_path(lattice, scores)].tolist() == [1, 2, 3] * repeats
    assert words[risk.minimum_risk_words(lattice, scores)].tolist() == [1, 5, 3] * repeats


def test_the_posteriors_of_places_are_those_of_each_path_aligned_by_itself():
    lattice = separate_paths({(1, 2, 3): 0.5, (1, 0, 3): 0.3, (4, 1, 2): 0.2})
    links = lattice.links
    shares = np.where(links["target"] == len(lattice.frames) - 1, np.exp(3 * links["acoustic"]), 1)
    found = risk.position_posteriors(
        links, shares, np.array([0, 1, 0, 2, 0, 3, 0], np.int32), len(lattice.frames), 5
    )
    expected = np.zeros((7, 5))
    for chance, row in (
        (0.5, [0, 1, 0, 2, 0, 3, 0]),
        (0.3, [0, 1, 0, 0, 0, 3, 0]),
        (0.2, [4, 1, 0, 2, 0, 0, 0]),
    ):
        expected[range(7), row] += chance
    np.testing.assert_allclose(found["posterior"], expected)


def test_the_expected_errors_over_all_paths_fall():
    gains = []
    for seed in range(5):
        _, lattice, scores = small_lattice(seed)
        routes, scores = list(all_routes(lattice)), scores / 4
        chances, said = (
            softmax([scores[route].sum() for route in routes]),
            list(map(lattice.words_of, routes)),
        )
        choices = best_path(lattice, scores), risk.minimum_risk_words(lattice, scores)
        best, least = (
            chances @ [Levenshtein.distance(lattice.words_of(own), each) for each in said]
            for own in choices
        )
        gains.append(best - least)
    assert sum(gains) > 0.1
