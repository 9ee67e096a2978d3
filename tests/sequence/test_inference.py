import itertools

import numpy as np
import pytest
from scipy.stats import norm

from hsmmasr import HsmmasrError, MultiSpaceHMM
from tests.support import log_domain

MEANS = np.array([0.0, 60, 120])


def three_states(duration, topology):
    """The model, and its chain in logs."""
    model = MultiSpaceHMM(3, [1], duration=duration, topology=topology, n_iter=1, warm_start=True)
    model.weights_, model.means_, model.covars_ = (
        np.ones((3, 1)),
        [MEANS[:, None]],
        [np.ones((3, 1))],
    )
    ergodic, final, log_p = topology == "ergodic", np.ones(3), np.zeros((3, 1))
    model.startprob_ = np.array([0.5, 0.3, 0.2]) if ergodic else np.eye(3)[0]
    moves = np.array([[5.0, 2, 0], [0, 3, 1], [1, 2, 4]]) if ergodic else np.eye(3) + np.eye(3, k=1)
    if duration == "gaussian":
        model.durations_, final[:-1] = np.array([[30.0, 25], [45, 1], [8, 9]]), ergodic
        moves, log_p = (
            moves * (1 - np.eye(3)),
            norm.logpdf(np.arange(1, 82), [[30], [45], [8]], [[5], [1], [3]]),
        )
    model.transmat_ = moves / np.maximum(moves.sum(axis=1, keepdims=True), 1)
    return model, (*map(log_domain.log, (model.startprob_, model.transmat_, final)), log_p)


def spikes():
    values = np.zeros(80)
    values[[7, 30]] = 60, 120
    return values


def scores_of(values):
    return norm.logpdf(values[:, None], MEANS)


def path_score(chain, scores, path):
    initial, moves, final, log_p = chain
    runs = [(state, len(list(run))) for state, run in itertools.groupby(path)]
    states, lengths = np.array(runs).T if log_p.shape[1] > 1 else (path, np.ones(len(path), int))
    chained = initial[path[0]] + moves[states[:-1], states[1:]].sum() + final[path[-1]]
    return chained + log_p[states, lengths - 1].sum() + scores[np.arange(len(path)), path].sum()


def test_two_outliers_do_not_drag_a_left_to_right_model_along():
    model, _ = three_states("geometric", "left-to-right")
    assert model.score(spikes()) == pytest.approx(-9000 - 40 * np.log(2 * np.pi) + 79 * np.log(0.5))
    assert not model.predict(spikes()).any()


@pytest.mark.parametrize("topology", ["ergodic", "left-to-right"])
@pytest.mark.parametrize("duration", ["geometric", "gaussian"])
def test_every_method_equals_the_log_domain_reference(duration, topology):
    model, chain = three_states(duration, topology)
    random = np.random.default_rng(0)
    undecided = random.choice([30, 90], 70) + random.normal(0, 0.02, 70)
    wild = np.where(
        np.arange(100) % 17 == 5, random.normal(0, 3000, 100), random.normal(60, 40, 100)
    )
    parts = [spikes(), undecided, wild, undecided[:3]]
    values, lengths = np.concatenate(parts), [len(part) for part in parts]
    found = [log_domain.forward_backward(*chain, scores_of(part)) for part in parts]
    totals, occupancies, moves, segments = zip(*found, strict=True)
    occupancy, moves, segments = np.vstack(occupancies), sum(moves), sum(segments)

    for part, total in zip(parts, totals, strict=True):
        best = log_domain.forward(*chain, scores_of(part), np.max)[0]
        assert model.score(part) == pytest.approx(total, rel=1e-11)
        assert path_score(chain, scores_of(part), model.predict(part)) == pytest.approx(
            best, rel=1e-12
        )
    assert (
        model.predict(values, lengths) == np.concatenate([model.predict(part) for part in parts])
    ).all()
    np.testing.assert_allclose(model.predict_proba(values, lengths), occupancy, atol=1e-6)
    model.fit(values, lengths)
    assert model.history_ == pytest.approx([sum(totals)], rel=1e-11)
    np.testing.assert_allclose(
        model.startprob_, np.mean([each[0] for each in occupancies], axis=0), atol=1e-6
    )
    np.testing.assert_allclose(model.transmat_ * moves.sum(axis=1, keepdims=True), moves, atol=1e-4)
    np.testing.assert_allclose(
        model.means_[0][:, 0], values @ occupancy / occupancy.sum(axis=0), rtol=1e-5
    )
    if duration == "gaussian":
        np.testing.assert_allclose(
            model.durations_[:, 0], segments @ np.arange(1, 82) / segments.sum(axis=1), 1e-5
        )


def test_a_huge_outlier_leaves_the_frames_after_it_sharp():
    model, _ = three_states("geometric", "left-to-right")
    rest = [29.9, 30.05, 29.99, 30.02, 30.1]
    np.testing.assert_allclose(
        model.predict_proba([1e12, *rest]), model.predict_proba([0, *rest]), atol=1e-9
    )
    assert (model.predict([1e12, *rest]) == model.predict([0, *rest])).all()


def test_an_impossible_sequence_spoils_only_itself():
    model, _ = three_states("gaussian", "left-to-right")
    assert model.score(spikes(), [2, 78]) == -np.inf
    np.testing.assert_allclose(
        model.predict_proba(spikes(), [2, 78]).sum(axis=1), np.arange(80) >= 2
    )
    with pytest.raises(HsmmasrError, match="sequence 1 is impossible"):
        model.predict(spikes(), [78, 2])
