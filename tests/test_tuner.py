"""Sweeping the search's settings from Python."""

import pytest

import hsmmasr


@pytest.fixture(scope="module")
def rows(model, graph_path, prompts):
    """Return a sweep in which each of two settings has a sound value and then an absurd one."""
    tuned_penalty = model.settings.search.insertion_penalty
    return hsmmasr.sweep(
        model, prompts, graph_path, max_active=[5000, 3], insertion_penalty=[tuned_penalty, 500]
    )


def test_a_sweep_has_a_row_for_each_combination(rows):
    assert [row["max_active"] for row in rows] == [5000, 5000, 3, 3]


def test_a_row_scores_the_whole_corpus_as_recognition_does(rows, recognizer, prompts):
    counts = hsmmasr.score(prompts, recognizer.recognize_all(prompts))

    assert rows[0]["utterances"] == 30
    assert rows[0]["errors"] == counts.errors


def test_absurd_settings_make_more_errors(rows):
    sound_row, *absurd_rows = rows

    assert sound_row["errors"] < min(row["errors"] for row in absurd_rows)
