import numpy as np
import pytest

from hsmmasr.graph.pushing import push_costs
from hsmmasr.graph.transducer import Transducer, arc_rows

STATES = 30


@pytest.mark.parametrize("lowest", [0.0, -2.0], ids=["positive costs", "negative cycles"])
def test_every_path_keeps_its_cost(lowest):
    random = np.random.default_rng(0)
    sources = np.tile(np.arange(STATES), 3)
    targets = np.append((np.arange(STATES) + 1) % STATES, random.integers(STATES, size=2 * STATES))
    rows = arc_rows(sources, targets, 1, 1, random.uniform(lowest, 3, len(sources)))
    before = Transducer.from_rows(rows, {7: 1.5, 20: 0.25})
    after = push_costs(before)

    state, change, ended = 0, 0.0, 0
    for _ in range(500):
        arc = random.choice(np.flatnonzero(sources == state))
        state, change = (
            targets[arc],
            change + float(after.arcs["cost"][arc] - before.arcs["cost"][arc]),
        )
        if np.isfinite(before.finals[state]):
            ended += 1
            assert change + after.finals[state] == pytest.approx(before.finals[state], abs=1e-3)
    assert ended and (np.isfinite(after.finals) == np.isfinite(before.finals)).all()


def test_the_cheapest_way_on_is_free():
    rows = [
        (0, 1, 1, 1, 1.0),
        (1, 2, 1, 1, 2.0),
        (1, 3, 2, 2, 9.0),
        (2, 3, 1, 1, 3.0),
        (2, 1, 2, 2, -1.0),
    ]
    pushed = push_costs(Transducer.from_rows(rows, {3: 0.5}))
    assert pushed.arcs["cost"].tolist() == [6.5, 0, 4, 0, 1] and pushed.finals[3] == 0
