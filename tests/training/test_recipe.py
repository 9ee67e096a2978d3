import dataclasses

import numpy as np
import pytest

from hsmmasr.acoustic.streams import FeatureStream, Mixtures
from hsmmasr.acoustic.tree import Forest
from hsmmasr.config.settings import Settings
from hsmmasr.lm.open_vocabulary import LanguageModel
from hsmmasr.training.estep.collectors import tied_statistics
from hsmmasr.training.estep.corpus_pass import EStep
from hsmmasr.training.mstep.update import update_model
from hsmmasr.training.recipe import run_recipe
from hsmmasr.training.run import TrainingRun
from hsmmasr.training.stages import train_monophones
from tests.synthetic import FAMILIES, random_model, sampled_corpus, wrap

PURE_EM = {
    "training.beam": "inf",
    "mixture.smoothing": 0,
    "duration.smoothing": 0,
    "model.states": 2,
}


def transcripts(random, count, length=6):
    return [[{(int(phone),): 1.0} for phone in random.integers(2, 5, length)] for _ in range(count)]


@pytest.mark.parametrize("family", FAMILIES)
def test_unpruned_em_never_lowers_the_likelihood(family, tmp_path):
    random = np.random.default_rng(0)
    data = sampled_corpus(
        random,
        tmp_path,
        random_model(random),
        transcripts(random, 40),
        lambda _: random.integers(1, 7),
    )
    settings, model, totals = Settings().updated(PURE_EM), random_model(random, family), []
    for _ in range(15):
        statistics = EStep(data, settings, 1)(model, [tied_statistics])
        totals.append(statistics.log_likelihood)
        model = update_model(model, statistics.sums, settings)
    assert np.diff(totals).min() > -1e-3 and totals[-1] > totals[0] + 100


def test_training_from_a_flat_start_recovers_known_durations(tmp_path):
    random = np.random.default_rng(1)
    tree = Forest.unsplit(5, 2)
    means = random.normal(size=(10, 6)) * 2
    means[:2, 0] = -12  # silence is quiet
    truth = np.array(
        [[8, 3], [8, 3], [1, 1], [1, 1], [4, 1], [9, 2], [6, 1.5], [5, 1], [12, 3], [4, 1]]
    )
    source = random_model(random, dimension=6)
    source = dataclasses.replace(
        source,
        streams=(FeatureStream(tree, Mixtures.single(means, np.ones((10, 6)))),),
        durations=dataclasses.replace(source.durations, tree=tree),
    )
    data = sampled_corpus(
        random,
        tmp_path,
        source,
        transcripts(random, 200),
        lambda leaf: max(1, round(random.normal(*truth[leaf]))),
    )
    changes = {
        "model.context": "monophone",
        "mixture.components": 1,
        "training.monophone_passes": 15,
        "model.states": 2,
    }
    whole = wrap(source, {"a": {(2,): 1.0}})
    run = TrainingRun(EStep(data, Settings().updated(changes), 1), whole.lexicon)
    model, _ = run_recipe(run, train_monophones(run), LanguageModel(whole.language), None)
    mean, deviation = model.acoustic.durations.mean_and_deviation()
    np.testing.assert_allclose(mean[4:], truth[4:, 0], rtol=0.06)
    np.testing.assert_allclose(deviation[4:], truth[4:, 1], rtol=0.15)
