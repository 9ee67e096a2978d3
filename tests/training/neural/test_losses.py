"""The gradients of cross-entropy and of MMI, against their definitions."""

import itertools

import numpy as np
import pytest
from scipy.special import softmax

from hsmmasr.training.neural.losses import SEQUENCES, make_bigram, replace_by_gradient
from tests.support.synthetic import normal

STEPS = 4
STATES = 64
# Only so many states have any probability, which leaves few enough paths to list.
LIVE_STATES = 4
# With this weight, any state may follow any other according to its prior.
LEAK = 1e-3


class Minibatch:
    """Random logits and labels, and a bigram of states. Row t · SEQUENCES + k is step t of k."""

    def __init__(self):
        random = np.random.default_rng(3)
        self.priors = random.dirichlet(np.ones(STATES))

        shape = (LIVE_STATES, LIVE_STATES)
        weights = random.random(shape)
        is_allowed = random.random(shape) < 0.7
        self.transitions = np.zeros((STATES, STATES))
        self.transitions[:LIVE_STATES, :LIVE_STATES] = np.where(is_allowed, weights, 0)

        row_count = STEPS * SEQUENCES
        self.logits = np.full((row_count, STATES), -100, np.float32)
        self.logits[:, :LIVE_STATES] = normal(random, row_count, LIVE_STATES)
        self.posteriors = softmax(self.logits, axis=1)

        # Each row has its own label between those of the frames on either side.
        self.nearby_labels = random.integers(LIVE_STATES, size=(row_count, 3))
        self.labels = self.nearby_labels[:, 1]
        self.cross_entropy_gradient = self.posteriors - np.eye(STATES)[self.labels]

    def occupancies(self, rows, allowed_states):
        """Return one sequence's state posteriors, (steps, states), over the paths that are allowed.

        A path's weight is its bigram probability times Π_t (posterior / prior) ^ ½.
        """
        sums = np.zeros((STEPS, STATES))
        for states in itertools.product(*allowed_states):
            path = np.array(states)
            moves = self.transitions[path[:-1], path[1:]] + LEAK * self.priors[path[1:]]
            likelihoods = np.sqrt(self.posteriors[rows, path] / self.priors[path])
            sums[range(STEPS), path] += self.priors[path[0]] * moves.prod() * likelihoods.prod()
        return sums / sums[0].sum()


@pytest.fixture(scope="module")
def batch():
    return Minibatch()


def test_the_objective_is_the_labels_mean_log_posterior(batch):
    objective = replace_by_gradient(batch.logits.copy(), batch.nearby_labels, bigram=None)

    label_posteriors = batch.posteriors[range(len(batch.labels)), batch.labels]
    assert objective == pytest.approx(np.log(label_posteriors).mean(), abs=1e-5)


def test_without_a_bigram_the_gradient_is_that_of_cross_entropy(batch):
    gradient = batch.logits.copy()

    replace_by_gradient(gradient, batch.nearby_labels, bigram=None)

    np.testing.assert_allclose(gradient, batch.cross_entropy_gradient, atol=1e-5)


def test_the_mmi_gradient_equals_a_sum_over_every_path(batch):
    sources, targets = np.nonzero(batch.transitions)
    bigram = make_bigram(batch.priors, sources, targets, batch.transitions[sources, targets])
    gradient = batch.logits.copy()

    replace_by_gradient(gradient, batch.nearby_labels, bigram)

    for sequence in range(SEQUENCES):
        rows = np.arange(sequence, len(gradient), SEQUENCES)
        denominator = batch.occupancies(rows, [range(LIVE_STATES)] * STEPS)
        numerator = batch.occupancies(rows, [set(labels) for labels in batch.nearby_labels[rows]])
        expected = 0.2 * batch.cross_entropy_gradient[rows] + 0.8 * (denominator - numerator)
        np.testing.assert_allclose(gradient[rows], expected, atol=2e-3)
