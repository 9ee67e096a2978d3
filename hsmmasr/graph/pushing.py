"""Weight pushing in the tropical semiring, for the binding of OpenFst that lacks it.

With V(s) the least cost from state s to the end, an arc from s to t gets the cost

    cost + V(t) − V(s)

and a final state the cost final − V(s). The terms cancel along every path.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from .transducer import Transducer

# A state's cost is updated only if it falls by more than this.
_MIN_IMPROVEMENT = 1e-6
# A state's cost is updated in at most this many rounds. Back-off weights above one can make a cycle
# of negative cost, round which the costs would fall for ever.
_MAX_VISITS = 100


def push_costs(transducer: Transducer) -> Transducer:
    """Return a transducer in which every path keeps its cost, and pays it as early as it can."""
    # Any finite potentials keep the paths' costs, provided that the start's is zero.
    potentials = _costs_to_end(transducer)
    potentials[np.isinf(potentials)] = 0
    potentials[transducer.start] = 0

    arcs = transducer.arcs.copy()
    arcs["cost"] += potentials[arcs["target"]] - potentials[transducer.sources]
    finals = (transducer.finals - potentials).astype(np.float32)
    return dataclasses.replace(transducer, arcs=arcs, finals=finals)


def _costs_to_end(transducer: Transducer) -> np.ndarray:
    """Return V, of shape (states,), by the Bellman-Ford algorithm."""
    state_count = len(transducer.finals)
    by_target = np.argsort(transducer.arcs["target"], kind="stable")
    arc_sources = transducer.sources[by_target]
    arc_costs = transducer.arcs["cost"][by_target]
    in_degrees = np.bincount(transducer.arcs["target"], minlength=state_count)
    arc_ends = np.cumsum(in_degrees)

    costs_to_end = transducer.finals.astype(np.float64)
    visits = np.zeros(state_count, np.int32)
    improved = np.flatnonzero(np.isfinite(costs_to_end))
    while len(improved):
        visits[improved] += 1

        # A round relaxes only the arcs into the states that have just improved.
        counts = in_degrees[improved]
        arcs = np.repeat(arc_ends[improved] - np.cumsum(counts), counts) + np.arange(counts.sum())
        sources = arc_sources[arcs]
        new_costs = arc_costs[arcs] + np.repeat(costs_to_end[improved], counts)

        is_better = new_costs < costs_to_end[sources] - _MIN_IMPROVEMENT
        is_better &= visits[sources] < _MAX_VISITS
        np.minimum.at(costs_to_end, sources[is_better], new_costs[is_better])
        improved = np.unique(sources[is_better])
    return costs_to_end
