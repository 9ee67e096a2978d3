"""Kernels of the generalized forward-backward algorithm.

With entry_t(j) the probability of the frames before t and of entering state j at t, and b the output density:

    exit_t(j)    = Σ_d entry_(t−d+1)(j) · p_j(d) · Π_(s = t−d+1 .. t) b_j(s)
    entry_t+1(j) = Σ_i exit_t(i) · a_ij

A live state keeps the terms of the first sum as a vector over d, so a frame costs it a shift, a product and two dot
products. Values are float64 probabilities, rescaled at each frame; no logarithm is taken per state. The backward
pass hands each exit's posterior back to the terms that made it, so it touches only what has posterior mass.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...acoustic.gaussians import TILE, Bank, density_scores, fill_tile
from ...kernels import simd
from ...kernels.jit import kernel, subroutine
from ..data.trellis import Trellis

LANES = 8
DONE, NEED_CELLS, NEED_POOL, NEED_OUTPUT = range(4)
_TINY = 1e-290  # below this, arithmetic would soon be denormal and slow

# A state at a frame. `staying` is the mass that can go on to the next frame, and so the measure for pruning.
CELL = np.dtype(
    [(name, np.int32) for name in ("node", "previous", "offset", "age")]
    + [(name, np.float64) for name in ("entry", "output", "exit", "staying", "occupied", "entered")]
)


class Units(NamedTuple):
    """For each unit: its densities in the bank, (units, streams), and its row of the duration tables."""

    senones: np.ndarray
    durations: np.ndarray


class Tables(NamedTuple):
    """Row r has p(d) in leave[first[r] + d − 1] and Σ_(k > d) p(k) in `stay`. An empty row is geometric, with the
    probabilities loop_stay[r] and loop_leave[r]. `moments[d − 1]` is what a segment of d frames adds to statistics.
    """

    first: np.ndarray
    leave: np.ndarray
    stay: np.ndarray
    loop_stay: np.ndarray
    loop_leave: np.ndarray
    moments: np.ndarray


class Workspace(NamedTuple):
    cells: np.ndarray
    first_cell: np.ndarray  # per frame
    cell_of_node: np.ndarray
    backward: np.ndarray  # per node: posterior of entering it at the next frame ÷ its entry probability
    pool: np.ndarray  # (2, n): the live states' vectors, for even and odd frames
    outputs: np.ndarray  # one frame's b, per cell
    tile: np.ndarray
    scores: np.ndarray  # (densities, TILE), computed on demand
    scored: np.ndarray  # per density: the first frame of the tile that `scores` holds


class Output(NamedTuple):
    log_likelihoods: np.ndarray
    occupancies: np.ndarray
    duration_moments: np.ndarray  # (units, MOMENTS)
    edge_counts: np.ndarray
    progress: np.ndarray  # utterances done, occupancies written


@kernel
def run_utterances(
    features: np.ndarray, trellis: Trellis, chosen: np.ndarray, bank: Bank, units: Units, tables: Tables,
    beta: float, beam: float, floor: float, work: Workspace, out: Output,
) -> int:  # fmt: skip
    """Go on with the `chosen` utterances from out.progress, until all are done or an array is full.

    Output scores are multiplied by `beta`. Posteriors below `floor` are left out of the occupancies.
    """
    while out.progress[0] < len(chosen):
        utterance = chosen[out.progress[0]]
        width = beam
        while True:
            status, total, hurried = _forward(features, trellis, utterance, bank, units, tables, beta, width, work)
            if status != DONE:
                return status
            # Paths that had to rush to reach the end suggest that the right one was pruned.
            if (total > -np.inf and hurried < width / 2) or width >= 500:
                break
            width = min(3 * width, 500.0)
        if total > -np.inf:
            frames = trellis.first_frame[utterance + 1] - trellis.first_frame[utterance]
            room = min(work.first_cell[frames], frames / max(floor, 1e-9))
            if out.progress[1] + room > len(out.occupancies):
                return NEED_OUTPUT
            _backward(trellis, utterance, units, tables, floor, work, out)
        out.log_likelihoods[out.progress[0]] = total
        out.progress[0] += 1
    return DONE


@subroutine
def _forward(
    features: np.ndarray, trellis: Trellis, utterance: int, bank: Bank, units: Units, tables: Tables,
    beta: float, beam: float, work: Workspace,
) -> tuple[int, float, float]:  # fmt: skip
    """Fill the cells. Returns a status, the log likelihood, and the log of the mass given up to end in time."""
    cells = work.cells
    first_frame, end_frame = trellis.first_frame[utterance], trellis.first_frame[utterance + 1]
    start = cells[0]
    start["node"], start["exit"], start["staying"] = trellis.first_node[utterance], 1.0, 0.0
    work.scored[:] = -1
    before, first, best, total, hurried, narrowing = 0, 1, 1.0, 0.0, 0.0, np.exp(-beam)
    for frame in range(first_frame, end_frame):
        t, left = frame - first_frame, end_frame - frame
        work.first_cell[t] = first
        end = _propagate(trellis, work, before, first, left, max(best * narrowing, _TINY))
        if end < 0:
            return NEED_CELLS, 0.0, 0.0
        if end == first:
            return DONE, -np.inf, 0.0
        if end - first + LANES > len(work.outputs):
            return NEED_POOL, 0.0, 0.0
        if t % TILE == 0:
            fill_tile(features, frame, end_frame, work.tile)
        peak = _score_cells(trellis, bank, units, beta, work, first, end, t)
        total += peak + np.log(best)
        best, unhurried = _advance(trellis, units, tables, work, first, end, t % 2, left, 1 / best)
        if best < 0:
            return NEED_POOL, 0.0, 0.0
        if not best > _TINY:
            return DONE, -np.inf, 0.0
        if unhurried > best:
            hurried += np.log(unhurried / best)
        before, first = first, end
    work.first_cell[end_frame - first_frame] = first
    ending = 0.0
    for index in range(before, first):
        ending += cells[index]["exit"] * trellis.final[cells[index]["node"]]
    return DONE, total + np.log(ending), hurried


@subroutine
def _propagate(trellis: Trellis, work: Workspace, before: int, first: int, left: int, cutoff: float) -> int:
    """Make a frame's cells, from `first` on, out of the last frame's. Returns their end, or -1 without room."""
    cells, end = work.cells, first
    if first + (first - before) > len(cells):
        return -1
    for index in range(before, first):
        old = cells[index]
        if old["staying"] >= cutoff:
            _open_cell(work, end, old["node"], index)
            end += 1
    for index in range(before, first):
        old = cells[index]
        if old["exit"] < cutoff:
            old["exit"] = 0.0  # so that the backward pass sees the same paths
            continue
        for edge in range(trellis.first_edge[old["node"]], trellis.first_edge[old["node"] + 1]):
            target = trellis.targets[edge]
            if trellis.remaining[target] > left:
                continue
            known = work.cell_of_node[target]
            if not (first <= known < end and cells[known]["node"] == target):
                if end == len(cells):
                    return -1
                _open_cell(work, end, target, -1)
                known = end
                end += 1
            cells[known]["entry"] += old["exit"] * trellis.probabilities[edge]
    return end


@subroutine
def _open_cell(work: Workspace, index: int, node: int, previous: int) -> None:
    cell = work.cells[index]
    cell["node"], cell["previous"] = node, previous
    cell["entry"] = cell["occupied"] = cell["entered"] = 0.0
    work.cell_of_node[node] = index


@subroutine
def _score_cells(
    trellis: Trellis, bank: Bank, units: Units, beta: float, work: Workspace, first: int, end: int, t: int
) -> float:
    """work.outputs = b^beta of each cell, divided by the largest. Returns the log of that divisor."""
    zero = simd.splat(np.float32(0), TILE)
    step, peak = t % TILE, -np.inf
    for index in range(first, end):
        unit = trellis.units[work.cells[index]["node"]]
        score = 0.0
        for stream in range(units.senones.shape[1]):
            density = units.senones[unit, stream]
            if work.scored[density] != t - step:
                work.scored[density] = t - step
                simd.store(work.scores, density * TILE, density_scores(bank, density, work.tile, zero))
            score += work.scores[density, step]
        work.outputs[index - first] = beta * score
        peak = max(peak, beta * score)
    for at in range(0, end - first, LANES):
        relative = simd.load(work.outputs, at, LANES) - peak
        simd.store(work.outputs, at, simd.where(relative > -600, simd.exp(relative, -600.0), 0.0))
    return peak


@subroutine
def _advance(
    trellis: Trellis, units: Units, tables: Tables, work: Workspace, first: int, end: int, side: int, left: int,
    scale: float,
) -> tuple[float, float]:  # fmt: skip
    """Take the frame into each cell. Returns the largest mass that can still end in time (-1 without room) and the
    largest of all.
    """
    cells, pool = work.cells, work.pool
    room = pool.shape[1]
    at, best, unhurried = side * room, 0.0, 0.0
    zero = simd.splat(0.0, LANES)
    for index in range(first, end):
        cell = cells[index]
        node, previous = cell["node"], cell["previous"]
        output = work.outputs[index - first] * scale
        row = units.durations[trellis.units[node]]
        table, width = tables.first[row], tables.first[row + 1] - tables.first[row]
        if width == 0:
            mass = (cell["entry"] + (cells[previous]["staying"] if previous >= 0 else 0.0)) * output
            leaving, staying = mass * tables.loop_leave[row], mass * tables.loop_stay[row]
        else:
            source, age = (cells[previous]["offset"], cells[previous]["age"]) if previous >= 0 else (0, 0)
            new_age = min(age + 1, width)
            if at + new_age + LANES > (side + 1) * room:
                return -1.0, 0.0
            cell["offset"], cell["age"] = at, new_age
            carried, leave, stay = simd.splat(cell["entry"], LANES), zero, zero
            for d in range(0, new_age, LANES):
                old = simd.load(pool, source + d, LANES) if d < age else zero
                terms = simd.shift_in(carried, old) * output
                terms = simd.where(terms > _TINY, terms, 0.0)
                simd.store(pool, at, terms)
                leave = leave + terms * simd.load(tables.leave, table + d, LANES)
                stay = stay + terms * simd.load(tables.stay, table + d, LANES)
                carried, at = old, at + LANES
            leaving, staying = simd.total(leave), simd.total(stay)
        if left > 1:
            unhurried = max(unhurried, staying)
        if trellis.remaining[node] >= left:
            staying = 0.0
        cell["output"], cell["exit"], cell["staying"] = output, leaving, staying
        best = max(best, leaving, staying)
    return best, unhurried


@subroutine
def _backward(
    trellis: Trellis, utterance: int, units: Units, tables: Tables, floor: float, work: Workspace, out: Output
) -> None:
    cells = work.cells
    first_frame = trellis.first_frame[utterance]
    frames = trellis.first_frame[utterance + 1] - first_frame
    negligible = floor * 1e-3
    ending = 0.0
    for index in range(work.first_cell[frames - 1], work.first_cell[frames]):
        ending += cells[index]["exit"] * trellis.final[cells[index]["node"]]
    for t in range(frames - 1, -1, -1):
        first, end = work.first_cell[t], work.first_cell[t + 1]
        for index in range(first, end):
            cell = cells[index]
            if t == frames - 1:
                leaving = cell["exit"] * trellis.final[cell["node"]] / ending
            else:
                leaving = _count_edges(trellis, cell["node"], cell["exit"], work, out)
            if leaving > negligible or cell["occupied"] > negligible:
                _share_out(trellis.units[cell["node"]], index, leaving, negligible, units, tables, cells, out)
                if cell["occupied"] > floor:
                    record = out.occupancies[out.progress[1]]
                    record["frame"], record["node"], record["weight"] = first_frame + t, cell["node"], cell["occupied"]
                    out.progress[1] += 1
        for index in range(end, work.first_cell[t + 2] if t < frames - 1 else end):
            work.backward[cells[index]["node"]] = 0.0
        for index in range(first, end):
            if cells[index]["entered"] > 0:
                work.backward[cells[index]["node"]] = cells[index]["entered"] / cells[index]["entry"]
    _count_edges(trellis, cells[0]["node"], 1.0, work, out)
    for index in range(work.first_cell[0], work.first_cell[1]):
        work.backward[cells[index]["node"]] = 0.0


@subroutine
def _count_edges(trellis: Trellis, node: int, exit_probability: float, work: Workspace, out: Output) -> float:
    """The posterior of leaving `node` at this frame, which is added to its edges' counts."""
    leaving = 0.0
    if exit_probability > 0:
        for edge in range(trellis.first_edge[node], trellis.first_edge[node + 1]):
            backward = work.backward[trellis.targets[edge]]
            if backward > 0:
                posterior = exit_probability * trellis.probabilities[edge] * backward
                out.edge_counts[edge] += posterior
                leaving += posterior
    return leaving


@subroutine
def _share_out(
    unit: int, index: int, leaving: float, negligible: float, units: Units, tables: Tables, cells: np.ndarray,
    out: Output,
) -> None:  # fmt: skip
    """Divide the posterior of leaving cell `index` among the segments that end there."""
    cell, row, moments = cells[index], units.durations[unit], out.duration_moments[unit]
    table, width = tables.first[row], tables.first[row + 1] - tables.first[row]
    if width == 0:
        cell["occupied"] += leaving
        moments[0] += leaving
        moments[1] += cell["occupied"]
        stayed = cells[cell["previous"]]["staying"] if cell["previous"] >= 0 else 0.0
        cell["entered"] = cell["occupied"] * (cell["entry"] / (cell["entry"] + stayed))
        if stayed > 0:
            cells[cell["previous"]]["occupied"] += cell["occupied"] - cell["entered"]
        return
    if leaving <= negligible:
        return
    rest, factor = leaving, leaving / cell["exit"]
    for d in range(width):
        cell["occupied"] += rest
        factor *= cell["output"]
        if cell["entry"] > 0 and tables.leave[table + d] > 0:
            share = min(cell["entry"] * factor * tables.leave[table + d], rest)
            if rest - share <= negligible:
                share = rest
            cell["entered"] += share
            for k in range(len(moments)):
                moments[k] += share * tables.moments[d, k]
            rest -= share
        if rest <= 0 or cell["previous"] < 0:
            break
        cell = cells[cell["previous"]]
