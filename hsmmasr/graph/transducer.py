"""Weighted transducers as plain arrays, from which H, C, L and G are made."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

EPSILON = 0
# The layout of OpenFst's standard arc. Costs are negative natural logs.
ARC = np.dtype([("input", "<i4"), ("output", "<i4"), ("cost", "<f4"), ("target", "<i4")])

# (source, target, input, output, cost)
ArcRow = tuple[int, int, int, int, float]


@dataclass(frozen=True)
class Transducer:
    """Arc k leaves state sources[k]. `finals` has a cost for each state, infinite where it is not final."""

    sources: np.ndarray
    arcs: np.ndarray
    finals: np.ndarray
    start: int = 0

    @classmethod
    def from_rows(
        cls, rows: Iterable[ArcRow] | np.ndarray, finals: Mapping[int, float], start: int = 0
    ) -> Transducer:
        table = np.asarray(
            rows if isinstance(rows, np.ndarray) else list(rows), np.float64
        ).reshape(-1, 5)
        arcs = np.empty(len(table), ARC)
        arcs["target"], arcs["input"], arcs["output"], arcs["cost"] = table[:, 1:].T
        costs = np.full(
            max(int(table[:, :2].max(initial=0)), start, *finals) + 1, np.inf, np.float32
        )
        costs[list(finals)] = list(finals.values())
        return cls(table[:, 0].astype(np.int32), arcs, costs, start)


def arc_rows(*columns: np.ndarray | float) -> np.ndarray:
    """Rows for `Transducer.from_rows` out of five columns or constants."""
    return np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, 5).astype(np.float64)


def self_loops(states: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Arcs that pass disambiguation symbols through."""
    return arc_rows(states[:, None], states[:, None], inputs, outputs, 0)
