import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from hsmmasr.distributions.duration_family import moments_of
from hsmmasr.graph.transcript import pause_weights, transcript_graph
from hsmmasr.training.data.trellis import build_trellis
from hsmmasr.training.estep.arrays import TiedUnits
from hsmmasr.training.estep.forward_backward import duration_arrays, forward_backward
from tests.synthetic import FAMILIES, density_scores, random_model

WORDS = [{(2,): 1.0, (3, 4): 0.5}, {(4,): 1.0}]


def prepare(model, transcripts, frames):
    trellis, kinds, contexts = build_trellis(
        [transcript_graph(words) for words in transcripts], frames, model.states
    )
    trellis = trellis._replace(probabilities=trellis.probabilities * pause_weights(0.3)[kinds])
    return trellis, TiedUnits(model.senones(contexts), model.duration_leaves(contexts)), contexts


def segmentations(trellis, node, frame, frames):
    """Every way to spend the remaining frames after `node`, as lists of (edge, node, start, length)."""
    if frame == frames and trellis.final[node]:
        yield []
    for edge in range(trellis.first_edge[node], trellis.first_edge[node + 1]):
        for length in range(1, frames - frame + 1):
            for rest in segmentations(trellis, trellis.targets[edge], frame + length, frames):
                yield [(edge, trellis.targets[edge], frame, length), *rest]


def brute_force(trellis, units, table, scores):
    paths = list(segmentations(trellis, 0, 0, len(scores)))
    log_p = table.score(*np.meshgrid(units.durations, np.arange(1, len(scores) + 1), indexing="ij"))
    totals = [
        sum(
            np.log(trellis.probabilities[edge])
            + log_p[trellis.units[node], length - 1]
            + scores[start : start + length, units.senones[trellis.units[node]]].sum()
            for edge, node, start, length in path
        )
        for path in paths
    ]
    occupancy = np.zeros((len(scores), len(trellis.units)))
    moments, edges = np.zeros((len(units.durations), 5)), np.zeros(len(trellis.targets))
    of_length = moments_of(np.arange(1.0, len(scores) + 1))
    for path, posterior in zip(paths, softmax(totals), strict=True):
        for edge, node, start, length in path:
            occupancy[start : start + length, node] += posterior
            moments[trellis.units[node]] += posterior * of_length[length - 1]
            edges[edge] += posterior
    return logsumexp(totals), occupancy, moments, edges


def dense(posteriors, frames, nodes):
    occupancy = np.zeros((frames, nodes))
    occupancy[posteriors.occupancies["frame"], posteriors.occupancies["node"]] = (
        posteriors.occupancies["weight"]
    )
    return occupancy


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("states", "frames", "sigmas", "beta"), [(1, 12, 10, 1), (2, 10, 2, 1), (2, 9, 10, 0.3)]
)
def test_posteriors_equal_a_sum_over_all_segmentations(family, states, frames, sigmas, beta):
    random = np.random.default_rng(frames)
    model = random_model(random, family, states=states, longest=9 if states == 1 else 3)
    features = random.normal(size=(frames, 3)).astype(np.float32)
    trellis, units, _ = prepare(model, [WORDS], [frames])
    table = model.durations.table(sigmas).scaled(beta)
    total, occupancy, moments, edges = brute_force(
        trellis, units, table, beta * density_scores(model.streams, features)
    )

    found = forward_backward(
        features,
        trellis,
        model.bank,
        units,
        duration_arrays(table),
        inverse_temperature=beta,
        floor=0,
    )

    assert found.log_likelihoods[0] == pytest.approx(total, abs=1e-4)
    np.testing.assert_allclose(dense(found, *occupancy.shape), occupancy, atol=1e-5)
    np.testing.assert_allclose(found.edge_counts, edges, atol=1e-5)
    moments[table.loops[units.durations], 2:] = 0
    np.testing.assert_allclose(found.duration_moments, moments, atol=1e-4)


def test_long_batches_match_single_utterances_and_pruning_changes_little():
    random = np.random.default_rng(0)
    model = random_model(random, states=3, longest=12)
    transcripts, frames = [WORDS * 40, WORDS, WORDS * 9], [1500, 5, 333]
    features = random.normal(size=(sum(frames), 3)).astype(np.float32)
    tables = duration_arrays(model.durations.wide_table(10))
    trellis, units, _ = prepare(model, transcripts, frames)
    exact = forward_backward(features, trellis, model.bank, units, tables, floor=0)
    pruned = forward_backward(features, trellis, model.bank, units, tables, beam=100)
    trellis, units, _ = prepare(model, transcripts[2:], frames[2:])
    alone = forward_backward(features[-333:], trellis, model.bank, units, tables)

    assert exact.log_likelihoods[1] == -np.inf  # six states do not fit five frames
    assert exact.log_likelihoods[2] == pytest.approx(alone.log_likelihoods[0])
    np.testing.assert_allclose(pruned.log_likelihoods, exact.log_likelihoods, atol=1e-3)
    per_frame = np.bincount(exact.occupancies["frame"], exact.occupancies["weight"])
    np.testing.assert_allclose(np.delete(per_frame, range(1500, 1505)), 1, atol=1e-5)


def test_network_holds_every_pronunciation_with_cross_word_contexts():
    model = random_model(np.random.default_rng(0), states=1)
    trellis, _, contexts = prepare(model, [WORDS], [6])
    sequences = set()
    for frames in range(1, 8):
        for path in segmentations(trellis, 0, 0, frames):
            rows = contexts[trellis.units[[node for _, node, _, _ in path]]]
            phones = [0, *rows[:, 1], 0]
            for k, (left, phone, right, _) in enumerate(rows):
                assert phone == 0 or (left, right) == (phones[k], phones[k + 2])
            sequences.add(tuple(rows[:, 1]))
    optional = [(), (0,)]
    expected = {
        (*a, *word, *b, 4, *c)
        for word in WORDS[0]
        for a in optional
        for b in optional
        for c in optional
    }
    assert sequences == expected
