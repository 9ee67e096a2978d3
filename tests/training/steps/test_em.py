"""Iterations of EM, of deterministic annealing EM and of variational Bayes, on synthetic speech."""

import dataclasses

import numpy as np
import pytest
from scipy import special, stats

from hsmmasr.acoustic.durations import Durations
from hsmmasr.acoustic.gaussians import GaussianScorer, make_bank
from hsmmasr.acoustic.streams import FeatureStream, Mixtures
from hsmmasr.acoustic.tree import Forest
from hsmmasr.config.settings import AnnealingSettings, Settings
from hsmmasr.distributions.conjugates import GaussGamma, complexity
from hsmmasr.training.estep.collectors import tied_statistics
from hsmmasr.training.estep.corpus_pass import EStep
from hsmmasr.training.mstep.annealing import Temperature, annealing_schedule
from hsmmasr.training.mstep.update import update_model
from hsmmasr.training.mstep.variational import bayes_update, make_priors
from hsmmasr.training.run import AcousticSystem
from hsmmasr.training.steps.em import anneal, reestimate
from tests.support.synthetic import (
    FAMILIES,
    normal,
    random_model,
    random_transcripts,
    sampled_corpus,
    unit_variance_stream,
)
from tests.support.training_runs import PURE_EM, synthetic_run

SETTINGS = Settings().updated(PURE_EM)
BAYES_SETTINGS = SETTINGS.updated({"training.criterion": "bayes"})
ONE_STATE = {"model.states": 1}

# These are the degrees of freedom of four predictive densities, from heavy tails to nearly none.
STUDENT_DEGREES = np.array([3, 10, 200, 5000.0])


def train_by_em(data, model, settings, iterations):
    """Return the system after so many iterations of EM."""
    run = synthetic_run(data, model, settings)
    system = AcousticSystem(model)
    for _ in range(iterations):
        system = reestimate(run, system, stage="em")
    return system


def train_by_annealing(data, model, settings, temperatures):
    """Return the system after one iteration at each of the temperatures."""
    run = synthetic_run(data, model, settings)
    system = AcousticSystem(model)
    for temperature in temperatures:
        system = anneal(run, system, temperature=temperature)
    return system


def objectives(system):
    """Return the objective, for each frame, of the model that each iteration started from."""
    return [record.objective for record in system.passes]


def with_single_gaussians(model):
    """Return the model with only the first Gaussian of each mixture."""
    stream = model.streams[0]
    first = stream.mixtures.first[:-1]
    mixtures = Mixtures.single(stream.mixtures.means[first], stream.mixtures.variances[first])
    return dataclasses.replace(model, streams=(FeatureStream(stream.tree, mixtures),))


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Thirty utterances that were drawn from a random model."""
    random = np.random.default_rng(0)
    source = random_model(random)
    transcripts = random_transcripts(random, 30)
    folder = tmp_path_factory.mktemp("data")
    return sampled_corpus(random, folder, source, transcripts, lambda _: random.integers(1, 9))


# Deterministic annealing


def test_beta_one_with_one_tree_is_ordinary_em(data):
    model = random_model(np.random.default_rng(1))

    plain = train_by_em(data, model, SETTINGS, iterations=1)
    annealed = train_by_annealing(data, model, SETTINGS, [Temperature(progress=1.0, beta=1.0)])

    assert objectives(annealed) == objectives(plain)
    assert np.array_equal(annealed.model.bank.parameters, plain.model.bank.parameters)
    assert np.array_equal(annealed.model.durations.parameters, plain.model.durations.parameters)


@pytest.mark.parametrize(("tree_count", "tree_posterior"), [(1, [1.0]), (2, [0.7, 0.3])])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("criterion", ["ml", "bayes"])
@pytest.mark.parametrize("beta", [0.2, 1.0])
def test_at_a_fixed_temperature_the_objective_never_gets_worse(
    beta, criterion, family, tree_count, tree_posterior, data
):
    model = with_single_gaussians(random_model(np.random.default_rng(2), family))
    if tree_count == 2:
        monophones = unit_variance_stream(Forest.unsplit(5, 2), np.zeros((10, 3)))
        model = dataclasses.replace(model, streams=(*model.streams, monophones))
    settings = SETTINGS.updated({"training.criterion": criterion})

    system = train_by_annealing(data, model, settings, [Temperature(progress=0.4, beta=beta)] * 8)

    # The first objective is the initial model's, which no M-step has produced.
    trained_objectives = objectives(system)[1:]
    assert np.diff(trained_objectives).min() > -1e-6
    assert trained_objectives[-1] > trained_objectives[0]
    assert system.passes[-1].posterior == tree_posterior


def test_annealing_escapes_a_local_optimum(tmp_path):
    """Two phones always alternate, so EM keeps a model that has their sounds swapped."""
    random = np.random.default_rng(8)
    tree = Forest.unsplit(4, 1)
    durations = Durations(
        family="gaussian",
        tree=tree,
        parameters=np.array([[4.0, 0], [4, 0], [6, 4], [6, 4]]),
        loops=np.array([True, True, False, False]),
    )
    true_means = np.array([[-9.0, 0], [0, 0], [0, 3], [0, -3]])
    source = dataclasses.replace(
        random_model(random), streams=(unit_variance_stream(tree, true_means),), durations=durations
    )
    transcripts = [[{(2, 3) * 6: 1.0}]] * 20
    data = sampled_corpus(random, tmp_path, source, transcripts, lambda _: random.integers(4, 9))

    swapped_stream = unit_variance_stream(tree, true_means[[0, 1, 3, 2]])
    swapped = dataclasses.replace(source, streams=(swapped_stream,))
    settings = SETTINGS.updated(ONE_STATE)
    schedule = list(annealing_schedule(AnnealingSettings(temperatures=10, steps=3, exponent=4)))

    plain = train_by_em(data, swapped, settings, iterations=len(schedule))
    annealed = train_by_annealing(data, swapped, settings, schedule)

    assert objectives(annealed)[-1] > objectives(plain)[-1] + 0.1
    annealed_means = annealed.model.streams[0].mixtures.means
    np.testing.assert_allclose(annealed_means[2:], true_means[2:], atol=0.2)


def test_pruning_does_not_undo_a_high_temperature(data):
    model = random_model(np.random.default_rng(9))

    def statistics_with(beam):
        estep = EStep(data, SETTINGS.updated({"training.beam": beam}), jobs=1)
        return estep(model, [tied_statistics], inverse_temperature=0.01)

    exact = statistics_with(beam="inf")
    pruned = statistics_with(beam=30)

    assert exact.log_likelihood == pytest.approx(pruned.log_likelihood, abs=1e-3)
    np.testing.assert_allclose(
        exact.sums["durations"], pruned.sums["durations"], rtol=0.02, atol=0.01
    )


# Variational Bayes


def chain_rule_evidence(values, mean, variance, mean_count, variance_count):
    """Return log p(x₁) + log p(x₂ | x₁) + ... under a Gauss-gamma prior. Each term is a Student t.

    The prior is centred on `mean` and `variance`, and is worth so many observations of each.
    """
    shape = variance_count / 2
    rate = variance * variance_count / 2

    evidence = 0.0
    for x in values:
        scale = np.sqrt(rate / shape * (1 + 1 / mean_count))
        evidence += np.sum(stats.t.logpdf(x, 2 * shape, mean, scale))

        # The posterior after x is the prior of the next value.
        rate = rate + mean_count * (x - mean) ** 2 / (2 * (mean_count + 1))
        mean = (mean_count * mean + x) / (mean_count + 1)
        mean_count += 1
        shape += 0.5
    return evidence


def test_the_free_energy_of_mixtures_never_gets_worse(data):
    model = random_model(np.random.default_rng(3))

    system = train_by_em(data, model, BAYES_SETTINGS, iterations=10)

    assert np.diff(objectives(system)[1:]).min() > -1e-6


def test_on_one_state_the_free_energy_is_the_marginal_likelihood(tmp_path):
    """Utterances without words are one state of silence, so nothing is hidden."""
    random = np.random.default_rng(4)
    model = with_single_gaussians(random_model(random, states=1))
    utterance_count = 12
    transcripts = [[]] * utterance_count
    data = sampled_corpus(random, tmp_path, model, transcripts, lambda _: random.integers(2, 9))
    frames = data.shards[0].load("features").astype(float)

    system = train_by_em(data, model, BAYES_SETTINGS.updated(ONE_STATE), iterations=2)

    prior = BAYES_SETTINGS.bayes
    mixtures = model.streams[0].mixtures
    output_evidence = chain_rule_evidence(
        frames, mixtures.means[0], mixtures.variances[0], prior.mean_frames, prior.variance_frames
    )

    # The state's self-loop has a beta prior. Each utterance leaves it once, and otherwise stays.
    mean_duration = model.durations.parameters[0, 0]
    prior_stays = 1 + prior.segments * (mean_duration - 1)
    prior_exits = 1 + prior.segments
    stays = prior_stays + len(frames) - utterance_count
    exits = prior_exits + utterance_count
    duration_evidence = special.betaln(stays, exits) - special.betaln(prior_stays, prior_exits)

    free_energy = objectives(system)[1] * len(frames)
    assert free_energy == pytest.approx(output_evidence + duration_evidence, abs=1e-3)


def test_gauss_gamma_evidence_and_bound_agree_with_the_chain_rule():
    values = np.random.default_rng(5).normal(7, 2, 25)
    sums = np.array([len(values), values.sum(), values @ values])
    prior = GaussGamma.around(np.array(5.0), np.array(3.0), mean_count=2, variance_count=6)

    evidence = prior.log_evidence(*sums)
    posterior = prior.updated(*sums)
    log_densities = stats.norm.logpdf(values, posterior.mean, np.sqrt(posterior.variance))
    bound = (log_densities + posterior.correction).sum() - complexity(posterior, prior, beta=1.0)

    expected = chain_rule_evidence(values, mean=5.0, variance=3.0, mean_count=2, variance_count=6)
    assert evidence == pytest.approx(expected)
    assert bound == pytest.approx(expected)


def test_predictive_outputs_are_student_densities():
    random = np.random.default_rng(6)
    means = random.normal(size=(4, 5))
    squared_scales = random.uniform(0.5, 2, (4, 5))
    frames = 2 * normal(random, 20, 5)
    mixtures = dataclasses.replace(Mixtures.single(means, squared_scales), degrees=STUDENT_DEGREES)
    streams = [FeatureStream(Forest.unsplit(4, 1), mixtures)]
    scorer = GaussianScorer(streams, make_bank(streams), senones=np.arange(4)[:, None])

    scores = scorer(frames)[:, :-1]  # The last column holds the best score of any state.

    degrees = STUDENT_DEGREES[:, None]
    expected = stats.t.logpdf(frames[:, None], degrees, means, np.sqrt(squared_scales))
    np.testing.assert_allclose(scores, expected.sum(axis=2), atol=2e-3)


def test_predictive_durations_are_student_densities():
    location = 6.0
    scale = 2.0
    durations = Durations(
        family="gaussian",
        tree=Forest.unsplit(4, 1),
        parameters=np.tile([location, scale**2], (4, 1)),
        loops=np.zeros(4, bool),
        degrees=STUDENT_DEGREES,
    )

    table = durations.wide_table(5)

    expected = stats.t.logpdf(np.arange(1, 17), STUDENT_DEGREES[:, None], location, scale)
    np.testing.assert_allclose(table.log_p, expected, atol=1e-8)


def largest_difference(first, second, sums):
    """Return the most by which two models differ in any state that has data in `sums`.

    It compares the Gaussians' parameters, the mean durations, and log p(d) up to six frames.
    """
    has_frames = sums["stream0"][:, 0] > 1
    has_segments = sums["durations"][:, 0] > 1
    has_table = has_segments & ~first.durations.loops

    def trained_values(model):
        gaussians = model.bank.parameters.reshape(len(has_frames), -1)[has_frames]
        mean_durations, _ = model.durations.mean_and_deviation()
        log_p = model.durations.wide_table(50).log_p[has_table, :6]
        return np.concatenate([gaussians.ravel(), mean_durations[has_segments], log_p.ravel()])

    return np.abs(trained_values(first) - trained_values(second)).max()


@pytest.mark.parametrize("family", FAMILIES)
def test_bayes_tends_to_maximum_likelihood_as_data_grow(family, data):
    model = with_single_gaussians(random_model(np.random.default_rng(7), family))
    sums = EStep(data, SETTINGS, jobs=1)(model, [tied_statistics]).sums
    maximum_likelihood = update_model(model, sums, SETTINGS)

    differences = {}
    for copies in (1, 100, 10000):
        scaled_sums = {name: copies * values for name, values in sums.items()}
        bayes = bayes_update(model, scaled_sums, make_priors(model), SETTINGS).model
        differences[copies] = largest_difference(bayes, maximum_likelihood, sums)

    assert differences[100] < differences[1] / 10
    assert differences[10000] < differences[100] / 10
    assert differences[10000] < 0.01
