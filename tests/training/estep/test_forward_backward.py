"""The generalized forward-backward pass, against a sum over every segmentation."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from hsmmasr.distributions.duration_family import moments_of
from hsmmasr.lexicon.phones import SILENCE
from hsmmasr.training.estep.forward_backward import duration_arrays, forward_backward
from tests.support.synthetic import FAMILIES, density_scores, normal, random_model
from tests.training.estep.trellises import TWO_WORDS, dense_occupancy, trellis_for

START_NODE = 0


class Visit(NamedTuple):
    """One segment of a path: it enters a node by an edge, and stays from `start` until `end`."""

    edge: int
    node: int
    start: int
    end: int


class Expectations(NamedTuple):
    """What a pass should give for one utterance."""

    log_likelihood: float
    occupancy: np.ndarray  # (frames, nodes)
    duration_moments: np.ndarray  # (units, moments)
    edge_counts: np.ndarray  # (edges,)


def segmentations(trellis, frame_count, node=START_NODE, start=0):
    """Yield every way to spend the frames from `start` on after `node`, as a list of visits."""
    if start == frame_count and trellis.final[node]:
        yield []

    for edge in range(trellis.first_edge[node], trellis.first_edge[node + 1]):
        target = trellis.targets[edge]
        for end in range(start + 1, frame_count + 1):
            visit = Visit(edge=edge, node=target, start=start, end=end)
            for rest in segmentations(trellis, frame_count, target, end):
                yield [visit, *rest]


def brute_force(trellis, units, table, scores):
    """Return the expectations under the posterior of all paths, which are listed one by one."""
    frame_count = len(scores)
    durations = np.arange(1, frame_count + 1)
    log_p = table.score(*np.meshgrid(units.durations, durations, indexing="ij"))
    moments = moments_of(durations.astype(float))

    def log_probability(visit):
        """Return log a + log p(d) + Σ_t log b(t)."""
        unit = trellis.units[visit.node]
        transition = np.log(trellis.probabilities[visit.edge])
        duration = log_p[unit, visit.end - visit.start - 1]
        outputs = scores[visit.start : visit.end, units.senones[unit]].sum()
        return transition + duration + outputs

    paths = list(segmentations(trellis, frame_count))
    path_scores = [sum(log_probability(visit) for visit in path) for path in paths]

    occupancy = np.zeros((frame_count, len(trellis.units)))
    duration_moments = np.zeros((len(units.durations), moments.shape[1]))
    edge_counts = np.zeros(len(trellis.targets))
    for path, posterior in zip(paths, softmax(path_scores), strict=True):
        for edge, node, start, end in path:
            occupancy[start:end, node] += posterior
            duration_moments[trellis.units[node]] += posterior * moments[end - start - 1]
            edge_counts[edge] += posterior

    # Of a geometric state, the pass collects only the numbers of segments and frames.
    duration_moments[table.loops[units.durations], 2:] = 0
    return Expectations(
        log_likelihood=logsumexp(path_scores),
        occupancy=occupancy,
        duration_moments=duration_moments,
        edge_counts=edge_counts,
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("states", "frame_count", "sigmas", "beta"), [(1, 12, 10, 1), (2, 10, 2, 1), (2, 9, 10, 0.3)]
)
def test_posteriors_equal_a_sum_over_all_segmentations(family, states, frame_count, sigmas, beta):
    """`sigmas` bounds the durations, and `beta` is the inverse temperature."""
    random = np.random.default_rng(frame_count)
    model = random_model(random, family, states=states, longest=9 if states == 1 else 3)
    features = normal(random, frame_count, 3)
    trellis, units, _ = trellis_for(model, [TWO_WORDS], [frame_count])
    table = model.durations.table(sigmas).scaled(beta)
    durations = duration_arrays(table)

    posteriors = forward_backward(
        features, trellis, model.bank, units, durations, inverse_temperature=beta, floor=0
    )

    expected = brute_force(trellis, units, table, beta * density_scores(model.streams, features))
    assert posteriors.log_likelihoods[0] == pytest.approx(expected.log_likelihood, abs=1e-4)
    np.testing.assert_allclose(dense_occupancy(posteriors, trellis), expected.occupancy, atol=1e-5)
    np.testing.assert_allclose(posteriors.edge_counts, expected.edge_counts, atol=1e-5)
    np.testing.assert_allclose(posteriors.duration_moments, expected.duration_moments, atol=1e-4)


class LongBatch:
    """Three utterances of random frames. The second has too few frames for its six states."""

    transcripts = (TWO_WORDS * 40, TWO_WORDS, TWO_WORDS * 9)
    frame_counts = (1500, 5, 333)

    def __init__(self):
        random = np.random.default_rng(0)
        self.model = random_model(random, states=3, longest=12)
        self.features = normal(random, sum(self.frame_counts), 3)
        self.exact = self.align(floor=0)

    def align(self, first=0, **options):
        """Run the pass over the utterances from number `first` on."""
        model = self.model
        trellis, units, _ = trellis_for(model, self.transcripts[first:], self.frame_counts[first:])
        features = self.features[sum(self.frame_counts[:first]) :]
        durations = duration_arrays(model.durations.wide_table(10))
        return forward_backward(features, trellis, model.bank, units, durations, **options)


@pytest.fixture(scope="module")
def batch():
    return LongBatch()


def test_an_utterance_with_fewer_frames_than_states_is_impossible(batch):
    assert batch.exact.log_likelihoods[1] == -np.inf


def test_an_utterance_scores_the_same_in_a_batch_as_alone(batch):
    alone = batch.align(first=2)

    assert batch.exact.log_likelihoods[2] == pytest.approx(alone.log_likelihoods[0])


def test_pruning_changes_the_likelihoods_little(batch):
    pruned = batch.align(beam=100)

    np.testing.assert_allclose(pruned.log_likelihoods, batch.exact.log_likelihoods, atol=1e-3)


def test_the_occupancies_of_each_aligned_frame_sum_to_one(batch):
    records = batch.exact.occupancies
    impossible_frames = range(1500, 1505)

    frame_totals = np.bincount(records["frame"], records["weight"])

    np.testing.assert_allclose(np.delete(frame_totals, impossible_frames), 1, atol=1e-5)


@pytest.fixture(scope="module")
def context_sequences():
    """The contexts along each path through the trellis of two words, as arrays of (phones, 4)."""
    model = random_model(np.random.default_rng(0), states=1)
    trellis, _, contexts = trellis_for(model, [TWO_WORDS], [6])

    sequences = []
    for frame_count in range(1, 8):
        for path in segmentations(trellis, frame_count):
            nodes = [visit.node for visit in path]
            sequences.append(contexts[trellis.units[nodes]])
    return sequences


def test_the_trellis_holds_every_pronunciation_with_optional_pauses(context_sequences):
    pause = [(), (SILENCE,)]
    first_word, second_word = TWO_WORDS
    choices = itertools.product(pause, first_word, pause, second_word, pause)
    expected = {tuple(itertools.chain(*parts)) for parts in choices}

    assert {tuple(contexts[:, 1]) for contexts in context_sequences} == expected


def test_contexts_reach_across_words(context_sequences):
    for contexts in context_sequences:
        padded_phones = [SILENCE, *contexts[:, 1], SILENCE]
        for k, (left, phone, right, _) in enumerate(contexts):
            if phone != SILENCE:
                assert [left, phone, right] == padded_phones[k : k + 3]
