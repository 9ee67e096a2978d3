import dataclasses
import itertools

import numpy as np
import pytest
from scipy import special, stats
from synthetic import FAMILIES, random_model, sampled_corpus, wrap

from hsmmasr.model import durations
from hsmmasr.model import special as ours
from hsmmasr.model.phones import LEFT, RIGHT
from hsmmasr.model.streams import Mixtures, Stream
from hsmmasr.model.tree import Forest
from hsmmasr.settings import MixtureSettings, Settings
from hsmmasr.training.clustering import duration_criterion, grow_phone_trees, grow_state_trees, output_criterion
from hsmmasr.training.collectors import tied_statistics
from hsmmasr.training.expectation import Expectation
from hsmmasr.training.questions import Questions, derived_questions
from hsmmasr.training.splitting import split_mixtures, target_sizes
from hsmmasr.training.trainer import Trainer
from hsmmasr.training.update import update_model

PURE_EM = {"training.beam": "inf", "mixture.smoothing": 0, "duration.smoothing": 0, "model.states": 2}


def transcripts(random, count, length=6):
    return [[{(int(phone),): 1.0} for phone in random.integers(2, 5, length)] for _ in range(count)]


@pytest.mark.parametrize("family", FAMILIES)
def test_unpruned_em_never_lowers_the_likelihood(family, tmp_path):
    random = np.random.default_rng(0)
    data = sampled_corpus(
        random, tmp_path, random_model(random), transcripts(random, 40), lambda _: random.integers(1, 7)
    )
    settings, model, totals = Settings().updated(PURE_EM), random_model(random, family), []
    for _ in range(15):
        statistics = Expectation(data, settings, 1)(model, [tied_statistics])
        totals.append(statistics.log_likelihood)
        model = update_model(model, statistics.sums, settings)
    assert np.diff(totals).min() > -1e-3 and totals[-1] > totals[0] + 100


def test_training_from_a_flat_start_recovers_known_durations(tmp_path):
    random = np.random.default_rng(1)
    tree = Forest.unsplit(5, 2)
    means = random.normal(size=(10, 6)) * 2
    means[:2, 0] = -12  # silence is quiet
    truth = np.array([[8, 3], [8, 3], [1, 1], [1, 1], [4, 1], [9, 2], [6, 1.5], [5, 1], [12, 3], [4, 1]])
    source = random_model(random, dimension=6)
    source = dataclasses.replace(
        source,
        streams=(Stream(tree, Mixtures.single(means, np.ones((10, 6)))),),
        durations=dataclasses.replace(source.durations, tree=tree),
    )
    data = sampled_corpus(
        random, tmp_path, source, transcripts(random, 200), lambda leaf: max(1, round(random.normal(*truth[leaf])))
    )
    changes = {
        "model.context": "monophone",
        "mixture.components": 1,
        "training.monophone_passes": 15,
        "model.states": 2,
    }
    trainer = Trainer(Expectation(data, Settings().updated(changes), 1), wrap(source, {"a": {(2,): 1.0}}).lexicon)
    trainer.train()
    mean, deviation = trainer.state.model.durations.mean_and_deviation()
    np.testing.assert_allclose(mean[4:], truth[4:, 0], rtol=0.06)
    np.testing.assert_allclose(deviation[4:], truth[4:, 1], rtol=0.15)


def test_special_functions_equal_scipy():
    x = np.geomspace(1e-3, 1e7, 200)
    np.testing.assert_allclose(ours.log_gamma(x), special.gammaln(x), rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(ours.digamma(x), special.digamma(x), atol=1e-9)
    np.testing.assert_allclose(ours.trigamma(x), special.polygamma(1, x), rtol=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_duration_families_equal_scipy(family):
    lengths = np.random.default_rng(0).gamma(5, 3, 2000).round() + 1
    fitted = {
        "gaussian": lambda: stats.norm(*stats.norm.fit(lengths)),
        "lognormal": lambda: stats.lognorm(*stats.lognorm.fit(lengths, floc=0)),
        "gamma": lambda: stats.gamma(*stats.gamma.fit(lengths, floc=0)),
        "poisson": lambda: stats.poisson(lengths.mean() - 1, loc=1),
        "geometric": lambda: stats.geom(1 / lengths.mean()),
    }[family]()
    parameters = durations.estimate(family, durations.moments_of(lengths).sum(axis=0, keepdims=True), 0.01)
    log_p = fitted.logpmf if family in ("poisson", "geometric") else fitted.logpdf
    np.testing.assert_allclose(durations.log_density(family, parameters, 50)[0], log_p(np.arange(1, 51)), atol=1e-5)
    np.testing.assert_allclose(
        np.ravel(durations.mean_and_deviation(family, parameters)), [fitted.mean(), fitted.std()], 1e-5
    )
    if family != "geometric":
        expected = fitted.ppf(stats.norm.cdf([-2, 2]))
        np.testing.assert_allclose(np.ravel(durations.bounds(family, parameters, 2)), expected, atol=0.6)


def test_outputs_and_durations_get_separate_trees_that_serve_unseen_contexts():
    """The sound of phone 2 depends on its left neighbour, and its length on its right one."""
    random = np.random.default_rng(2)
    contexts = np.array([(left, 2, right, 3) for left, right in itertools.product(range(2, 6), repeat=2)])
    seen = contexts[:-1]
    frames = random.normal(size=(len(seen), 1, 200, 2)) + 3 * (seen[:, LEFT] >= 4)[:, None, None, None]
    ones = np.ones((len(seen), 1, 200, 1))
    outputs = np.concatenate([ones, frames, frames**2, 0 * ones], axis=-1).sum(axis=2)
    lengths = [random.integers(3, 7, 100) + 4 * (right >= 4) for right in seen[:, RIGHT]]
    moments = np.array([[durations.moments_of(each.astype(float)).sum(axis=0)] * 2 for each in lengths])
    sets = [(slot, phones) for slot in (LEFT, RIGHT) for phones in ([2, 4], [2, 3], [5])]
    questions = Questions.from_sets(sets, 6)

    output_tree = grow_state_trees(seen, outputs, 6, questions, output_criterion(np.full(2, 0.01), 1.0, 10))
    duration_tree = grow_phone_trees(seen, moments, 2, 6, questions, duration_criterion("gaussian", 2, 0.1, 1.0, 10))

    for tree, slot in ((output_tree, LEFT), (duration_tree, RIGHT)):
        leaves = tree.leaves(contexts)
        assert len(np.unique(leaves)) == 2 * leaves.shape[1]
        assert ((leaves[:, 0] == leaves[-1, 0]) == (contexts[:, slot] >= 4)).all()
    assert not len(grow_state_trees(seen, outputs, 6, questions, output_criterion(np.full(2, 0.01), 1e3, 10)).slots)


def test_questions_group_phones_that_sound_alike():
    means = np.array([0, 0.1, 5, 5.2, 20, 20.1])[:, None, None]
    statistics = 10 * np.concatenate([means**0, means, means**2 + 1, 0 * means], axis=-1)
    found = derived_questions(statistics, output_criterion(np.array([0.01]), 1, 0).log_likelihood)
    assert {(0, 1), (2, 3), (4, 5), (0, 1, 2, 3)} <= {tuple(sorted(phones)) for _, phones in found}


def test_mixtures_grow_with_the_data_and_keep_their_mean():
    frames = np.array([10.0, 500, 50000])
    sizes = target_sizes(frames, MixtureSettings(), 1.0)
    assert sizes[0] == 1 < sizes[1] < sizes[2]
    grown = split_mixtures(Mixtures.single(np.arange(6.0).reshape(3, 2), np.ones((3, 2))), frames, sizes)
    assert grown.sizes.tolist() == sizes.tolist()
    np.testing.assert_allclose(
        grown.sum_by_leaf(np.exp(grown.log_weights)[:, None] * grown.means).ravel(), range(6), atol=1e-9
    )
