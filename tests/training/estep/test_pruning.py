"""Pruning and scaling in the forward-backward pass, on scores that are made to defeat them."""

import numpy as np
import pytest

from hsmmasr.acoustic.durations import DurationTable
from hsmmasr.acoustic.gaussians import DENSITY, GaussianBank
from hsmmasr.distributions.duration_family import moments_of
from hsmmasr.training.data.trellis import Trellis
from hsmmasr.training.estep.arrays import TiedUnits
from hsmmasr.training.estep.forward_backward import duration_arrays, forward_backward
from tests.support import log_domain

MAX_DURATION = 40


class Chain:
    """States in a row, with given log output scores of shape (frames, states).

    The states in `pauses` are geometric. The others last from 1 to 40 frames, all equally likely.
    """

    def __init__(self, scores, pauses=()):
        self.scores = scores.astype(np.float32)
        self.frame_count, self.state_count = scores.shape

        log_half = np.full(self.state_count, np.log(0.5))
        self.table = DurationTable(
            log_p=np.full((self.state_count, MAX_DURATION), -np.log(MAX_DURATION)),
            loops=np.isin(np.arange(self.state_count), pauses),
            log_stay=log_half,
            log_leave=log_half,
        )

    def align(self, beam, copies=1):
        """Run the pass over a batch that holds the chain so many times."""
        states = np.arange(self.state_count, dtype=np.int32)
        units = TiedUnits(senones=states[:, None].copy(), durations=states)
        features = np.tile(self.scores, (copies, 1))
        durations = duration_arrays(self.table)
        return forward_backward(
            features, self._trellis(copies), self._bank(), units, durations, beam=beam, floor=1e-9
        )

    def _trellis(self, copies):
        nodes_per_copy = self.state_count + 1  # A start node comes before the states.
        boundaries = np.arange(copies + 1, dtype=np.int32)
        nodes = np.arange(copies * nodes_per_copy, dtype=np.int32)
        places = nodes % nodes_per_copy
        has_successor = places < self.state_count

        return Trellis(
            first_frame=boundaries * self.frame_count,
            first_node=boundaries * nodes_per_copy,
            units=np.maximum(places - 1, 0),
            final=np.where(has_successor, 0.0, 1.0),
            remaining=nodes_per_copy - places,
            first_edge=np.append(0, np.cumsum(has_successor)).astype(np.int32),
            targets=nodes[has_successor] + 1,
            probabilities=np.ones(copies * self.state_count),
        )

    def _bank(self):
        """Return densities without dimensions, which score whatever their gate column holds."""
        densities = np.zeros(self.state_count, DENSITY)
        densities["count"] = 1
        densities["gate"] = np.arange(self.state_count)
        densities["weight"] = 1
        return GaussianBank(
            densities=densities,
            parameters=np.zeros(1, np.float32),
            exponents=np.zeros(1, np.float32),
        )


def exact_expectations(chain):
    """Return the log likelihood, the occupancy and the duration moments, from the log domain."""
    states = np.arange(chain.state_count)
    durations = np.arange(1, chain.frame_count + 1)
    identity = np.eye(chain.state_count)
    log_likelihood, occupancy, _, segment_counts = log_domain.forward_backward(
        initial=log_domain.log(identity[0]),
        moves=log_domain.log(np.eye(chain.state_count, k=1)),
        final=log_domain.log(identity[-1]),
        log_p=chain.table.score(*np.meshgrid(states, durations, indexing="ij")),
        scores=chain.scores.astype(float),
    )

    # Of a geometric state, the pass collects only the numbers of segments and frames.
    moments = segment_counts @ moments_of(durations.astype(float))
    moments[chain.table.loops, 2:] = 0
    return log_likelihood, occupancy, moments


def assert_exact(posteriors, chain):
    """Check the posteriors, averaged over the chain's copies, against the unpruned reference."""
    log_likelihood, occupancy, moments = exact_expectations(chain)

    copies = len(posteriors.log_likelihoods)
    records = posteriors.occupancies
    frames = records["frame"] % chain.frame_count
    states = records["node"] % (chain.state_count + 1) - 1
    summed_occupancy = np.zeros(occupancy.shape)
    np.add.at(summed_occupancy, (frames, states), records["weight"])

    np.testing.assert_allclose(posteriors.log_likelihoods, log_likelihood, atol=1e-3)
    np.testing.assert_allclose(summed_occupancy / copies, occupancy, atol=1e-4)
    np.testing.assert_allclose(posteriors.edge_counts, 1, atol=1e-4)
    np.testing.assert_allclose(posteriors.duration_moments / copies, moments, rtol=1e-3, atol=1e-3)


def chain_with_early_noise(gain):
    """Return a pause, a phone and a pause, with a noise in the first pause.

    A path that takes the noise for the phone gets ahead by `gain`, and waits in the last pause. It
    falls behind only when the phone is really spoken, 45 frames later.
    """
    scores = np.tile([0.0, -gain, 0.0], (60, 1))
    scores[5] = (-gain / 2, 0, -gain)
    scores[6] = (-gain / 2, -gain, 0)
    scores[50:53] = (-gain, 0, -gain)
    return Chain(scores, pauses=[0, 2])


@pytest.mark.parametrize(
    ("gain", "beam"), [(150, 100), (280, 100), (800, 300), (5000, 2000), (1e5, np.inf)]
)
def test_a_leader_waiting_in_a_later_pause_does_not_prune_the_right_path(gain, beam):
    chain = chain_with_early_noise(gain)

    assert_exact(chain.align(beam), chain)


@pytest.mark.parametrize("beam", [100, np.inf])
@pytest.mark.parametrize("scale", [1, 30, 1000])
def test_scores_of_any_scale_give_the_log_domain_posteriors(scale, beam):
    chain = Chain(np.random.default_rng(0).normal(0, scale, (90, 8)), pauses=[0, 4])

    assert_exact(chain.align(beam, copies=2), chain)


def test_a_frame_on_which_the_leader_falls_far_underflows_nothing():
    scores = np.zeros((20, 3))
    scores[5] = (-490, -490, 0)
    scores[6] = (0, -650, -650)
    scores[7] = (-900, -900, 0)
    chain = Chain(scores, pauses=[0, 2])

    assert_exact(chain.align(beam=200), chain)


@pytest.mark.parametrize(("gain", "final_beam"), [(40, 100), (280, 200)])
def test_only_a_posterior_near_the_edge_widens_the_beam(gain, final_beam):
    posteriors = chain_with_early_noise(gain).align(beam=100)

    assert posteriors.beams[0] == final_beam


def test_a_retry_without_room_keeps_the_narrower_result(monkeypatch):
    """With ever more room, an utterance is first too long, and then gets ever wider beams."""
    chain = Chain(np.random.default_rng(0).normal(0, 30, (200, 60)), pauses=[59])
    no_beam = 0

    beams = []
    for max_cells in (1.1 ** np.arange(45, 100)).astype(int):
        monkeypatch.setattr("hsmmasr.training.estep.forward_backward._MAX_CELLS", max_cells)
        posteriors = chain.align(beam=20)

        is_too_long = posteriors.too_long[0]
        assert is_too_long == np.isinf(posteriors.log_likelihoods[0])
        beams.append(no_beam if is_too_long else posteriors.beams[0])

    assert beams == sorted(beams)
    assert no_beam in beams
    assert len(set(beams) - {no_beam}) > 1
