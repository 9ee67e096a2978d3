"""The optimizer that tunes the search's weights, and the commands `sweep` and `tune`."""

import csv

import numpy as np
import pytest

import hsmmasr
from hsmmasr.evaluation.tuning import minimize_noisy
from tests.support.command_line import run


@pytest.mark.parametrize("optimum", [(0.4, -0.3, 0.0), (2.5, -2.0, 1.0)])
def test_the_tuner_finds_the_floor_of_a_noisy_valley(optimum):
    random = np.random.default_rng(0)

    def errors_at(_center, points):
        squared_distances = np.square(points - optimum).sum(axis=1)
        return 500 + 30 * squared_distances + random.normal(0, 4, len(points))

    np.testing.assert_allclose(minimize_noisy(errors_at, dimensions=3), optimum, atol=0.35)


def test_weights_stay_where_they_are_when_the_errors_say_nothing():
    """There is a single error, which goes away at the edge of the points that are tried."""

    def errors_at(_center, points):
        return np.where(points[:, 0] < 0.5, 1.0, 0.0)

    best_point = minimize_noisy(errors_at, dimensions=3, random_points_per_axis=16)

    assert np.abs(best_point).max() < 0.3


@pytest.fixture(scope="module")
def decoding_arguments(model_path, graph_path, prompts):
    return [prompts, "-m", model_path, "--graph", graph_path]


@pytest.fixture(scope="module")
def sweep_rows(decoding_arguments, tmp_path_factory):
    """Return the rows of a sweep over (beam, LM weight): (40, 2), (40, 12), (200, 2), (200, 12)."""
    table = tmp_path_factory.mktemp("sweep") / "sweep.csv"

    result = run("sweep", *decoding_arguments, "--beam", 40, 200, "--lm-weight", 2, 12, "-o", table)
    assert result.status == 0, result.err

    return list(csv.DictReader(table.read_text().splitlines()))


def test_the_table_of_a_sweep_has_a_row_for_each_combination(sweep_rows):
    assert len(sweep_rows) == 4


def test_a_sweep_counts_the_errors_that_recognize_makes(
    sweep_rows, decoding_arguments, prompts, tmp_path
):
    run("recognize", *decoding_arguments, "--beam", 200, "--lm-weight", 2, "-o", tmp_path / "hyp")

    assert int(sweep_rows[2]["errors"]) == hsmmasr.score(prompts, tmp_path / "hyp").errors


def test_a_narrower_beam_keeps_fewer_states_active(sweep_rows):
    narrow = sweep_rows[0]
    wide = sweep_rows[2]

    assert int(narrow["mean_active"]) < int(wide["mean_active"])


def test_tune_stores_the_weights_that_it_is_given_and_those_that_it_prints(
    decoding_arguments, tmp_path
):
    result = run("tune", *decoding_arguments, "--duration-weight", 2.5, "-o", tmp_path / "tuned")

    description = hsmmasr.describe(hsmmasr.load_model(tmp_path / "tuned"))
    settings = description["settings"]
    assert settings["search.duration_weight"] == 2.5
    assert description["training"]["tuned_on"] == 30
    assert f"search.lm_weight={settings['search.lm_weight']:g}\n" in result.out
