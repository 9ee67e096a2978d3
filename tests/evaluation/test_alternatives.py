"""Scoring against references that allow more than one wording."""

import numpy as np
import pytest

import hsmmasr
from hsmmasr import ErrorCounts
from tests.evaluation.sclite import garbled, needs_sclite, sclite


@pytest.mark.parametrize(
    ("reference", "hypothesis", "expected"),
    [
        # Braces hold alternatives, of which @ is the empty one.
        ("{ going to / gonna } rain", "gonna rain", ErrorCounts(correct=2)),
        ("it {is/{ was / had been }} { so / @ } cold", "it had been cold", ErrorCounts(correct=4)),
        # A word in parentheses is optional, and counts as correct if it is left out.
        ("it (er) rains", "it rains", ErrorCounts(correct=3)),
        ("it (er) rains", "it often rains", ErrorCounts(correct=2, substituted=1)),
        ("it rains", "it (er) rains", ErrorCounts(correct=3)),
        # Speakers' labels and remarks are not words.
        ("HOST: it rains [thunder] (laughs)", "it rains", ErrorCounts(correct=2)),
        # Case is ignored, also where it does not map letter to letter.
        ("Buße am Fuß", "busse am fuß", ErrorCounts(correct=2, substituted=1)),
        ("Straße λόγος", "STRASSE λόγοσ", ErrorCounts(correct=2)),
        ("Irmak ılık İnek", "ırmak ılık inek", ErrorCounts(correct=3)),
    ],
)
def test_references_are_scored_as_their_writers_meant_them(reference, hypothesis, expected):
    assert hsmmasr.score({"u": reference}, {"u": hypothesis}) == expected


@pytest.mark.parametrize(
    ("reference", "hypothesis", "words"),
    [("in 1984 & later", "in nineteen eighty four and later", 6), ("in 1984", "in 1984", 2)],
)
def test_with_a_language_numbers_and_symbols_match_spoken_or_written(reference, hypothesis, words):
    counts = hsmmasr.score({"u": reference}, {"u": hypothesis}, language="en")

    assert counts == ErrorCounts(correct=words)


def test_an_open_brace_is_named(tmp_path):
    (tmp_path / "ref.trn").write_text("{ yes / no (u)\n")

    with pytest.raises(hsmmasr.HsmmasrError, match=r"ref\.trn: in 'u', a brace is never closed"):
        hsmmasr.score(tmp_path / "ref.trn", {"u": "yes"})


@needs_sclite
def test_counts_with_alternatives_equal_sclite(tmp_path):
    random = np.random.default_rng(1)
    forms = ["{0}", "({0})", "{0} (uh)", "{{ {0} / x y }}", "{{ @ / {0} }}", "{0} {{ um / @ }}"]
    probabilities = [0.75, 0.05, 0.05, 0.05, 0.05, 0.05]
    pairs = []
    for words, hypothesis in garbled(200, rate=0.05):
        reference = [random.choice(forms, p=probabilities).format(word) for word in words]
        pairs.append((reference, hypothesis))
    # With -D, sclite takes words in parentheses to be optional.
    expected = sum(sclite(pairs, tmp_path, flags="-D"), ErrorCounts())

    assert hsmmasr.score(tmp_path / "ref.trn", tmp_path / "hyp.trn") == expected
