"""The backward pass over one utterance, in the notation of the `forward_backward` module.

It hands the posterior of leaving each state back to the terms that made up that state's α. So it
visits only the segments that have posterior mass, and scores no Gaussian again.
"""

from __future__ import annotations

import numpy as np

from ...distributions.duration_family import COUNT, SUM
from ...kernels.jit import subroutine
from ..data.trellis import Trellis
from . import masses, pruning
from .arrays import (
    OCCUPANCIES_WRITTEN,
    DurationArrays,
    ForwardBackwardWorkspace,
    PosteriorBuffers,
    TiedUnits,
)
from .forward import final_mass

# The relative error of `simd.exp`, which the forward masses carry.
_EXP_ROUNDING = 3e-7
# Posteriors below this share of the floor are not followed any further back.
_NEGLIGIBLE_SHARE_OF_FLOOR = 1e-3
# Smaller posteriors reach the edge of any beam, so they say nothing of whether it is wide enough.
_MIN_POSTERIOR_FOR_MARGIN = 1e-3


@subroutine
def backward(
    trellis: Trellis,
    utterance: int,
    units: TiedUnits,
    durations: DurationArrays,
    floor: float,
    logs: bool,
    workspace: ForwardBackwardWorkspace,
    buffers: PosteriorBuffers,
) -> float:
    """Add an utterance's posteriors to `buffers`, from the cells that its forward pass filled.

    Occupancies that are not above `floor` are left out.

    Returns:
        The margin by which the posterior escaped pruning. That is the least, over the masses that
        leave a cell or stay in it, of log(mass / (cutoff · posterior)).
    """
    cells = workspace.cells
    first_cell = workspace.first_cell
    first_frame = trellis.first_frame[utterance]
    frames = trellis.first_frame[utterance + 1] - first_frame
    negligible = floor * _NEGLIGIBLE_SHARE_OF_FLOOR
    total = final_mass(trellis, cells, first_cell[frames - 1], first_cell[frames], logs)

    for node in range(trellis.first_node[utterance], trellis.first_node[utterance + 1]):
        workspace.onward[node] = masses.zero(logs)

    nearness = masses.zero(logs)  # The largest cutoff · posterior / mass so far.
    for t in range(frames - 1, -1, -1):
        for index in range(first_cell[t], first_cell[t + 1]):
            cell = cells[index]
            node = cell["node"]

            # 1. Compute the posterior of leaving the state here, α_t(j) · β_t(j) / P(o).
            if t == frames - 1:
                ending = masses.scale(cell["exit"], trellis.final[node], logs)
                leaving = masses.ratio(ending, total, logs)
            else:
                leaving = _count_edges(trellis, node, cell["exit"], logs, workspace, buffers)
            if not (leaving > negligible or cell["occupancy"] > negligible):
                continue

            # 2. Note how near the cell came to being pruned. So far its occupancy holds only the
            # segments that end later, so it is the posterior of staying.
            cutoff = pruning.cutoff_for(workspace.cutoffs[t + 1], cell, trellis.remaining)
            nearness = _update_nearness(nearness, cutoff, cell["exit"], leaving, logs)
            nearness = _update_nearness(nearness, cutoff, cell["staying"], cell["occupancy"], logs)

            # 3. Divide the posterior of leaving among the segments that end here.
            row = units.durations[trellis.units[node]]
            moments = buffers.duration_moments[node]
            if durations.first[row + 1] == durations.first[row]:
                _count_geometric_frame(cells, index, leaving, logs, moments)
            else:
                _count_segments(cells, index, leaving, negligible, durations, row, logs, moments)

            # 4. The occupancy γ_t(j) is now complete.
            if cell["occupancy"] > floor:
                record = buffers.occupancies[buffers.progress[OCCUPANCIES_WRITTEN]]
                record["frame"] = first_frame + t
                record["node"] = node
                record["weight"] = cell["occupancy"]
                buffers.progress[OCCUPANCIES_WRITTEN] += 1

        _update_onward(t, frames, logs, workspace)

    # The edges from the start node lead into the first frame.
    start_mass = masses.from_probability(1.0, logs)
    _count_edges(trellis, cells[0]["node"], start_mass, logs, workspace, buffers)
    return -masses.to_log(nearness, logs)


@subroutine
def _count_edges(
    trellis: Trellis,
    node: int,
    exit_mass: float,
    logs: bool,
    workspace: ForwardBackwardWorkspace,
    buffers: PosteriorBuffers,
) -> float:
    """Count the edges from node i after one frame, and return the posterior of leaving it there.

    The edge to j has the posterior α_t(i) · a_ij · onward(j), and `exit_mass` is α_t(i).
    """
    zero = masses.zero(logs)
    leaving = 0.0
    if exit_mass > zero:
        for edge in range(trellis.first_edge[node], trellis.first_edge[node + 1]):
            onward = workspace.onward[trellis.targets[edge]]
            if onward > zero:
                arriving = masses.scale(exit_mass, trellis.probabilities[edge], logs)
                posterior = masses.to_probability(masses.multiply(arriving, onward, logs), logs)
                buffers.edge_counts[edge] += posterior
                leaving += posterior
    return leaving


@subroutine
def _update_nearness(
    nearness: float, cutoff: float, mass: float, posterior: float, logs: bool
) -> float:
    """Return the larger of `nearness` and cutoff · posterior / mass, unless posterior is tiny."""
    if posterior > _MIN_POSTERIOR_FOR_MARGIN and mass > masses.zero(logs):
        return max(nearness, masses.scale(masses.divide(cutoff, mass, logs), posterior, logs))
    return nearness


@subroutine
def _count_geometric_frame(
    cells: np.ndarray, index: int, leaving: float, logs: bool, moments: np.ndarray
) -> None:
    """Complete the occupancy of a geometric state's cell, and pass it back by one frame.

    Such a state needs only the first two of its `moments`: its segments and its frames.
    """
    cell = cells[index]
    zero = masses.zero(logs)
    cell["occupancy"] += leaving
    moments[COUNT] += leaving
    moments[SUM] += cell["occupancy"]

    # The occupancy divides between entering here and having stayed, as the forward mass did.
    previous = cell["previous"]
    stayed = cells[previous]["staying"] if previous >= 0 else zero
    entry_share = masses.ratio(cell["entry"], masses.add(cell["entry"], stayed, logs), logs)
    cell["entry_posterior"] = cell["occupancy"] * entry_share
    if stayed > zero:
        cells[previous]["occupancy"] += cell["occupancy"] - cell["entry_posterior"]


@subroutine
def _count_segments(
    cells: np.ndarray,
    index: int,
    leaving: float,
    negligible: float,
    durations: DurationArrays,
    row: int,
    logs: bool,
    moments: np.ndarray,
) -> None:
    """Divide the posterior of leaving a cell among the durations d of the segments that end there.

        χ_(t−d+1, t)(j) = leaving · e_(t−d+1)(j) · p_j(d) · Π_(s = t−d+1 .. t) b_j(o_s) / α_t(j)

    Each χ is added to the state's `moments`, to the entry posterior of the segment's first cell,
    and to the occupancy of all its cells.
    """
    if leaving <= negligible:
        return

    cell = cells[index]
    zero = masses.zero(logs)
    row_start = durations.first[row]
    row_length = durations.first[row + 1] - row_start
    unassigned = leaving  # The posterior of the segments that start at `cell` or before it.
    factor = masses.divide(masses.from_probability(leaving, logs), cell["exit"], logs)

    # Walk back through the state's cells. Step k reaches the start of the segment of k + 1 frames.
    for k in range(row_length):
        cell["occupancy"] += unassigned
        factor = masses.multiply(factor, cell["output"], logs)
        duration = durations.log_leave[row_start + k] if logs else durations.leave[row_start + k]

        if cell["entry"] > zero and duration > zero:
            segment = masses.multiply(masses.multiply(cell["entry"], factor, logs), duration, logs)
            posterior = min(masses.to_probability(segment, logs), unassigned)
            # A remainder within the rounding error goes to this segment, which ends the walk.
            if unassigned - posterior <= max(negligible, leaving * _EXP_ROUNDING):
                posterior = unassigned

            cell["entry_posterior"] += posterior
            for moment in range(len(moments)):
                moments[moment] += posterior * durations.moments[k, moment]
            unassigned -= posterior

        if unassigned <= 0 or cell["previous"] < 0:
            break
        cell = cells[cell["previous"]]


@subroutine
def _update_onward(t: int, frames: int, logs: bool, workspace: ForwardBackwardWorkspace) -> None:
    """Replace the values of frame t + 1 in `workspace.onward` by those of frame t."""
    cells = workspace.cells
    first_cell = workspace.first_cell
    zero = masses.zero(logs)

    if t < frames - 1:
        for index in range(first_cell[t + 1], first_cell[t + 2]):
            workspace.onward[cells[index]["node"]] = zero

    for index in range(first_cell[t], first_cell[t + 1]):
        cell = cells[index]
        if cell["entry_posterior"] > 0 and cell["entry"] > zero:
            entry_posterior = masses.from_probability(cell["entry_posterior"], logs)
            workspace.onward[cell["node"]] = masses.divide(entry_posterior, cell["entry"], logs)
