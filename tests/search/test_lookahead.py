"""The acoustic look-ahead, against its formula, and its effect on the search."""

import dataclasses

import numpy as np
import pytest

from hsmmasr.search import lookahead
from hsmmasr.search.decoder import Decoder
from hsmmasr.search.lookahead import AcousticLookahead
from hsmmasr.search.search import Search
from tests.support.search import EXACT, random_scores, random_task

LM_WEIGHT = 2.0


def plain_guided_scores(scores, labels):
    """Apply the kernel's formula to one senone after another."""
    table = labels.table[1:]
    place = {int(row["senone"]): (row["phone"], row["state"]) for row in table}
    last_state = table["state"].max()

    guided = scores.astype(float)
    for t in reversed(range(len(scores) - 1)):
        following = guided[t + 1, :-1]
        for senone, (phone, state) in place.items():
            if state < last_state:
                leaving = max(following[k] for k in place if place[k] == (phone, state + 1))
            else:
                leaving = max(following[k] for k in place if place[k][1] == 0)
                leaving -= lookahead._PHONE_COST * LM_WEIGHT
            onward = max(following[senone], leaving)
            guided[t, senone] += lookahead._DISCOUNT * (onward - following.max())
    return guided


def best_path(model, graph, settings, scores, guided_scores):
    search = Search(graph)
    search.start(Decoder(model, graph, settings).weighted, settings)
    search.advance(scores, guided_scores)
    return search.best_path()


@pytest.mark.parametrize("states", [1, 3])
def test_the_kernel_follows_its_formula(states):
    random, _, _, graph = random_task(0, "gamma", states=states)
    scores = random_scores(random, graph, 12)

    guided = AcousticLookahead(graph.labels, LM_WEIGHT)(scores)

    np.testing.assert_allclose(guided, plain_guided_scores(scores, graph.labels), atol=1e-4)


@pytest.mark.parametrize("family", ["gamma", "geometric"])
def test_without_pruning_it_changes_neither_the_path_nor_its_score(family):
    random, model, _, graph = random_task(1, family)
    scores = random_scores(random, graph, 40)
    guided = AcousticLookahead(graph.labels, LM_WEIGHT)(scores)

    with_lookahead = best_path(model, graph, EXACT, scores, guided)
    without = best_path(model, graph, EXACT, scores, None)

    np.testing.assert_array_equal(with_lookahead.arcs, without.arcs)
    np.testing.assert_allclose(with_lookahead.margins, without.margins, atol=1e-3)
    assert with_lookahead.score == pytest.approx(without.score, abs=1e-3)


def test_with_few_active_arcs_it_keeps_better_paths():
    narrow = dataclasses.replace(EXACT, beam=100, max_active=6)

    gains = []
    for seed in range(20):
        random, model, _, graph = random_task(seed, "geometric")
        scores = random_scores(random, graph, 60)
        guided = AcousticLookahead(graph.labels, narrow.lm_weight)(scores)
        with_lookahead = best_path(model, graph, narrow, scores, guided)
        gains.append(with_lookahead.score - best_path(model, graph, narrow, scores, None).score)

    assert np.median(gains) > 0
