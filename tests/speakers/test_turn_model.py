"""The forward-backward pass over turns, against a sum over all sequences of speakers."""

import itertools

import numpy as np
import pytest

from hsmmasr.speakers.turn_model import speaker_posteriors


def enumerated_posteriors(log_likelihoods, hazards, precedes_pause):
    blocks, speakers = log_likelihoods.shape
    posteriors = np.zeros((blocks, speakers))
    for sequence in itertools.product(range(speakers), repeat=blocks):
        probability = np.exp(log_likelihoods[range(blocks), sequence].sum())
        age = 0
        for block in range(blocks - 1):
            hazard = hazards[int(precedes_pause[block]), min(age, hazards.shape[1] - 1)]
            if sequence[block + 1] == sequence[block]:
                probability *= 1 - hazard
                age += 1
            else:
                probability *= hazard / (speakers - 1)
                age = 0
        posteriors[range(blocks), sequence] += probability
    return posteriors / posteriors.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("blocks", "speakers", "ages"), [(1, 2, 3), (7, 2, 1), (7, 3, 3), (5, 4, 8)]
)
def test_posteriors_equal_those_of_all_sequences(blocks, speakers, ages):
    random = np.random.default_rng(blocks + ages)
    log_likelihoods = random.normal(0, 2, (blocks, speakers))
    hazards = random.uniform(0.02, 0.9, (2, ages))
    precedes_pause = random.random(blocks) < 0.4

    posteriors = speaker_posteriors(log_likelihoods, hazards, precedes_pause)

    expected = enumerated_posteriors(log_likelihoods, hazards, precedes_pause)
    np.testing.assert_allclose(posteriors, expected, atol=1e-12)


def test_hours_of_overwhelming_evidence_neither_underflow_nor_drift():
    random = np.random.default_rng(0)
    truth = random.integers(3, size=10_000).repeat(5)
    log_likelihoods = np.where(truth[:, None] == np.arange(3), 0, -np.inf)

    posteriors = speaker_posteriors(log_likelihoods, np.full((2, 15), 0.02), truth == 0)

    np.testing.assert_allclose(posteriors, np.eye(3)[truth], atol=1e-6)
