import dataclasses
import itertools

import numpy as np
import pytest
from scipy import special, stats

import hsmmasr
from hsmmasr.acoustic.durations import Durations
from hsmmasr.acoustic.gaussians import GaussianScorer, make_bank
from hsmmasr.acoustic.streams import FeatureStream, Mixtures
from hsmmasr.acoustic.tree import Forest
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.config.settings import AnnealingSettings, Settings
from hsmmasr.distributions.conjugates import GaussGamma, complexity
from hsmmasr.formats.results.document import Document, Passage
from hsmmasr.formats.results.forms import FORM_SUFFIXES
from hsmmasr.formats.results.writers import format_document
from hsmmasr.lexicon.phones import LEFT, RIGHT
from hsmmasr.training.estep.collectors import tied_statistics
from hsmmasr.training.estep.corpus_pass import EStep
from hsmmasr.training.mstep import annealing
from hsmmasr.training.mstep.annealing import Temperature
from hsmmasr.training.mstep.update import update_model
from hsmmasr.training.mstep.variational import bayes_update, make_priors
from hsmmasr.training.run import AcousticSystem, TrainingRun
from hsmmasr.training.segmental_kmeans import move_cuts
from hsmmasr.training.steps.em import anneal, reestimate
from hsmmasr.training.tying.clustering import grow_state_trees
from hsmmasr.training.tying.criteria import cross_validated_outputs
from hsmmasr.training.tying.questions import Questions
from tests.synthetic import FAMILIES, random_model, sampled_corpus, wrap
from tests.training.test_recipe import PURE_EM, transcripts


class Steps:
    """A system, and the steps that replace it."""

    def __init__(self, data, model, **changes):
        self.settings = Settings().updated(
            PURE_EM | {key.replace("__", "."): value for key, value in changes.items()}
        )
        self.run = TrainingRun(
            EStep(data, self.settings, 1), wrap(model, {"a": {(2,): 1.0}}).lexicon
        )
        self.system = AcousticSystem(model)

    def reestimate(self, stage):
        self.system = reestimate(self.run, self.system, stage=stage)

    def anneal(self, temperature):
        self.system = anneal(self.run, self.system, temperature=temperature)


def single_gaussians(model):
    stream = model.streams[0]
    own = stream.mixtures.first[:-1]
    mixtures = Mixtures.single(stream.mixtures.means[own], stream.mixtures.variances[own])
    return dataclasses.replace(model, streams=(FeatureStream(stream.tree, mixtures),))


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    random = np.random.default_rng(0)
    folder = tmp_path_factory.mktemp("data")
    return sampled_corpus(
        random,
        folder,
        random_model(random),
        transcripts(random, 30),
        lambda _: random.integers(1, 9),
    )


def test_beta_one_with_one_tree_is_ordinary_em(data):
    model = random_model(np.random.default_rng(1))
    plain, annealed = Steps(data, model), Steps(data, model)
    plain.reestimate("plain")
    annealed.anneal(Temperature(1.0, 1.0))
    assert plain.system.passes[0].objective == annealed.system.passes[0].objective
    assert (plain.system.model.bank.parameters == annealed.system.model.bank.parameters).all()
    assert (
        plain.system.model.durations.parameters == annealed.system.model.durations.parameters
    ).all()


@pytest.mark.parametrize("structures", [1, 2])
@pytest.mark.parametrize(
    ("criterion", "family"), list(itertools.product(["ml", "bayes"], FAMILIES))
)
@pytest.mark.parametrize("beta", [0.2, 1.0])
def test_at_a_fixed_temperature_the_objective_never_gets_worse(
    beta, criterion, family, structures, data
):
    model = single_gaussians(random_model(np.random.default_rng(2), family))
    monophones = FeatureStream(
        Forest.unsplit(5, 2), Mixtures.single(np.zeros((10, 3)), np.ones((10, 3)))
    )
    model = dataclasses.replace(model, streams=(*model.streams, monophones)[:structures])
    steps = Steps(data, model, training__criterion=criterion)
    for _ in range(8):
        steps.anneal(Temperature(0.4, beta))
    objectives = [each.objective for each in steps.system.passes[1:]]
    assert np.diff(objectives).min() > -1e-6 and objectives[-1] > objectives[0]
    assert steps.system.passes[-1].posterior == [[1.0], [0.7, 0.3]][structures - 1]


def test_the_free_energy_of_mixtures_never_gets_worse(data):
    steps = Steps(data, random_model(np.random.default_rng(3)), training__criterion="bayes")
    for _ in range(10):
        steps.reestimate("mixtures")
    assert np.diff([each.objective for each in steps.system.passes[1:]]).min() > -1e-6


def chain_rule_evidence(values, mean, variance, mean_count, variance_count):
    """log p(x₁) + log p(x₂ | x₁) + ..., each a Student t."""
    shape, rate, total = variance_count / 2, variance * variance_count / 2, 0.0
    for x in values:
        total += np.sum(
            stats.t.logpdf(x, 2 * shape, mean, np.sqrt(rate / shape * (1 + 1 / mean_count)))
        )
        rate = rate + mean_count * (x - mean) ** 2 / (2 * (mean_count + 1))
        mean, mean_count, shape = (
            (mean_count * mean + x) / (mean_count + 1),
            mean_count + 1,
            shape + 0.5,
        )
    return total


def test_on_one_state_the_free_energy_is_the_marginal_likelihood(tmp_path):
    """Utterances without words are one state of silence, so nothing is hidden."""
    random = np.random.default_rng(4)
    model = single_gaussians(random_model(random, states=1))
    data = sampled_corpus(random, tmp_path, model, [[]] * 12, lambda _: random.integers(2, 9))
    steps = Steps(data, model, training__criterion="bayes", model__states=1)
    steps.reestimate("first")
    steps.reestimate("second")

    shard, prior, mixtures = data.shards[0], steps.settings.bayes, model.streams[0].mixtures
    frames = shard.load("features").astype(float)
    outputs = chain_rule_evidence(
        frames, mixtures.means[0], mixtures.variances[0], prior.mean_frames, prior.variance_frames
    )
    stays, leaves = 1 + prior.segments * (model.durations.parameters[0, 0] - 1), 1 + prior.segments
    lengths = special.betaln(stays + len(frames) - 12, leaves + 12) - special.betaln(stays, leaves)
    assert steps.system.passes[1].objective * len(frames) == pytest.approx(
        outputs + lengths, abs=1e-3
    )


def test_gauss_gamma_evidence_and_bound_agree_with_the_chain_rule():
    values = np.random.default_rng(5).normal(7, 2, 25)
    prior, sums = (
        GaussGamma.around(np.array(5.0), np.array(3.0), 2, 6),
        np.array([25, values.sum(), values @ values]),
    )
    posterior, expected = prior.updated(*sums), chain_rule_evidence(values, 5.0, 3.0, 2, 6)
    fit = (
        stats.norm.logpdf(values, posterior.mean, np.sqrt(posterior.variance))
        + posterior.correction
    ).sum()
    assert prior.log_evidence(*sums) == pytest.approx(expected)
    assert fit - complexity(posterior, prior, 1.0) == pytest.approx(expected)


def test_predictive_outputs_and_durations_are_student_densities():
    random = np.random.default_rng(6)
    means, scales, degrees = (
        random.normal(size=(4, 5)),
        random.uniform(0.5, 2, (4, 5)),
        np.array([3, 10, 200, 5000.0]),
    )
    stream = FeatureStream(
        Forest.unsplit(4, 1), dataclasses.replace(Mixtures.single(means, scales), degrees=degrees)
    )
    frames = random.normal(size=(20, 5)).astype(np.float32) * 2
    found = GaussianScorer([stream], make_bank([stream]), np.arange(4)[:, None])(frames)[:, :-1]
    np.testing.assert_allclose(
        found,
        stats.t.logpdf(frames[:, None], degrees[:, None], means, np.sqrt(scales)).sum(axis=2),
        atol=2e-3,
    )
    durations = Durations(
        "gaussian", stream.tree, np.tile([6.0, 4], (4, 1)), np.zeros(4, bool), degrees=degrees
    )
    np.testing.assert_allclose(
        durations.wide_table(5).log_p,
        stats.t.logpdf(np.arange(1, 17), degrees[:, None], 6, 2),
        atol=1e-8,
    )


@pytest.mark.parametrize("family", ["gaussian", "geometric", "lognormal", "poisson", "gamma"])
def test_bayes_tends_to_maximum_likelihood_as_data_grow(family, data):
    model, settings = (
        single_gaussians(random_model(np.random.default_rng(7), family)),
        Settings().updated(PURE_EM),
    )
    sums = EStep(data, settings, 1)(model, [tied_statistics]).sums
    best, gaps = update_model(model, sums, settings), []
    seen, timed = sums["stream0"][:, 0] > 1, sums["durations"][:, 0] > 1
    for copies in (1, 100, 10000):
        found = bayes_update(
            model,
            {name: copies * each for name, each in sums.items()},
            make_priors(model),
            settings,
        ).model
        outputs = (found.bank.parameters - best.bank.parameters).reshape(len(seen), -1)[seen]
        lengths = (
            found.durations.wide_table(50).log_p[:, :6],
            best.durations.wide_table(50).log_p[:, :6],
        )
        tabled = timed & ~model.durations.loops
        means = (found.durations.mean_and_deviation()[0] - best.durations.mean_and_deviation()[0])[
            timed
        ]
        gaps.append(
            max(
                np.abs(each).max(initial=0)
                for each in (outputs, means, lengths[0][tabled] - lengths[1][tabled])
            )
        )
    assert gaps[0] > 10 * gaps[1] > 100 * gaps[2] and gaps[2] < 0.01


def test_annealing_escapes_a_local_optimum(tmp_path):
    """Two phones always alternate. A model that has their sounds swapped is consistent, and EM keeps it."""
    random = np.random.default_rng(8)
    tree, means = Forest.unsplit(4, 1), np.array([[-9.0, 0], [0, 0], [0, 3], [0, -3]])
    parameters, loops = (
        np.array([[4.0, 0], [4, 0], [6, 4], [6, 4]]),
        np.array([True, True, False, False]),
    )

    def model(means):
        stream = FeatureStream(tree, Mixtures.single(means, np.ones((4, 2))))
        return dataclasses.replace(
            random_model(random),
            streams=(stream,),
            durations=Durations("gaussian", tree, parameters, loops),
        )

    words = [[{(2, 3) * 6: 1.0}]] * 20
    data = sampled_corpus(random, tmp_path, model(means), words, lambda _: random.integers(4, 9))
    plain, annealed = (Steps(data, model(means[[0, 1, 3, 2]]), model__states=1) for _ in range(2))
    for temperature in annealing.annealing_schedule(
        AnnealingSettings(temperatures=10, steps=3, exponent=4)
    ):
        plain.reestimate("plain")
        annealed.anneal(temperature)
    assert annealed.system.passes[-1].objective > plain.system.passes[-1].objective + 0.1
    np.testing.assert_allclose(
        annealed.system.model.streams[0].mixtures.means[2:], means[2:], atol=0.2
    )


def test_pruning_does_not_undo_a_high_temperature(data):
    model, totals = random_model(np.random.default_rng(9)), []
    for beam in ("inf", 30):
        settings = Settings().updated(PURE_EM | {"training.beam": beam})
        totals.append(EStep(data, settings, 1)(model, [tied_statistics], inverse_temperature=0.01))
    assert totals[0].log_likelihood == pytest.approx(totals[1].log_likelihood, abs=1e-3)
    np.testing.assert_allclose(
        totals[0].sums["durations"], totals[1].sums["durations"], rtol=0.02, atol=0.01
    )


def test_cross_validation_splits_on_a_real_difference_and_stops_there():
    random = np.random.default_rng(10)
    contexts = np.array(
        [(left, 2, right, 3) for left, right in itertools.product(range(2, 6), repeat=2)]
    )
    frames = (
        random.normal(size=(16, 1, 5, 30, 8)) + (contexts[:, LEFT] >= 4)[:, None, None, None, None]
    )
    ones = np.ones((16, 1, 5, 30, 1))
    statistics = np.concatenate([ones, frames, frames**2, 0 * ones], axis=-1).sum(axis=3)
    questions = Questions.from_sets(
        [(slot, each) for slot in (LEFT, RIGHT) for each in ([2, 4], [2, 3], [5])], 6
    )
    tree = grow_state_trees(
        contexts, statistics, 6, questions, cross_validated_outputs(statistics, 1)
    )
    assert tree.slots.tolist() == [LEFT] and np.flatnonzero(tree.members[0]).tolist() == [2, 3]


def test_cuts_equal_the_best_of_all():
    scores, cuts = (
        np.random.default_rng(11).normal(size=(20, 6)).astype(np.float32),
        np.array([[2, 3, 4, 12], [12, 13, 14, 15]]),
    )
    move_cuts(scores, np.array([3, 0]), cuts, np.empty((10, 3)))
    merit = lambda at: sum(
        scores[a:b, 3 + s].sum() for s, (a, b) in enumerate(itertools.pairwise((2, *at, 12)))
    )
    assert cuts.tolist() == [
        [2, *max(itertools.combinations(range(3, 12), 2), key=merit), 12],
        [12, 13, 14, 15],
    ]


ANNEALED = {"annealing.temperatures": 4, "annealing.steps": 1, "tree.structures": "monophone 4"}


@pytest.mark.parametrize(
    ("settings", "streams"),
    [
        (ANNEALED, 1),
        (ANNEALED | {"annealing.decoding": "all", "annealing.structure_stop": 0.5}, 3),
        (
            ANNEALED
            | {"training.criterion": "bayes", "annealing.structure_posterior": "estimated"},
            1,
        ),
        (
            {"training.criterion": "bayes", "bayes.decoding": "predictive", "features.pitch": True},
            4,
        ),
    ],
)
def test_the_methods_train_save_and_recognize(
    settings, streams, small_corpus, unseen_errors, tmp_path
):
    model = hsmmasr.train(
        small_corpus,
        lexicon=SAMPLE / "lexicon.txt",
        settings=settings | {"training.tune": False, "training.small_minutes": 0},
    )
    hsmmasr.save_model(model, tmp_path / "model")
    assert len(hsmmasr.describe(hsmmasr.load_model(tmp_path / "model"))["streams"]) == streams
    assert unseen_errors(tmp_path / "model") < 45


@pytest.mark.parametrize("form", ["lab", "textgrid"])
def test_time_labels_give_a_better_start(form, model, small_corpus, tmp_path):
    for alignment in hsmmasr.Aligner(model, strict=True).align_all(small_corpus):
        document = Document(
            alignment.id,
            tmp_path,
            alignment.seconds,
            (Passage(alignment, 0, alignment.seconds, ""),),
        )
        (tmp_path / (alignment.id + FORM_SUFFIXES[form])).write_text(
            format_document(document, form, tmp_path)[""]
        )
    quick = {"training.tune": False, "mixture.components": 1, "training.monophone_passes": 1}
    flat, labelled = (
        hsmmasr.train(
            small_corpus,
            lexicon=SAMPLE / "lexicon.txt",
            settings=quick | {"training.labels": folder},
        )
        for folder in ("", tmp_path)
    )
    assert labelled.training["passes"][0]["objective"] > flat.training["passes"][0]["objective"] + 5
