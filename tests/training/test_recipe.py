"""The recipe recovers a known model, and each of its methods gives a model that recognizes."""

import numpy as np
import pytest

import hsmmasr
from hsmmasr.config.settings import Settings
from hsmmasr.lm.open_vocabulary import LanguageModel
from hsmmasr.training.estep.collectors import tied_statistics
from hsmmasr.training.estep.corpus_pass import EStep
from hsmmasr.training.mstep.update import update_model
from hsmmasr.training.recipe import run_recipe
from hsmmasr.training.stages import train_monophones
from tests.support.synthetic import (
    FAMILIES,
    ONE_WORD,
    model_around,
    monophone_source,
    random_model,
    random_transcripts,
    sampled_corpus,
)
from tests.support.training_runs import PURE_EM, SAMPLE_LEXICON, synthetic_run

ANNEALING = {"annealing.temperatures": 4, "annealing.steps": 1, "tree.structures": "monophone 4"}
BAYES = {"training.criterion": "bayes"}


@pytest.mark.parametrize("family", FAMILIES)
def test_unpruned_em_never_lowers_the_likelihood(family, tmp_path):
    random = np.random.default_rng(0)
    source = random_model(random)
    transcripts = random_transcripts(random, 40)
    data = sampled_corpus(random, tmp_path, source, transcripts, lambda _: random.integers(1, 7))
    settings = Settings().updated(PURE_EM)
    model = random_model(random, family)

    log_likelihoods = []
    for _ in range(15):
        statistics = EStep(data, settings, jobs=1)(model, [tied_statistics])
        log_likelihoods.append(statistics.log_likelihood)
        model = update_model(model, statistics.sums, settings)

    assert np.diff(log_likelihoods).min() > -1e-3
    assert log_likelihoods[-1] > log_likelihoods[0] + 100


def test_training_from_a_flat_start_recovers_known_durations(tmp_path):
    # Silence, noise and three phones of speech have two states each.
    true_means = np.array([8, 8, 1, 1, 4, 9, 6, 5, 12, 4])
    true_deviations = np.array([3, 3, 1, 1, 1, 2, 1.5, 1, 3, 1])
    speech = slice(4, None)

    random = np.random.default_rng(1)
    output_means = 2 * random.normal(size=(10, 6))
    output_means[:2, 0] = -12  # Silence is quiet.
    source = monophone_source(random, output_means, phones=5, states=2)

    def draw_duration(state):
        return max(1, round(random.normal(true_means[state], true_deviations[state])))

    data = sampled_corpus(random, tmp_path, source, random_transcripts(random, 200), draw_duration)
    monophones_only = {
        "model.context": "monophone",
        "model.states": 2,
        "mixture.components": 1,
        "training.monophone_passes": 15,
    }
    run = synthetic_run(data, source, Settings().updated(monophones_only))
    language = LanguageModel(model_around(source, ONE_WORD).language)

    model, _ = run_recipe(run, train_monophones(run), language, tuner=None)

    means, deviations = model.acoustic.durations.mean_and_deviation()
    np.testing.assert_allclose(means[speech], true_means[speech], rtol=0.06)
    np.testing.assert_allclose(deviations[speech], true_deviations[speech], rtol=0.15)


@pytest.mark.parametrize(
    ("method", "stream_count"),
    [
        pytest.param(ANNEALING, 1, id="annealing"),
        pytest.param(
            ANNEALING | {"annealing.decoding": "all", "annealing.structure_stop": 0.5},
            3,
            id="annealing that keeps all trees",
        ),
        pytest.param(
            ANNEALING | BAYES | {"annealing.structure_posterior": "estimated"},
            1,
            id="annealed Bayes",
        ),
        pytest.param(
            BAYES | {"bayes.decoding": "predictive", "features.pitch": True},
            4,
            id="predictive Bayes with pitch",
        ),
    ],
)
def test_each_method_trains_saves_and_recognizes(
    method, stream_count, small_corpus, unseen_errors, tmp_path
):
    settings = method | {"training.tune": False, "training.small_minutes": 0}
    path = tmp_path / "model"

    model = hsmmasr.train(small_corpus, lexicon=SAMPLE_LEXICON, settings=settings)
    hsmmasr.save_model(model, path)

    assert len(hsmmasr.describe(hsmmasr.load_model(path))["streams"]) == stream_count
    assert unseen_errors(path) < 45
