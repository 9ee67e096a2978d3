"""Pushing a transducer's costs towards its start."""

import numpy as np
import pytest

from hsmmasr.graph.pushing import push_costs
from hsmmasr.graph.transducer import Transducer, arc_rows

STATES = 30


@pytest.mark.parametrize("lowest_cost", [0.0, -2.0], ids=["positive costs", "negative cycles"])
def test_every_path_keeps_its_cost(lowest_cost):
    # The states form a ring, and each has two more arcs to random states.
    random = np.random.default_rng(0)
    sources = np.tile(np.arange(STATES), 3)
    ring_targets = (np.arange(STATES) + 1) % STATES
    targets = np.append(ring_targets, random.integers(STATES, size=2 * STATES))
    costs = random.uniform(lowest_cost, 3, len(sources))
    rows = arc_rows(sources, targets, inputs=1, outputs=1, costs=costs)
    original = Transducer.from_rows(rows, {7: 1.5, 20: 0.25})
    is_final = np.isfinite(original.finals)

    pushed = push_costs(original)

    np.testing.assert_array_equal(np.isfinite(pushed.finals), is_final)

    # A random walk is a whole path each time that it reaches a final state.
    state = 0
    added_cost = 0.0
    paths_checked = 0
    for _ in range(500):
        arc = random.choice(np.flatnonzero(sources == state))
        state = targets[arc]
        added_cost += float(pushed.arcs["cost"][arc] - original.arcs["cost"][arc])

        if is_final[state]:
            expected = original.finals[state]
            assert added_cost + pushed.finals[state] == pytest.approx(expected, abs=1e-3)
            paths_checked += 1
    assert paths_checked > 0


def test_the_cheapest_path_pays_all_its_cost_on_its_first_arc():
    # Each row has the source, the target, the input, the output and the cost.
    rows = [
        (0, 1, 1, 1, 1.0),
        (1, 2, 1, 1, 2.0),
        (1, 3, 2, 2, 9.0),
        (2, 3, 1, 1, 3.0),
        (2, 1, 2, 2, -1.0),
    ]

    pushed = push_costs(Transducer.from_rows(rows, {3: 0.5}))

    assert pushed.arcs["cost"].tolist() == [6.5, 0, 4, 0, 1]
    assert pushed.finals[3] == 0
