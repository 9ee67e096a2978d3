"""The backward pass. It hands each exit's posterior back to the terms that made it, so it touches only what has
posterior mass.
"""

from __future__ import annotations

import numpy as np

from ...kernels.jit import subroutine
from ..data.trellis import Trellis
from . import masses, pruning
from .arrays import Output, Tables, Units, Workspace
from .forward import ending_mass

_ROUNDING = 3e-7  # of simd.exp
_TELLING = 1e-3  # smaller posteriors reach the edge of any beam, and say nothing of it


@subroutine
def backward(
    trellis: Trellis, utterance: int, units: Units, tables: Tables, floor: float, logs: bool, work: Workspace,
    out: Output,
) -> float:  # fmt: skip
    """Add the posteriors to `out`. Returns how near they came to being pruned: the least, over all that stays or
    leaves, of log(mass ÷ (cutoff · posterior)).
    """
    cells, zero = work.cells, masses.zero(logs)
    first_frame = trellis.first_frame[utterance]
    frames = trellis.first_frame[utterance + 1] - first_frame
    negligible, nearness = floor * 1e-3, zero
    ending = ending_mass(trellis, cells, work.first_cell[frames - 1], work.first_cell[frames], logs)
    for node in range(trellis.first_node[utterance], trellis.first_node[utterance + 1]):
        work.backward[node] = zero
    for t in range(frames - 1, -1, -1):
        first, end = work.first_cell[t], work.first_cell[t + 1]
        for index in range(first, end):
            cell = cells[index]
            if t == frames - 1:
                leaving = masses.ratio(
                    masses.part(cell["exit"], trellis.final[cell["node"]], logs), ending, logs
                )
            else:
                leaving = _count_edges(trellis, cell["node"], cell["exit"], logs, work, out)
            if leaving > negligible or cell["occupied"] > negligible:
                cutoff = pruning.cutoff_for(
                    work.cutoffs[t + 1], trellis.remaining[cell["node"]], cell["age"] == 0
                )
                for posterior, mass in (
                    (leaving, cell["exit"]),
                    (cell["occupied"], cell["staying"]),
                ):
                    if posterior > _TELLING and mass > zero:
                        nearness = max(
                            nearness, masses.part(masses.over(cutoff, mass, logs), posterior, logs)
                        )
                row = units.durations[trellis.units[cell["node"]]]
                _share_out(row, index, leaving, negligible, tables, logs, cells, out)
                if cell["occupied"] > floor:
                    record = out.occupancies[out.progress[1]]
                    record["frame"], record["node"], record["weight"] = (
                        first_frame + t,
                        cell["node"],
                        cell["occupied"],
                    )
                    out.progress[1] += 1
        for index in range(end, work.first_cell[t + 2] if t < frames - 1 else end):
            work.backward[cells[index]["node"]] = zero
        for index in range(first, end):
            cell = cells[index]
            if cell["entered"] > 0 and cell["entry"] > zero:
                work.backward[cell["node"]] = masses.over(
                    masses.of(cell["entered"], logs), cell["entry"], logs
                )
    _count_edges(trellis, cells[0]["node"], masses.of(1.0, logs), logs, work, out)
    return -masses.log(nearness, logs)


@subroutine
def _count_edges(
    trellis: Trellis, node: int, exit_mass: float, logs: bool, work: Workspace, out: Output
) -> float:
    """The posterior of leaving `node` at this frame, which is added to its edges' counts."""
    leaving, zero = 0.0, masses.zero(logs)
    if exit_mass > zero:
        for edge in range(trellis.first_edge[node], trellis.first_edge[node + 1]):
            backward = work.backward[trellis.targets[edge]]
            if backward > zero:
                arriving = masses.part(exit_mass, trellis.probabilities[edge], logs)
                posterior = masses.probability(masses.times(arriving, backward, logs), logs)
                out.edge_counts[edge] += posterior
                leaving += posterior
    return leaving


@subroutine
def _share_out(
    row: int,
    index: int,
    leaving: float,
    negligible: float,
    tables: Tables,
    logs: bool,
    cells: np.ndarray,
    out: Output,
) -> None:
    """Divide the posterior of leaving cell `index` among the segments that end there."""
    cell, zero = cells[index], masses.zero(logs)
    moments = out.duration_moments[cell["node"]]
    table, width = tables.first[row], tables.first[row + 1] - tables.first[row]
    if width == 0:
        cell["occupied"] += leaving
        moments[0] += leaving
        moments[1] += cell["occupied"]
        stayed = cells[cell["previous"]]["staying"] if cell["previous"] >= 0 else zero
        cell["entered"] = cell["occupied"] * masses.ratio(
            cell["entry"], masses.plus(cell["entry"], stayed, logs), logs
        )
        if stayed > zero:
            cells[cell["previous"]]["occupied"] += cell["occupied"] - cell["entered"]
        return
    if leaving <= negligible:
        return
    rest, factor = leaving, masses.over(masses.of(leaving, logs), cell["exit"], logs)
    for d in range(width):
        cell["occupied"] += rest
        factor = masses.times(factor, cell["output"], logs)
        duration = tables.log_leave[table + d] if logs else tables.leave[table + d]
        if cell["entry"] > zero and duration > zero:
            segment = masses.times(masses.times(cell["entry"], factor, logs), duration, logs)
            share = min(masses.probability(segment, logs), rest)
            if rest - share <= max(negligible, leaving * _ROUNDING):
                share = rest
            cell["entered"] += share
            for k in range(len(moments)):
                moments[k] += share * tables.moments[d, k]
            rest -= share
        if rest <= 0 or cell["previous"] < 0:
            break
        cell = cells[cell["previous"]]
