"""`MultiSpaceHMM` stays exact on data whose likelihoods span thousands of nats.

Such data would underflow recursions that merely rescale probabilities, so the reference works in
the log domain throughout.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pytest
from scipy.stats import norm

from hsmmasr import HsmmasrError, MultiSpaceHMM
from tests.support.log_domain import forward, forward_backward, log

# The three states emit Gaussians of variance 1 around these means.
OUTPUT_MEANS = np.array([0.0, 60, 120])
# The mean and the variance of each state's duration, if that is Gaussian.
GAUSSIAN_DURATIONS = np.array([[30.0, 25], [45, 1], [8, 9]])
# The durations that the reference allows a Gaussian state.
DURATIONS = np.arange(1, 82)


class Chain(NamedTuple):
    """A semi-Markov chain as the reference takes it. All entries are log probabilities."""

    initial: np.ndarray  # (states,)
    transitions: np.ndarray  # (states, states)
    final: np.ndarray  # (states,)
    durations: np.ndarray  # (states, longest). An HMM has one column, and self-loops.


class Posteriors(NamedTuple):
    """What the reference's forward-backward pass gives for one sequence."""

    log_likelihood: float
    occupancy: np.ndarray  # (frames, states)
    transition_counts: np.ndarray  # (states, states)
    segment_counts: np.ndarray  # (states, longest)


def three_state_model(duration, topology):
    """Return a model for which `fit` takes one step of EM from the parameters that are set here."""
    if topology == "ergodic":
        initial = np.array([0.5, 0.3, 0.2])
        transitions = np.array([[5.0, 2, 0], [0, 3, 1], [1, 2, 4]])
    else:
        initial = np.array([1.0, 0, 0])
        transitions = np.array([[1.0, 1, 0], [0, 1, 1], [0, 0, 1]])

    model = MultiSpaceHMM(3, [1], duration=duration, topology=topology, n_iter=1, warm_start=True)
    if duration == "gaussian":
        model.durations_ = GAUSSIAN_DURATIONS.copy()
        np.fill_diagonal(transitions, 0)

    model.startprob_ = initial
    model.transmat_ = transitions / np.maximum(transitions.sum(axis=1, keepdims=True), 1)
    model.weights_ = np.ones((3, 1))
    model.means_ = [OUTPUT_MEANS[:, None]]
    model.covars_ = [np.ones((3, 1))]
    return model


def chain_of(model):
    """Return the chain of a `three_state_model`."""
    final = np.ones(3)
    durations = np.zeros((3, 1))
    if model.duration == "gaussian":
        means, variances = GAUSSIAN_DURATIONS.T
        durations = norm.logpdf(DURATIONS, means[:, None], np.sqrt(variances)[:, None])
        if model.topology == "left-to-right":
            final = np.array([0.0, 0, 1])

    return Chain(
        initial=log(model.startprob_),
        transitions=log(model.transmat_),
        final=log(final),
        durations=durations,
    )


def spikes():
    """Return 80 frames that fit the first state, but for one that fits each of the others."""
    values = np.zeros(80)
    values[7] = 60
    values[30] = 120
    return values


def hard_sequences():
    """Return spikes, values midway between two states, wild values, and a very short sequence."""
    random = np.random.default_rng(0)
    undecided = random.choice([30, 90], 70) + random.normal(0, 0.02, 70)
    is_outlier = np.arange(100) % 17 == 5
    wild = np.where(is_outlier, random.normal(0, 3000, 100), random.normal(60, 40, 100))
    return [spikes(), undecided, wild, undecided[:3]]


SEQUENCES = hard_sequences()
ALL_VALUES = np.concatenate(SEQUENCES)
LENGTHS = [len(sequence) for sequence in SEQUENCES]


def output_scores(values):
    """Return the log density of each frame in each state, of shape (frames, states)."""
    return norm.logpdf(values[:, None], OUTPUT_MEANS)


def path_score(chain, scores, path):
    """Return the joint log probability of the frames and a path, which has a state for each."""
    is_hmm = chain.durations.shape[1] == 1
    if is_hmm:
        segments = [(state, 1) for state in path]
    else:
        segments = [(state, len(list(frames))) for state, frames in itertools.groupby(path)]
    states, lengths = np.array(segments).T

    return (
        chain.initial[states[0]]
        + chain.transitions[states[:-1], states[1:]].sum()
        + chain.final[states[-1]]
        + chain.durations[states, lengths - 1].sum()
        + scores[np.arange(len(path)), path].sum()
    )


@pytest.fixture(scope="module", params=["geometric", "gaussian"])
def duration(request):
    return request.param


@pytest.fixture(scope="module", params=["ergodic", "left-to-right"])
def topology(request):
    return request.param


@pytest.fixture
def model(duration, topology):
    return three_state_model(duration, topology)


@pytest.fixture(scope="module")
def references(duration, topology):
    """Return the reference's `Posteriors` for each of `SEQUENCES`."""
    chain = chain_of(three_state_model(duration, topology))
    return [Posteriors(*forward_backward(*chain, output_scores(values))) for values in SEQUENCES]


def test_the_likelihood_equals_the_reference(model, references):
    for values, reference in zip(SEQUENCES, references, strict=True):
        assert model.score(values) == pytest.approx(reference.log_likelihood, rel=1e-11)


def test_the_predicted_path_scores_as_well_as_the_references_best(model):
    chain = chain_of(model)

    for values in SEQUENCES:
        scores = output_scores(values)
        best_score, _, _ = forward(*chain, scores, np.max)

        path = model.predict(values)

        assert path_score(chain, scores, path) == pytest.approx(best_score, rel=1e-12)


def test_sequences_are_decoded_together_as_they_are_alone(model):
    paths = [model.predict(values) for values in SEQUENCES]

    np.testing.assert_array_equal(model.predict(ALL_VALUES, LENGTHS), np.concatenate(paths))


def test_the_state_posteriors_equal_the_reference(model, references):
    occupancy = np.vstack([reference.occupancy for reference in references])

    np.testing.assert_allclose(model.predict_proba(ALL_VALUES, LENGTHS), occupancy, atol=1e-6)


def test_a_step_of_em_equals_the_reference(model, references):
    model.fit(ALL_VALUES, LENGTHS)

    log_likelihood = sum(reference.log_likelihood for reference in references)
    assert model.history_ == pytest.approx([log_likelihood], rel=1e-11)

    first_frames = [reference.occupancy[0] for reference in references]
    np.testing.assert_allclose(model.startprob_, np.mean(first_frames, axis=0), atol=1e-6)

    # Counts are compared instead of probabilities, since a state may never be left.
    transition_counts = sum(reference.transition_counts for reference in references)
    departures = transition_counts.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(model.transmat_ * departures, transition_counts, atol=1e-4)

    occupancy = np.vstack([reference.occupancy for reference in references])
    output_means = ALL_VALUES @ occupancy / occupancy.sum(axis=0)
    np.testing.assert_allclose(model.means_[0][:, 0], output_means, rtol=1e-5)

    if model.duration == "gaussian":
        segment_counts = sum(reference.segment_counts for reference in references)
        mean_durations = segment_counts @ DURATIONS / segment_counts.sum(axis=1)
        np.testing.assert_allclose(model.durations_[:, 0], mean_durations, rtol=1e-5)


def test_two_outliers_do_not_drag_a_left_to_right_model_along():
    model = three_state_model("geometric", "left-to-right")

    # The path stays in the first state, and pays (60² + 120²) / 2 for the two spikes.
    log_outputs = -9000 - 40 * np.log(2 * np.pi)
    log_self_loops = 79 * np.log(0.5)
    assert model.score(spikes()) == pytest.approx(log_outputs + log_self_loops)
    assert not model.predict(spikes()).any()


def test_a_huge_outlier_leaves_the_frames_after_it_sharp():
    model = three_state_model("geometric", "left-to-right")
    close_calls = [29.9, 30.05, 29.99, 30.02, 30.1]
    with_outlier = [1e12, *close_calls]
    without_outlier = [0, *close_calls]

    np.testing.assert_allclose(
        model.predict_proba(with_outlier), model.predict_proba(without_outlier), atol=1e-9
    )
    np.testing.assert_array_equal(model.predict(with_outlier), model.predict(without_outlier))


def test_an_impossible_sequence_spoils_only_itself():
    """Two frames cannot pass through three states."""
    model = three_state_model("gaussian", "left-to-right")
    lengths = [2, 78]

    frame_totals = model.predict_proba(spikes(), lengths).sum(axis=1)

    assert model.score(spikes(), lengths) == -np.inf
    np.testing.assert_allclose(frame_totals, [0] * 2 + [1] * 78)


def test_decoding_names_an_impossible_sequence():
    model = three_state_model("gaussian", "left-to-right")

    with pytest.raises(HsmmasrError, match="sequence 1 is impossible"):
        model.predict(spikes(), [78, 2])
