import dataclasses
import itertools

import numpy as np
import pytest

from hsmmasr.search.decoder import Decoder
from hsmmasr.search.lattice import sections
from hsmmasr.search.lattice.paths import best_path
from hsmmasr.search.lattice.sections import LatticeLimits, LatticeSearch
from hsmmasr.search.path import words_of
from tests.search.lattice.exhaustive import lattice_sentences, sentence_scores
from tests.search.test_search import EXACT, random_scores, setup

BEAM = 18.0


def lattice_of(model, graph, scores, extent, settings=EXACT, search=None):
    return Decoder(model, graph, settings).lattice(lambda: [scores], search, extent)[0]


@pytest.mark.parametrize(
    ("family", "states"), list(itertools.product(["gaussian", "geometric", "gamma"], [1, 2]))
)
def test_a_lattice_with_all_times_holds_each_sentence_within_its_beam_at_its_best_score(
    family, states, monkeypatch
):
    random, model, _, graph = setup(3, family, monkeypatch, states=states)
    scores = random_scores(random, graph, 11 * states)
    lattice = lattice_of(model, graph, scores, LatticeLimits(BEAM + 0.01, 10**6, all_times=True))
    expected = sentence_scores(model, graph, scores, EXACT, BEAM)

    assert len(expected) > 20
    assert lattice_sentences(lattice, lattice.scores(EXACT), BEAM) == pytest.approx(
        expected, abs=2e-3
    )


@pytest.mark.parametrize("family", ["gaussian", "geometric"])
def test_one_end_time_for_each_word_keeps_the_best_path_and_invents_none(family, monkeypatch):
    random, model, _, graph = setup(4, family, monkeypatch)
    scores = random_scores(random, graph, 24)
    lattice = lattice_of(model, graph, scores, LatticeLimits(BEAM))
    expected = sentence_scores(model, graph, scores, EXACT, BEAM + 0.01)
    found = lattice_sentences(lattice, lattice.scores(EXACT), BEAM)

    assert max(found.values()) == pytest.approx(max(expected.values()), abs=2e-3)
    assert (
        all(score <= expected[words] + 2e-3 for words, score in found.items())
        and len(found) > len(expected) / 2
    )
    assert len(lattice.links) < len(
        lattice_of(model, graph, scores, LatticeLimits(BEAM, all_times=True)).links
    )


def test_each_score_of_a_link_is_that_of_its_own_frames_durations_and_arcs(monkeypatch):
    random, model, _, graph = setup(1, "gamma", monkeypatch)
    scores = random_scores(random, graph, 60)
    lattice = lattice_of(model, graph, scores, LatticeLimits(BEAM))
    assert len(lattice.links) > 50
    for link in lattice.links:
        steps = lattice.steps[link["first"] : link["end"]]
        arcs, lengths = graph.arcs[steps["arc"]], steps["end"] - steps["start"]
        labels, frames = (
            graph.labels.table[arcs["input"]],
            np.arange(*lattice.frames[[link["source"], link["target"]]]),
        )
        durations = model.duration_table.score(
            labels["duration"][lengths > 0], lengths[lengths > 0]
        )
        final = graph.finals[arcs["target"][-1]] if link["target"] == len(lattice.frames) - 1 else 0
        assert link["acoustic"] == pytest.approx(
            scores[frames, np.repeat(labels["senone"], lengths)].sum(), abs=1e-3
        )
        assert link["state_durations"] == pytest.approx(durations.sum())
        assert link["language"] == pytest.approx(-arcs["cost"].sum() - final, abs=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "geometric"])
def test_sections_join_into_nearly_the_whole_lattice_in_bounded_memory(family, monkeypatch):
    random, model, _, graph = setup(2, family, monkeypatch)
    scores, settings = random_scores(random, graph, 3000), dataclasses.replace(EXACT, beam=40)
    whole, search = (
        lattice_of(model, graph, scores, LatticeLimits(6), settings),
        LatticeSearch(graph),
    )
    path = Decoder(model, graph, settings).decode_scores(lambda: [scores])[0]
    monkeypatch.setattr(sections, "_MAX_FRAMES", 512)
    parted = lattice_of(model, graph, scores, LatticeLimits(6), settings, search)

    def timed(lattice):
        links = lattice.links
        return set(
            zip(
                links["word"],
                lattice.frames[links["source"]],
                lattice.frames[links["target"]],
                strict=True,
            )
        )

    route = best_path(parted, parted.scores(settings))
    assert parted.words_of(route) == words_of(graph, path)
    assert parted.path(route, settings).score == pytest.approx(path.score, abs=0.05)
    assert len(timed(whole) ^ timed(parted)) < len(timed(whole)) / 100
    assert np.count_nonzero(search.tokens["frame"] < 2000) < 2000


def test_a_pause_longer_than_a_section_is_bridged(monkeypatch):
    random, model, _, graph = setup(2, "gaussian", monkeypatch)
    scores, settings = random_scores(random, graph, 2000), dataclasses.replace(EXACT, beam=40)
    table = graph.labels.table[1:]
    scores[300:1700, table["senone"][table["phone"] == 0]] += 30
    monkeypatch.setattr(sections, "_MAX_FRAMES", 512)
    lattice = lattice_of(model, graph, scores, LatticeLimits(6), settings)
    path = Decoder(model, graph, settings).decode_scores(lambda: [scores])[0]

    assert lattice.words_of(best_path(lattice, lattice.scores(settings))) == words_of(graph, path)
    assert np.diff(lattice.frames).max() > 1000 and len(lattice.links) > 2 * len(
        words_of(graph, path)
    )
