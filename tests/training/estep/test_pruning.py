import numpy as np
import pytest

from hsmmasr.acoustic.durations import DurationTable
from hsmmasr.acoustic.gaussians import DENSITY, GaussianBank
from hsmmasr.distributions.duration_family import moments_of
from hsmmasr.training.data.trellis import Trellis
from hsmmasr.training.estep import forward_backward as module
from hsmmasr.training.estep.arrays import TiedUnits
from hsmmasr.training.estep.forward_backward import duration_arrays, forward_backward
from tests import log_domain

LONGEST = 40


class Line:
    """States in a row, with given scores. Those in `pauses` are geometric, and the others last up to 40 frames."""

    def __init__(self, scores, pauses=()):
        self.scores, states = scores.astype(np.float32), scores.shape[1]
        loops, half = np.isin(np.arange(states), pauses), np.full(states, np.log(0.5))
        self.table = DurationTable(np.full((states, LONGEST), -np.log(LONGEST)), loops, half, half)

    def run(self, beam, copies=1):
        frames, states = self.scores.shape
        numbers, nodes = (
            np.arange(states, dtype=np.int32),
            np.arange(copies * (states + 1), dtype=np.int32),
        )
        last = nodes % (states + 1) == states
        trellis = Trellis(
            np.arange(copies + 1, dtype=np.int32) * frames,
            np.arange(copies + 1, dtype=np.int32) * (states + 1),
            np.maximum(nodes % (states + 1) - 1, 0),
            last * 1.0,
            states + 1 - nodes % (states + 1),
            np.append(0, np.cumsum(~last)).astype(np.int32),
            nodes[~last] + 1,
            np.ones(copies * states),
        )
        # A density without dimensions scores whatever its gate column holds.
        densities = np.zeros(states, DENSITY)
        densities["count"], densities["gate"], densities["weight"] = 1, numbers, 1
        bank, units = (
            GaussianBank(densities, np.zeros(1, np.float32), np.zeros(1, np.float32)),
            TiedUnits(numbers[:, None].copy(), numbers),
        )
        features = np.tile(self.scores, (copies, 1))
        return forward_backward(
            features, trellis, bank, units, duration_arrays(self.table), beam=beam, floor=1e-9
        )

    def assert_exact(self, found):
        frames, states = self.scores.shape
        log_p = self.table.score(
            *np.meshgrid(np.arange(states), np.arange(1, frames + 1), indexing="ij")
        )
        chain = map(log_domain.log, (np.eye(states)[0], np.eye(states, k=1), np.eye(states)[-1]))
        total, occupancy, _, segments = log_domain.forward_backward(
            *chain, log_p, self.scores.astype(float)
        )
        copies, records, own = (
            len(found.log_likelihoods),
            found.occupancies,
            np.zeros(occupancy.shape),
        )
        np.add.at(
            own, (records["frame"] % frames, records["node"] % (states + 1) - 1), records["weight"]
        )
        moments = segments @ moments_of(np.arange(1.0, frames + 1))
        moments[self.table.loops, 2:] = 0
        np.testing.assert_allclose(found.log_likelihoods, total, atol=1e-3)
        np.testing.assert_allclose(own / copies, occupancy, atol=1e-4)
        np.testing.assert_allclose(found.edge_counts, 1, atol=1e-4)
        np.testing.assert_allclose(found.duration_moments / copies, moments, rtol=1e-3, atol=1e-3)


def early_noise(gain):
    """A pause, a phone and a pause. A noise in the first pause fits the phone and the last pause better by `gain`."""
    scores = np.zeros((60, 3))
    scores[:, 1] = -gain
    scores[5], scores[6, 0] = (-gain / 2, 0, -gain), -gain / 2
    scores[50:53, [0, 2]], scores[50:53, 1] = -gain, 0
    return Line(scores, pauses=[0, 2])


@pytest.mark.parametrize(
    ("gain", "beam"), [(150, 100), (280, 100), (800, 300), (5000, 2000), (1e5, np.inf)]
)
def test_a_leader_waiting_in_a_later_pause_does_not_prune_the_right_path(gain, beam):
    line = early_noise(gain)
    line.assert_exact(line.run(beam))


@pytest.mark.parametrize("beam", [100, np.inf])
@pytest.mark.parametrize("scale", [1, 30, 1000])
def test_scores_of_any_scale_give_the_log_domain_posteriors(scale, beam):
    line = Line(np.random.default_rng(0).normal(0, scale, (90, 8)), pauses=[0, 4])
    line.assert_exact(line.run(beam, copies=2))


def test_a_frame_on_which_the_leader_falls_far_underflows_nothing():
    scores = np.zeros((20, 3))
    scores[5], scores[6], scores[7] = (-490, -490, 0), (0, -650, -650), (-900, -900, 0)
    line = Line(scores, pauses=[0, 2])
    line.assert_exact(line.run(200))


def test_only_a_posterior_near_the_edge_widens_the_beam():
    assert early_noise(40).run(100).beams[0] == 100
    assert early_noise(280).run(100).beams[0] == 200


def test_a_retry_without_room_keeps_the_narrower_result(monkeypatch):
    line, beams = Line(np.random.default_rng(0).normal(0, 30, (200, 60)), pauses=[59]), {}
    for cells in (1.1 ** np.arange(45, 100)).astype(int):
        monkeypatch.setattr(module, "_MAX_CELLS", cells)
        found = line.run(20)
        assert found.too_long[0] == np.isinf(found.log_likelihoods[0])
        beams[cells] = 0 if found.too_long[0] else found.beams[0]
    assert list(beams.values()) == sorted(beams.values())
    assert len(set(beams.values()) - {0}) > 1 and 0 in beams.values()
