"""Weight pushing in the tropical semiring."""

from __future__ import annotations

import dataclasses

import numpy as np

from .transducer import Transducer

_LEAST_GAIN = 1e-6
# Back-off weights above one can make a cycle of negative cost, round which the costs would fall for ever.
_MAX_VISITS = 100


def push_costs(transducer: Transducer) -> Transducer:
    """Every path keeps its cost, and pays it as early as it can."""
    remaining = _remaining_costs(transducer)
    # Any finite numbers keep the paths' costs, provided that the start's is zero.
    remaining[np.isinf(remaining)] = remaining[transducer.start] = 0
    arcs = transducer.arcs.copy()
    arcs["cost"] += remaining[arcs["target"]] - remaining[transducer.sources]
    return dataclasses.replace(
        transducer, arcs=arcs, finals=(transducer.finals - remaining).astype(np.float32)
    )


def _remaining_costs(transducer: Transducer) -> np.ndarray:
    """From each state to the end, by Bellman-Ford. A round relaxes only the arcs into states that just improved."""
    order = np.argsort(transducer.arcs["target"], kind="stable")
    sources, costs = transducer.sources[order], transducer.arcs["cost"][order]
    entering = np.bincount(transducer.arcs["target"], minlength=len(transducer.finals))
    ends = np.cumsum(entering)
    remaining, visits = transducer.finals.astype(np.float64), np.zeros(len(entering), np.int32)
    improved = np.flatnonzero(np.isfinite(remaining))
    while len(improved):
        visits[improved] += 1
        counts = entering[improved]
        arcs = np.repeat(ends[improved] - np.cumsum(counts), counts) + np.arange(counts.sum())
        states, offers = sources[arcs], costs[arcs] + np.repeat(remaining[improved], counts)
        better = (offers < remaining[states] - _LEAST_GAIN) & (visits[states] < _MAX_VISITS)
        np.minimum.at(remaining, states[better], offers[better])
        improved = np.unique(states[better])
    return remaining
