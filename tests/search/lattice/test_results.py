"""Lattices, confidences and phone durations on real speech."""

import dataclasses
import itertools
import json
import re
from types import SimpleNamespace

import numpy as np
import pytest

import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.evaluation.calibration import (
    calibration_error,
    mark_correct_words,
    normalized_cross_entropy,
)
from hsmmasr.formats.results.lattice import format_lattice
from tests.support.command_line import run
from tests.support.fixture_files import FIXTURES


def best_score(arcs):
    """Return the best score from the first node to the last.

    The arcs are triples of source, target and score, in topological order.
    """
    best = {0: 0.0}
    for source, target, score in arcs:
        best[target] = max(best.get(target, -np.inf), best[source] + score)

    last_node = max(best)
    return best[last_node]


def read_slf(path):
    """Return the header, nodes and links of an HTK lattice, each line as a dict of its fields."""
    lines = [dict(re.findall(r"(\w+)=(\S+)", line)) for line in path.read_text().splitlines()]

    header = {}
    for fields in lines[:5]:
        header.update(fields)
    nodes = [fields for fields in lines if "I" in fields]
    links = [fields for fields in lines if "J" in fields]
    return SimpleNamespace(header=header, nodes=nodes, links=links)


def slf_link_score(link, header):
    """Return the total score of a link of an HTK lattice, under the scales in its header."""
    score = (
        float(link["a"])
        + float(header["lmscale"]) * float(link["l"])
        + float(header["x1scale"]) * float(link["x1"])
        + float(header["x2scale"]) * float(link["x2"])
    )
    if link["W"] != "!NULL":
        score += float(header["wdpenalty"])
    return score


@pytest.fixture(scope="module")
def recording(prompts):
    return prompts / "vm-newpassword.wav"


@pytest.fixture(scope="module")
def result(recognizer, recording):
    """The recording's result, with its lattice."""
    return recognizer.recognize(recording, lattice=True)


@pytest.fixture(scope="module")
def plain_result(recognizer, recording):
    """The recording's result, when no lattice is asked for."""
    return recognizer.recognize(recording)


def test_a_result_has_no_lattice_unless_one_is_asked_for(plain_result):
    assert plain_result.lattice is None


def test_the_best_path_of_a_lattice_has_the_results_score(result):
    arcs = [(link.source, link.target, link.score) for link in result.lattice.links]

    assert best_score(arcs) == pytest.approx(result.score)


def test_the_posteriors_of_a_lattices_first_links_sum_to_one(result):
    posteriors = [link.posterior for link in result.lattice.links if link.source == 0]

    assert sum(posteriors) == pytest.approx(1)


def test_a_lattice_holds_the_results_words_and_more(result):
    links = result.lattice.links
    times = result.lattice.times

    lattice_words = {(link.word, times[link.source], times[link.target]) for link in links}
    result_words = {(word.text, word.start, word.end) for word in result.words}

    assert result_words < lattice_words


def test_the_phones_of_a_link_fill_it_without_gaps(result):
    times = result.lattice.times

    for link in result.lattice.links:
        starts = [phone.start for phone in link.phones]
        ends = [phone.end for phone in link.phones]
        assert [times[link.source], *ends] == [*starts, times[link.target]]


def test_words_have_a_score_for_phone_durations_and_pauses_have_none(result):
    for link in result.lattice.links:
        assert bool(link.phone_durations) == bool(link.word)


def test_the_score_of_a_link_is_the_weighted_sum_of_its_parts(result):
    weights = result.lattice.weights

    for link in result.lattice.links:
        expected = (
            link.acoustic
            + weights["duration_weight"] * link.state_durations
            + weights["phone_duration_weight"] * link.phone_durations
            + weights["lm_weight"] * link.language
        )
        if link.word:
            expected -= weights["insertion_penalty"]
        assert link.score == pytest.approx(expected)


@pytest.fixture(scope="module")
def recognize_command(model_path, graph_path, recording):
    return ("recognize", recording, "-m", model_path, "--graph", graph_path)


@pytest.fixture(scope="module")
def written(recognize_command, tmp_path_factory):
    """The score that the command prints, and the HTK lattice that it writes."""
    folder = tmp_path_factory.mktemp("lattices")
    output = run(*recognize_command, "--lattices", folder, "--format", "json").out
    return json.loads(output)["score"], read_slf(folder / "vm-newpassword.slf")


def test_the_header_of_an_htk_lattice_counts_its_nodes_and_links(written):
    _, slf = written

    assert int(slf.header["N"]) == len(slf.nodes)
    assert int(slf.header["L"]) == len(slf.links)


def test_an_htk_lattice_has_the_results_score(written):
    score, slf = written

    arcs = [
        (int(link["S"]), int(link["E"]), slf_link_score(link, slf.header)) for link in slf.links
    ]

    assert best_score(arcs) == pytest.approx(score, abs=0.1)


def test_a_narrow_openfst_lattice_is_smaller_and_has_the_results_score(
    recognize_command, written, tmp_path
):
    score, slf = written
    options = ("--lattices", tmp_path, "--lattice-format", "openfst", "--lattice-beam", 1)

    assert run(*recognize_command, *options).status == 0

    fst = pytest.importorskip("pywrapfst")
    symbols = fst.SymbolTable.read_text(str(tmp_path / "vm-newpassword.syms"))
    compiler = fst.Compiler(isymbols=symbols, osymbols=symbols)
    compiler.write((tmp_path / "vm-newpassword.fst.txt").read_text())
    narrow = compiler.compile()
    least_cost = float(fst.shortestdistance(narrow, reverse=True)[0])

    assert -least_cost == pytest.approx(score, abs=0.1)
    assert narrow.num_states() < int(slf.header["N"])


@pytest.fixture
def awkward_lattice():
    """A lattice of one link, whose word and phone hold characters that the formats reserve."""
    link = hsmmasr.Link(
        source=0,
        target=1,
        word="'em all",
        phones=(hsmmasr.Segment("a:", 0, 1),),
        acoustic=0,
        state_durations=0,
        phone_durations=0,
        language=0,
        score=0,
        posterior=1,
    )
    weight_names = ("lm_weight", "duration_weight", "phone_duration_weight", "insertion_penalty")
    return hsmmasr.Lattice(times=(0, 1), links=(link,), weights=dict.fromkeys(weight_names, 1))


def test_words_and_phones_stay_one_field_in_an_htk_lattice(awkward_lattice):
    text = format_lattice("x", awkward_lattice, "slf")[".slf"]

    assert re.search(r" W=\\'em\\ all .* d=:a_,1.000:$", text)


def test_a_word_stays_one_field_in_an_openfst_lattice(awkward_lattice):
    text = format_lattice("x", awkward_lattice, "openfst")[".fst.txt"]

    assert text.split()[2] == "'em_all"


@pytest.fixture(scope="module")
def unseen_graph(model, tmp_path_factory):
    """A graph whose language model lacks the prompts, as that of tuning lacked its held-out set."""
    lm = tmp_path_factory.mktemp("lm") / "lm"
    hsmmasr.build_lm(SAMPLE / "train", lm)
    return hsmmasr.build_graph(model, lm=lm)


@pytest.fixture(scope="module", params=[False, True], ids=["best path", "minimum risk"])
def unseen_results(model, unseen_graph, prompts, request):
    recognizer = hsmmasr.Recognizer(model, unseen_graph, minimum_risk=request.param)
    return list(recognizer.recognize_all(hsmmasr.read_corpus(prompts)))


def test_confidences_are_probabilities_on_unseen_speech(model, prompts, unseen_results):
    confidences = []
    is_correct = []
    for utterance, result in zip(hsmmasr.read_corpus(prompts), unseen_results, strict=True):
        reference = model.lexicon.canonical(utterance.words)
        hypothesis = [word.text for word in result.words]
        is_correct.extend(mark_correct_words(reference, hypothesis))
        confidences.extend(word.confidence for word in result.words)

    assert model.calibration
    assert calibration_error(np.array(confidences), np.array(is_correct)) < 0.1
    assert normalized_cross_entropy(np.array(confidences), np.array(is_correct)) > 0.15


def test_the_phones_of_a_result_follow_one_another(unseen_results):
    for result in unseen_results:
        for previous, phone in itertools.pairwise(result.phones):
            assert previous.end <= phone.start < phone.end


def test_phone_durations_are_saved_with_the_model(model_path):
    assert hsmmasr.describe(hsmmasr.load_model(model_path))["phone_durations"]


def test_phone_durations_favour_the_true_lengths(model, graph_path, recording, plain_result):
    # The output layer's last row is its bias. Adding 0.7 to a log duration about doubles it.
    layers = tuple(layer.copy() for layer in model.phone_durations.layers)
    layers[2][-1, 0] += 0.7
    slow_durations = dataclasses.replace(model.phone_durations, layers=layers)
    slow_model = dataclasses.replace(model, phone_durations=slow_durations)

    slow_result = hsmmasr.Recognizer(slow_model, graph_path).recognize(recording)

    assert slow_result.score < plain_result.score - 50


def test_minimum_risk_keeps_the_best_path_in_an_open_vocabulary(prompts):
    model = FIXTURES / "version2-encoder.model"
    graph = FIXTURES / "version2-encoder.graph"
    recordings = sorted(prompts.glob("*.wav"))[:12]

    def texts(minimum_risk):
        recognizer = hsmmasr.Recognizer(model, graph, minimum_risk=minimum_risk)
        return [recognizer.recognize(recording).text for recording in recordings]

    assert texts(minimum_risk=True) == texts(minimum_risk=False)
