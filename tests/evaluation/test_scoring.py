"""Counting errors, judging their significance, and reporting them."""

import dataclasses
import json

import numpy as np
import pytest
from scipy import stats

import hsmmasr
from hsmmasr.evaluation.comparison import compare_counts, error_interval
from hsmmasr.evaluation.details import align_tokens
from hsmmasr.evaluation.error_counts import ErrorCounts, count_errors
from tests.evaluation.sclite import garbled, needs_sclite, sclite
from tests.support.command_line import run

# The counts of an utterance of one word.
RIGHT = ErrorCounts(correct=1)
WRONG = ErrorCounts(substituted=1)


@needs_sclite
def test_counts_equal_sclite(tmp_path):
    pairs = list(garbled(400, rate=0.06))
    expected = sclite(pairs, tmp_path)

    by_utterance = [count_errors(reference, hypothesis) for reference, hypothesis in pairs]
    total = hsmmasr.score(tmp_path / "ref.trn", tmp_path / "hyp.trn")

    assert by_utterance == expected
    assert total == sum(expected, ErrorCounts())


@needs_sclite
def test_sclite_may_count_more_errors_to_gain_matches(tmp_path):
    reference = list("abcde")
    hypothesis = list("xyzab")

    sclite_counts = sclite([(reference, hypothesis)], tmp_path)

    assert count_errors(reference, hypothesis) == ErrorCounts(substituted=5)
    assert sclite_counts == [ErrorCounts(correct=2, deleted=3, inserted=3)]


def counts_of_alignment(aligned_pairs):
    counts = ErrorCounts()
    for reference_word, hypothesis_word in aligned_pairs:
        if reference_word == hypothesis_word:
            counts += ErrorCounts(correct=1)
        elif reference_word is None:
            counts += ErrorCounts(inserted=1)
        elif hypothesis_word is None:
            counts += ErrorCounts(deleted=1)
        else:
            counts += ErrorCounts(substituted=1)
    return counts


def test_alignments_hold_both_sides_and_have_the_same_counts():
    empty_sides = [([], ["a"]), (["a"], []), ([], [])]

    for reference, hypothesis in [*garbled(200, rate=0.2), *empty_sides]:
        aligned_pairs = align_tokens(reference, hypothesis)

        assert [word for word, _ in aligned_pairs if word] == reference
        assert [word for _, word in aligned_pairs if word] == hypothesis
        assert counts_of_alignment(aligned_pairs) == count_errors(reference, hypothesis)


@pytest.mark.parametrize(
    ("reference", "hypothesis", "options", "expected"),
    [
        pytest.param(
            "Don’t stop, well-known friend!",
            "DON'T STOP WELL KNOWN FRIEND",
            {},
            ErrorCounts(correct=5),
            id="case and punctuation are ignored",
        ),
        pytest.param(
            "Hello there",
            "hello there",
            {"exact": True},
            ErrorCounts(correct=1, substituted=1),
            id="exact words",
        ),
        pytest.param(
            "s S a a: @",
            "s s a a @",
            {},
            ErrorCounts(correct=3, substituted=2),
            id="phone symbols keep their case and signs",
        ),
        pytest.param(
            "你好 世界",
            "你 好世间",
            {"characters": True},
            ErrorCounts(correct=3, substituted=1),
            id="characters",
        ),
        pytest.param(
            "pau ax q ih",
            "ah ih pau",
            {"phone_map": {"ax": "ah", "q": ""}, "ignore": ["pau"]},
            ErrorCounts(correct=2),
            id="mapped and ignored phones",
        ),
    ],
)
def test_texts_are_compared_in_the_units_that_suit_them(reference, hypothesis, options, expected):
    assert hsmmasr.score({"u": reference}, {"u": hypothesis}, **options) == expected


def test_utterances_serve_as_either_side(prompts):
    corpus = hsmmasr.read_corpus(prompts)
    without_first_words = [
        dataclasses.replace(utterance, words=utterance.words[1:]) for utterance in corpus
    ]

    counts = hsmmasr.score(corpus, without_first_words)

    assert counts.errors == 30
    assert counts.deleted == 30
    assert counts.reference_length == sum(len(utterance.words) for utterance in corpus)


def test_a_list_of_bare_strings_is_refused(prompts):
    corpus = hsmmasr.read_corpus(prompts)

    with pytest.raises(hsmmasr.HsmmasrError, match="cannot score a str"):
        hsmmasr.score(corpus, ["some words"])


def test_the_interval_matches_the_binomial_one():
    counts = [WRONG] * 100 + [RIGHT] * 400
    expected_errors = np.array(stats.binom.interval(0.95, 500, 0.2))

    np.testing.assert_allclose(error_interval(counts), 100 * expected_errors / 500, atol=0.3)


@pytest.mark.parametrize(("wins", "losses"), [(15, 5), (12, 10), (0, 0)])
def test_the_p_value_matches_the_sign_test(wins, losses):
    # Both systems get the last utterance wrong.
    baseline = [WRONG] * wins + [RIGHT] * losses + [WRONG]
    candidate = [RIGHT] * wins + [WRONG] * losses + [WRONG]
    expected = stats.binomtest(wins, wins + losses).pvalue if wins else 1

    comparison = compare_counts(baseline, candidate)

    lowest, highest = comparison.interval
    assert comparison.p_value == pytest.approx(expected, abs=0.015)
    assert lowest <= comparison.difference <= highest


@pytest.fixture
def transcript_files(tmp_path):
    """Return the paths of the references of two speakers, and of hypotheses that lack bob-2."""
    reference = tmp_path / "ref"
    reference.write_text("ann-1 one two three\nann-2 two\nbob-1 four five\nbob-2 six\n")
    hypothesis = tmp_path / "hyp"
    hypothesis.write_text("ann-1 one too three\nann-2 too\nbob-1 four five oh\n")
    return reference, hypothesis


FULL_REPORT = ["--speakers", "--alignments", "--confusions", 1]


def test_the_report_shows_alignments_and_names_a_missing_utterance(transcript_files):
    result = run("score", *transcript_files, *FULL_REPORT)

    assert "REF four five **\nHYP four five oh\n              I" in result.out
    assert "bob-2" in result.err


def test_the_json_report_lists_confusions_and_speakers(transcript_files):
    report = json.loads(run("score", *transcript_files, *FULL_REPORT, "--json").out)

    errors_by_speaker = [(row["speaker"], row["errors"]) for row in report["speakers"]]
    assert report["confusions"] == [{"count": 2, "reference": "two", "hypothesis": "too"}]
    assert errors_by_speaker == [("ann", 2), ("bob", 2)]


def test_even_a_perfect_system_is_not_significantly_better_on_four_utterances(transcript_files):
    reference, hypothesis = transcript_files

    comparison = json.loads(run("compare", reference, hypothesis, reference, "--json").out)

    assert comparison["relative_reduction"] == 100
    assert not comparison["significant"]
