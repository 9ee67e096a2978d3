"""Weighted finite-state transducers as plain arrays, from which H, C, L and G are made.

A transducer is put together from *rows*, one for each arc: (source, target, input, output, cost).
Costs are negative natural logs of probabilities.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

EPSILON = 0
# This is the memory layout of OpenFst's standard arc.
ARC = np.dtype([("input", "<i4"), ("output", "<i4"), ("cost", "<f4"), ("target", "<i4")])

# A row, and the indices of its columns.
ArcRow = tuple[int, int, int, int, float]
SOURCE, TARGET, INPUT, OUTPUT, COST = range(5)


@dataclass(frozen=True)
class Transducer:
    """A weighted transducer whose arcs may be in any order.

    Attributes:
        sources: (arcs,) the state that each arc leaves.
        arcs: (arcs,) records of dtype `ARC`.
        finals: (states,) each state's final cost, which is infinite if the state is not final.
        start: The start state.
    """

    sources: np.ndarray
    arcs: np.ndarray
    finals: np.ndarray
    start: int = 0

    @classmethod
    def from_rows(
        cls, rows: Iterable[ArcRow] | np.ndarray, finals: Mapping[int, float], start: int = 0
    ) -> Transducer:
        """Build a transducer from the rows of its arcs and the costs of its final states."""
        if not isinstance(rows, np.ndarray):
            rows = list(rows)
        table = np.asarray(rows, np.float64).reshape(-1, 5)

        arcs = np.empty(len(table), ARC)
        arcs["target"] = table[:, TARGET]
        arcs["input"] = table[:, INPUT]
        arcs["output"] = table[:, OUTPUT]
        arcs["cost"] = table[:, COST]

        last_state = max(highest_state(table), start, *finals)
        final_costs = np.full(last_state + 1, np.inf, np.float32)
        final_costs[list(finals)] = list(finals.values())

        sources = table[:, SOURCE].astype(np.int32)
        return cls(sources=sources, arcs=arcs, finals=final_costs, start=start)


def arc_rows(
    sources: np.ndarray | int,
    targets: np.ndarray | int,
    inputs: np.ndarray | int,
    outputs: np.ndarray | int,
    costs: np.ndarray | float,
) -> np.ndarray:
    """Return rows of shape (arcs, 5) from five columns, which are broadcast against each other."""
    columns = np.broadcast_arrays(sources, targets, inputs, outputs, costs)
    return np.stack(columns, axis=-1).reshape(-1, 5).astype(np.float64)


def self_loops(states: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Return the rows of a free loop inputs[k]:outputs[k] on each of the states, for every k.

    Such loops pass disambiguation symbols through a transducer.
    """
    return arc_rows(states[:, None], states[:, None], inputs, outputs, 0)


def highest_state(rows: np.ndarray) -> int:
    """Return the highest state that any of the rows leaves or enters, or 0 if there are none."""
    return int(rows[:, [SOURCE, TARGET]].max(initial=0))
