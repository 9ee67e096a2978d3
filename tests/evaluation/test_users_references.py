"""References as users write them: without ids, without spaces, and with abbreviations."""

import pytest

import hsmmasr
from tests.support.input_files import write_files


def score_files(folder, reference, hypothesis):
    """Write two texts to talk.txt and result.txt, and score the second file against the first."""
    reference_path = write_files(folder, {"talk.txt": reference})
    hypothesis_path = write_files(folder, {"result.txt": hypothesis})
    return hsmmasr.score(reference_path, hypothesis_path)


def error_count(reference, hypothesis, **options):
    return hsmmasr.score({"u1": reference}, {"u1": hypothesis}, **options).errors


@pytest.mark.parametrize(
    ("reference", "hypothesis", "errors", "reference_length"),
    [
        ("we left early\nthe road was wet\n", "we left early\nthe rod was wet\n", 1, 7),
        ("We left early.\nThe road was wet.\n", "he left early\nthe road was wet\n", 1, 7),
        ("the cat sat\nthe dog ran\n", "the cat sat\nthe dog run\n", 1, 6),
        ("we left\nit rained\nthey stayed\n", "we left\n\nthey stayed\n", 2, 6),
        ("we left\n\nit rained\n", "we left\nit rained\n", 0, 4),
        ("we left\nit rained\n", "we left it rains\n", 1, 4),
        ("we left\nit rained\n", "talk we left it rains\n", 1, 4),
        ("we left\nit rained\n", "u1 we left\nu2 it rains\n", 1, 4),
        ("kissa istuu\nkoira juoksee\n", "kissa istuu\nkoiraa juoksee\n", 1, 4),
        ("我们明天去北京\n", "我们 明天 去 南京\n", 1, 7),
    ],
)
def test_sentences_without_ids_count_in_full(
    reference, hypothesis, errors, reference_length, tmp_path
):
    """A line's first word must not be lost by being taken for an id."""
    counts = score_files(tmp_path, reference, hypothesis)

    assert counts.errors == errors
    assert counts.reference_length == reference_length


@pytest.mark.parametrize(
    ("first_id", "second_id"), [("u1", "u2"), ("a", "b"), ("cat", "dog"), ("the\t", "we\t")]
)
def test_ids_pair_lines_in_any_order(first_id, second_id, tmp_path):
    reference = f"{first_id} one cat\n{second_id} two dog\n"
    hypothesis = f"{second_id} two dog\n{first_id} one hat\n"

    counts = score_files(tmp_path, reference, hypothesis)

    assert counts.errors == 1
    assert counts.reference_length == 4


def test_ids_that_could_be_words_are_reported(tmp_path, caplog):
    score_files(tmp_path, "kissa istuu\n", "kissa istuu\n")

    assert "talk.txt: the first word of each line is taken for its id ('kissa')" in caplog.text


@pytest.mark.parametrize(
    ("reference", "hypothesis", "message"),
    [
        ("u1 one\nu1 two\n", "u1 one\n", "talk.txt, line 2: the id 'u1' occurs twice"),
        ("a one\na two\n", "a one\n", "talk.txt: the id 'a' occurs twice"),
        (
            "we left\n",
            "u1 we\nu2 left\n",
            "talk.txt: the lines have no ids, and do not pair with the 2 utterances",
        ),
    ],
)
def test_lines_that_cannot_be_paired_are_refused(reference, hypothesis, message, tmp_path):
    with pytest.raises(hsmmasr.HsmmasrError, match=message):
        score_files(tmp_path, reference, hypothesis)


@pytest.mark.parametrize(
    ("reference", "hypothesis"),
    [
        pytest.param("我们明天去北京。", "我们 明天 去 北京", id="Chinese, spaced hypothesis"),
        pytest.param("我们 明天 去 北京", "我们明天去北京", id="Chinese, spaced reference"),
        pytest.param("私はPythonが好きです", "私 は python が 好き です", id="Japanese"),
        pytest.param("ไปไหน", "ไป ไหน", id="Thai"),
        pytest.param("ខ្ញុំ\u200bទៅ", "ខ្ញុំ ទៅ", id="Khmer"),
        pytest.param("བོད་སྐད་ཡིན།", "བོད སྐད་ ཡིན", id="Tibetan"),
        pytest.param("می\u200cروم", "میروم", id="Persian"),
    ],
)
def test_spaces_and_joiners_alone_make_no_errors(reference, hypothesis):
    assert error_count(reference, hypothesis) == 0


def test_texts_that_are_both_cut_into_words_count_words():
    """The wrong word has two wrong characters."""
    assert error_count("我们 明天 去 北京", "我们 后年 去 北京") == 1


def test_another_cut_into_words_points_to_characters(caplog):
    error_count("我们 明天 去 北京", "我 们 明天 去 北京")

    assert "try --characters" in caplog.text


@pytest.mark.parametrize(
    ("abbreviated", "in_full", "language"),
    [
        ("Mr. Lee", "mister lee", "en"),
        ("Dr Lee of Elm St.", "doctor lee of elm street", "en-GB"),
        ("see Fig. two etc.", "see figure two et cetera", "en"),
        ("Mme Roy", "madame roy", "fr"),
    ],
)
def test_an_abbreviation_equals_its_full_form_on_either_side(abbreviated, in_full, language):
    assert error_count(abbreviated, in_full, language=language) == 0
    assert error_count(in_full, abbreviated, language=language) == 0


@pytest.mark.parametrize(
    ("reference", "hypothesis"), [("saint", "street"), ("figure", "fig"), ("Mrs.", "mister")]
)
def test_words_that_only_resemble_an_abbreviations_forms_are_errors(reference, hypothesis):
    assert error_count(reference, hypothesis, language="en") == 1


def test_without_a_language_an_abbreviation_points_to_the_option(caplog):
    error_count("mister lee", "mr lee")

    assert "with --language en they are the same" in caplog.text
