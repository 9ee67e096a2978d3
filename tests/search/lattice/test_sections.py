"""Making a lattice during the search, all at once or section by section."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from hsmmasr.lexicon.phones import SILENCE
from hsmmasr.search.lattice import sections
from hsmmasr.search.lattice.paths import best_path
from hsmmasr.search.lattice.sections import LatticeLimits, LatticeSearch
from hsmmasr.search.path import words_of
from tests.search.lattice.exhaustive import lattice_sentences, sentence_scores
from tests.support.search import EXACT, random_scores, random_task, search_lattice, search_path

LATTICE_BEAM = 18.0
# Long inputs are searched with a beam, and get a narrower lattice.
PRUNED = dataclasses.replace(EXACT, beam=40)
NARROW = LatticeLimits(beam=6)


def timed_words(lattice):
    """Return the set of the links' words, each with its first frame and its end."""
    starts = lattice.frames[lattice.links["source"]]
    ends = lattice.frames[lattice.links["target"]]
    return set(zip(lattice.links["word"], starts, ends, strict=True))


@pytest.mark.parametrize("states", [1, 2])
@pytest.mark.parametrize("family", ["gaussian", "geometric", "gamma"])
def test_a_lattice_with_all_times_holds_each_sentence_within_its_beam_at_its_best_score(
    family, states, monkeypatch
):
    random, model, _, graph = random_task(3, family, monkeypatch, states=states)
    scores = random_scores(random, graph, 11 * states)
    expected = sentence_scores(model, graph, scores, EXACT, LATTICE_BEAM)

    limits = LatticeLimits(beam=LATTICE_BEAM + 0.01, max_suffixes=10**6, all_times=True)
    lattice = search_lattice(model, graph, scores, limits)
    sentences = lattice_sentences(lattice, lattice.scores(EXACT), LATTICE_BEAM)

    assert len(expected) > 20
    assert sentences == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("family", ["gaussian", "geometric"])
def test_one_end_time_for_each_word_keeps_the_best_path_and_invents_none(family, monkeypatch):
    random, model, _, graph = random_task(4, family, monkeypatch)
    scores = random_scores(random, graph, 24)
    expected = sentence_scores(model, graph, scores, EXACT, LATTICE_BEAM + 0.01)
    all_times = search_lattice(model, graph, scores, LatticeLimits(LATTICE_BEAM, all_times=True))

    lattice = search_lattice(model, graph, scores, LatticeLimits(LATTICE_BEAM))
    sentences = lattice_sentences(lattice, lattice.scores(EXACT), LATTICE_BEAM)

    assert max(sentences.values()) == pytest.approx(max(expected.values()), abs=2e-3)
    for words, score in sentences.items():
        assert score <= expected[words] + 2e-3
    assert len(sentences) > len(expected) / 2
    assert len(lattice.links) < len(all_times.links)


def test_the_scores_of_a_link_are_those_of_its_frames_durations_and_arcs(monkeypatch):
    random, model, _, graph = random_task(1, "gamma", monkeypatch)
    scores = random_scores(random, graph, 60)

    lattice = search_lattice(model, graph, scores, LatticeLimits(LATTICE_BEAM))

    assert len(lattice.links) > 50
    for link in lattice.links:
        steps = lattice.steps[link["first"] : link["end"]]
        arcs = graph.arcs[steps["arc"]]
        labels = graph.labels.table[arcs["input"]]
        lengths = steps["end"] - steps["start"]

        frames = np.arange(lattice.frames[link["source"]], lattice.frames[link["target"]])
        senones = np.repeat(labels["senone"], lengths)
        assert link["acoustic"] == pytest.approx(scores[frames, senones].sum(), abs=1e-3)

        emitting = lengths > 0
        durations = model.duration_table.score(labels["duration"][emitting], lengths[emitting])
        assert link["state_durations"] == pytest.approx(durations.sum())

        cost = arcs["cost"].sum()
        if link["target"] == len(lattice.frames) - 1:
            cost += graph.finals[arcs["target"][-1]]
        assert link["language"] == pytest.approx(-cost, abs=1e-4)


@pytest.fixture(scope="module", params=["gaussian", "geometric"])
def long_input(request):
    """The best path of 3,000 frames, and their lattice made both whole and in short sections."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        random, model, _, graph = random_task(2, request.param, monkeypatch)
        scores = random_scores(random, graph, 3000)
        path = search_path(model, graph, scores, PRUNED)
        whole = search_lattice(model, graph, scores, NARROW, PRUNED)

        search = LatticeSearch(graph)
        monkeypatch.setattr(sections, "_MAX_FRAMES", 512)
        joined = search_lattice(model, graph, scores, NARROW, PRUNED, search)

    return SimpleNamespace(graph=graph, path=path, whole=whole, joined=joined, search=search)


def test_joined_sections_keep_the_best_path(long_input):
    lattice = long_input.joined

    links = best_path(lattice, lattice.scores(PRUNED))

    assert lattice.words_of(links) == words_of(long_input.graph, long_input.path)
    assert lattice.path(links, PRUNED).score == pytest.approx(long_input.path.score, abs=0.05)


def test_joined_sections_have_nearly_the_words_of_the_whole_lattice(long_input):
    whole = timed_words(long_input.whole)
    joined = timed_words(long_input.joined)

    assert len(whole.symmetric_difference(joined)) < len(whole) / 100


def test_the_tokens_of_closed_sections_are_freed(long_input):
    token_frames = long_input.search.tokens["frame"]

    assert np.count_nonzero(token_frames < 2000) < 2000


def test_a_pause_longer_than_a_section_is_bridged(monkeypatch):
    random, model, _, graph = random_task(2, "gaussian", monkeypatch)
    labels = graph.labels.table[1:]
    pause_senones = labels["senone"][labels["phone"] == SILENCE]
    scores = random_scores(random, graph, 2000)
    scores[300:1700, pause_senones] += 30
    monkeypatch.setattr(sections, "_MAX_FRAMES", 512)

    lattice = search_lattice(model, graph, scores, NARROW, PRUNED)
    words = words_of(graph, search_path(model, graph, scores, PRUNED))

    assert lattice.words_of(best_path(lattice, lattice.scores(PRUNED))) == words
    assert np.diff(lattice.frames).max() > 1000
    assert len(lattice.links) > 2 * len(words)
