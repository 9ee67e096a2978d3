"""Lattices, confidences and phone durations on real speech."""

import dataclasses
import itertools
import json
import re

import numpy as np
import pytest

import hsmmasr
from hsmmasr.evaluation.calibration import (
    calibration_error,
    mark_correct_words,
    normalized_cross_entropy,
)
from hsmmasr.formats.results.lattice import format_lattice
from tests.conftest import run
from tests.test_compatibility import FIXTURES


def best_score(arcs):
    best = {0: 0.0}
    for source, target, score in arcs:
        best[target] = max(best.get(target, -np.inf), best[source] + score)
    return best[max(best)]


def test_a_lattice_holds_the_result_and_its_scores_add_up(recognizer, prompts):
    result = recognizer.recognize(prompts / "vm-newpassword.wav", lattice=True)
    links, times, weights = result.lattice.links, result.lattice.times, result.lattice.weights
    assert best_score((each.source, each.target, each.score) for each in links) == pytest.approx(
        result.score
    )
    assert sum(each.posterior for each in links if each.source == 0) == pytest.approx(1)
    assert {(word.text, word.start, word.end) for word in result.words} < {
        (each.word, times[each.source], times[each.target]) for each in links
    }
    for link in links:
        assert [times[link.source], *(each.end for each in link.phones)] == [
            *(p.start for p in link.phones),
            times[link.target],
        ]
        assert bool(link.phone_durations) == bool(link.word)
        durations = (
            weights["duration_weight"] * link.state_durations
            + weights["phone_duration_weight"] * link.phone_durations
        )
        language = weights["lm_weight"] * link.language - weights["insertion_penalty"] * bool(
            link.word
        )
        assert link.score == pytest.approx(link.acoustic + durations + language)
    assert recognizer.recognize(prompts / "vm-newpassword.wav").lattice is None


def test_both_written_formats_have_the_results_score(model_path, graph_path, prompts, tmp_path):
    command = (
        "recognize",
        prompts / "vm-newpassword.wav",
        "-m",
        model_path,
        "--graph",
        graph_path,
        "--lattices",
        tmp_path,
    )
    score = json.loads(run(*command, "--format", "json").out)["score"]
    rows = [
        dict(re.findall(r"(\w+)=(\S+)", line))
        for line in (tmp_path / "vm-newpassword.slf").read_text().splitlines()
    ]
    header, links = (
        {k: v for row in rows[:5] for k, v in row.items()},
        [row for row in rows if "J" in row],
    )
    scales = {"a": 1, "l": header["lmscale"], "x1": header["x1scale"], "x2": header["x2scale"]}

    def total(link):
        own = sum(float(scale) * float(link[name]) for name, scale in scales.items())
        return own + float(header["wdpenalty"]) * (link["W"] != "!NULL")

    assert (int(header["N"]), int(header["L"])) == (sum("I" in row for row in rows), len(links))
    assert best_score(
        (int(each["S"]), int(each["E"]), total(each)) for each in links
    ) == pytest.approx(score, abs=0.1)
    assert run(*command, "--lattice-format", "openfst", "--lattice-beam", 1).status == 0
    fst = pytest.importorskip("pywrapfst")
    symbols = fst.SymbolTable.read_text(str(tmp_path / "vm-newpassword.syms"))
    compiler = fst.Compiler(isymbols=symbols, osymbols=symbols)
    compiler.write((tmp_path / "vm-newpassword.fst.txt").read_text())
    narrow = compiler.compile()
    assert -float(fst.shortestdistance(narrow, reverse=True)[0]) == pytest.approx(score, abs=0.1)
    assert narrow.num_states() < int(header["N"])


def test_words_stay_one_field():
    link = hsmmasr.Link(0, 1, "'em all", (hsmmasr.Segment("a:", 0, 1),), 0, 0, 0, 0, 0, 1)
    weights = dict.fromkeys(
        ("lm_weight", "duration_weight", "phone_duration_weight", "insertion_penalty"), 1
    )
    lattice = hsmmasr.Lattice((0, 1), (link,), weights)
    assert re.search(
        r" W=\\'em\\ all .* d=:a_,1.000:$", format_lattice("x", lattice, "slf")[".slf"]
    )
    assert format_lattice("x", lattice, "openfst")[".fst.txt"].split()[2] == "'em_all"


@pytest.mark.parametrize("minimum_risk", [False, True])
def test_confidences_are_probabilities_on_unseen_speech(model, prompts, minimum_risk, tmp_path):
    """Its language model lacks these sentences, as that of tuning lacked the held-out ones."""
    hsmmasr.build_lm(hsmmasr.cli.demo.SAMPLE / "train", tmp_path / "lm")
    recognizer = hsmmasr.Recognizer(
        model, hsmmasr.build_graph(model, lm=tmp_path / "lm"), minimum_risk=minimum_risk
    )
    corpus = hsmmasr.read_corpus(prompts)
    results = list(recognizer.recognize_all(corpus))
    heard = ([word.text for word in result.words] for result in results)
    right = np.concatenate(
        [
            mark_correct_words(model.lexicon.canonical(u.words), own)
            for u, own in zip(corpus, heard, strict=True)
        ]
    )
    confidences = np.array([word.confidence for result in results for word in result.words])
    assert model.calibration and calibration_error(confidences, right) < 0.1
    assert normalized_cross_entropy(confidences, right) > 0.15
    assert all(
        a.end <= b.start < b.end for each in results for a, b in itertools.pairwise(each.phones)
    )


def test_phone_durations_favour_true_lengths_and_are_saved(
    model, model_path, graph_path, recognizer, prompts
):
    assert hsmmasr.describe(hsmmasr.load_model(model_path))["phone_durations"]
    slow = dataclasses.replace(
        model.phone_durations, layers=tuple(each.copy() for each in model.phone_durations.layers)
    )
    slow.layers[2][-1, 0] += 0.7
    other = hsmmasr.Recognizer(dataclasses.replace(model, phone_durations=slow), graph_path)
    assert (
        other.recognize(prompts / "vm-newpassword.wav").score
        < recognizer.recognize(prompts / "vm-newpassword.wav").score - 50
    )


def test_an_open_vocabulary_keeps_its_best_path(prompts):
    model, graph = (FIXTURES / f"version2-encoder.{kind}" for kind in ("model", "graph"))
    recordings = sorted(prompts.glob("*.wav"))[:12]
    risk, best = (hsmmasr.Recognizer(model, graph, minimum_risk=each) for each in (True, False))
    assert [risk.recognize(each).text for each in recordings] == [
        best.recognize(each).text for each in recordings
    ]
