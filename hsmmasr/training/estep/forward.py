"""The forward pass.

A live state keeps the terms of its exit's sum as a vector over d, so a frame costs it a shift, a product and two dot
products.
"""

from __future__ import annotations

import numpy as np

from ...acoustic.gaussians import TILE_FRAMES, GaussianBank, density_scores, fill_tile
from ...kernels import simd
from ...kernels.jit import subroutine
from ..data.trellis import Trellis
from . import masses, pruning
from .arrays import DONE, LANES, NEED_CELLS, NEED_LOGS, NEED_POOL, Tables, Units, Workspace

_TINY = 1e-290  # below this, arithmetic would soon be denormal and slow
_RANGE = 600.0  # how far below 1, as a logarithm, a rescaled mass is safe from `_TINY`


@subroutine
def forward(
    features: np.ndarray, trellis: Trellis, utterance: int, bank: GaussianBank, units: Units, tables: Tables,
    beta: float, beam: float, logs: bool, work: Workspace,
) -> tuple[int, float, float]:  # fmt: skip
    """Fill the cells. Returns a status, the log likelihood, and the log of the mass given up to end in time."""
    cells = work.cells
    first_frame, end_frame = trellis.first_frame[utterance], trellis.first_frame[utterance + 1]
    start, best = cells[0], masses.of(1.0, logs)
    start["age"], start["node"], start["exit"], start["staying"] = (
        0,
        trellis.first_node[utterance],
        best,
        masses.zero(logs),
    )
    work.scored[:] = -1
    before, first, total, hurried = 0, 1, 0.0, 0.0
    ahead, behind, waiting = pruning.narrowings(beam, logs)
    work.cutoffs[0]["ahead"] = work.cutoffs[0]["behind"] = work.cutoffs[0]["waiting"] = ahead
    for frame in range(first_frame, end_frame):
        t, left = frame - first_frame, end_frame - frame
        work.first_cell[t] = first
        least, most = work.band[frame, 0], min(work.band[frame, 1], left)
        end = _propagate(trellis, work, before, first, least, most, work.cutoffs[t], logs)
        if end < 0:
            return NEED_CELLS, 0.0, 0.0
        if end == first:
            return DONE, -np.inf, 0.0
        if end - first + LANES > len(work.outputs):
            return NEED_POOL, 0.0, 0.0
        if t % TILE_FRAMES == 0:
            fill_tile(features, frame, end_frame, work.tile)
        peak = _score_cells(trellis, bank, units, beta, work, first, end, t)
        total += peak + masses.log(best, logs)
        _rescale_outputs(work.outputs, end - first, peak, best, logs)
        most = work.band[min(frame + 1, end_frame - 1), 1]
        leader, best, unhurried = _advance(
            trellis, units, tables, work, first, end, t % 2, left, most, logs
        )
        if leader < 0:
            return NEED_POOL, 0.0, 0.0
        cutoff, leading = work.cutoffs[t + 1], cells[leader]
        cutoff["ahead"], cutoff["remaining"] = (
            masses.times(best, ahead, logs),
            trellis.remaining[leading["node"]],
        )
        cutoff["behind"] = masses.times(best, waiting if leading["age"] == 0 else behind, logs)
        cutoff["waiting"] = masses.times(best, waiting, logs)
        if not logs and not cutoff["waiting"] > np.exp(-_RANGE):
            return NEED_LOGS, 0.0, 0.0
        if not best > -np.inf:
            return DONE, -np.inf, 0.0
        if unhurried > best:
            hurried += masses.log(masses.over(unhurried, best, logs), logs)
        before, first = first, end
    work.first_cell[end_frame - first_frame] = first
    return DONE, total + masses.log(ending_mass(trellis, cells, before, first, logs), logs), hurried


@subroutine
def ending_mass(trellis: Trellis, cells: np.ndarray, first: int, end: int, logs: bool) -> float:
    """The mass with which the last frame's cells end the utterance."""
    ending = masses.zero(logs)
    for index in range(first, end):
        ending = masses.plus(
            ending,
            masses.part(cells[index]["exit"], trellis.final[cells[index]["node"]], logs),
            logs,
        )
    return ending


@subroutine
def _propagate(
    trellis: Trellis,
    work: Workspace,
    before: int,
    first: int,
    least: int,
    most: int,
    cutoff: np.void,
    logs: bool,
) -> int:
    """Make a frame's cells, from `first` on, out of the last frame's. Returns their end, or -1 without room.

    `least` and `most` bound their `remaining`.
    """
    cells, end, zero = work.cells, first, masses.zero(logs)
    if first + (first - before) > len(cells):
        return -1
    for index in range(before, first):
        old = cells[index]
        if old["staying"] >= pruning.cutoff_for(
            cutoff, trellis.remaining[old["node"]], old["age"] == 0
        ):
            _open_cell(work, end, old["node"], index, zero)
            end += 1
    for index in range(before, first):
        old = cells[index]
        if old["exit"] < pruning.cutoff_for(
            cutoff, trellis.remaining[old["node"]], old["age"] == 0
        ):
            old["exit"] = zero  # so that the backward pass sees the same paths
            continue
        for edge in range(trellis.first_edge[old["node"]], trellis.first_edge[old["node"] + 1]):
            target = trellis.targets[edge]
            if not least <= trellis.remaining[target] <= most:
                continue
            known = work.cell_of_node[target]
            if not (first <= known < end and cells[known]["node"] == target):
                if end == len(cells):
                    return -1
                _open_cell(work, end, target, -1, zero)
                known = end
                end += 1
            arriving = masses.part(old["exit"], trellis.probabilities[edge], logs)
            cells[known]["entry"] = masses.plus(cells[known]["entry"], arriving, logs)
    return end


@subroutine
def _open_cell(work: Workspace, index: int, node: int, previous: int, zero: float) -> None:
    cell = work.cells[index]
    cell["node"], cell["previous"] = node, previous
    cell["entry"], cell["occupied"], cell["entered"] = zero, 0.0, 0.0
    work.cell_of_node[node] = index


@subroutine
def _score_cells(
    trellis: Trellis,
    bank: GaussianBank,
    units: Units,
    beta: float,
    work: Workspace,
    first: int,
    end: int,
    t: int,
) -> float:
    """work.outputs = beta · log b of each cell. Returns the largest."""
    zero = simd.splat(np.float32(0), TILE_FRAMES)
    step, peak = t % TILE_FRAMES, -np.inf
    for index in range(first, end):
        unit = trellis.units[work.cells[index]["node"]]
        score = 0.0
        for stream in range(units.senones.shape[1]):
            density = units.senones[unit, stream]
            if work.scored[density] != t - step:
                work.scored[density] = t - step
                simd.store(
                    work.scores,
                    density * TILE_FRAMES,
                    density_scores(bank, density, work.tile, zero),
                )
            score += work.scores[density, step]
        work.outputs[index - first] = beta * score
        peak = max(peak, beta * score)
    return peak


@subroutine
def _rescale_outputs(outputs: np.ndarray, count: int, peak: float, best: float, logs: bool) -> None:
    """Turn log scores into masses, divided by exp(peak) and by the last frame's best mass."""
    scale = masses.over(masses.of(1.0, logs), best, logs)
    for at in range(0, count, LANES):
        relative = simd.load(outputs, at, LANES) - peak
        if logs:
            simd.store(outputs, at, relative + scale)
        else:
            simd.store(
                outputs,
                at,
                simd.where(relative > -_RANGE, simd.exp(relative, -_RANGE), 0.0) * scale,
            )


@subroutine
def _advance(
    trellis: Trellis, units: Units, tables: Tables, work: Workspace, first: int, end: int, side: int, left: int,
    most: int, logs: bool,
) -> tuple[int, float, float]:  # fmt: skip
    """Take the frame into each cell. Returns the cell with the largest mass that can still end in time (-1 without
    room), that mass, and the largest of all. A state stays only if its `remaining` is at `most` that.
    """
    cells, pool, zero = work.cells, work.pool, masses.zero(logs)
    room = pool.shape[1]
    at, leader, best, unhurried = side * room, first, zero, zero
    for index in range(first, end):
        cell, output = cells[index], work.outputs[index - first]
        node, previous = cell["node"], cell["previous"]
        row = units.durations[trellis.units[node]]
        table, width = tables.first[row], tables.first[row + 1] - tables.first[row]
        if width == 0:
            mass = masses.plus(
                cell["entry"], cells[previous]["staying"] if previous >= 0 else zero, logs
            )
            mass, cell["age"] = masses.times(mass, output, logs), 0
            leaving = masses.part(mass, tables.loop_leave[row], logs)
            staying = masses.part(mass, tables.loop_stay[row], logs)
        else:
            source, age = (
                (cells[previous]["offset"], cells[previous]["age"]) if previous >= 0 else (0, 0)
            )
            new_age = min(age + 1, width)
            if at + new_age + LANES > (side + 1) * room:
                return -1, zero, zero
            cell["offset"], cell["age"] = at, new_age
            if logs:
                leaving, staying = _shift_logs(
                    pool, source, age, at, new_age, cell["entry"], output, tables, table
                )
            else:
                leaving, staying = _shift(
                    pool, source, age, at, new_age, cell["entry"], output, tables, table
                )
            at += (new_age + LANES - 1) & -LANES
        if trellis.remaining[node] > most:
            staying = zero
        if left > 1:
            unhurried = max(unhurried, staying)
        if trellis.remaining[node] >= left:
            staying = zero
        cell["output"], cell["exit"], cell["staying"] = output, leaving, staying
        if max(leaving, staying) > best:
            leader, best = index, max(leaving, staying)
    return leader, best, unhurried


@subroutine
def _shift(
    pool: np.ndarray, source: int, age: int, at: int, new_age: int, entry: float, output: float, tables: Tables,
    table: int,
) -> tuple[float, float]:  # fmt: skip
    """Write a state's vector, a frame older, from `source` to `at`. Returns the masses that leave and that stay."""
    zero = simd.splat(0.0, LANES)
    carried, leave, stay = simd.splat(entry, LANES), zero, zero
    for d in range(0, new_age, LANES):
        old = simd.load(pool, source + d, LANES) if d < age else zero
        terms = simd.shift_in(carried, old) * output
        # Terms past the longest duration take no part in the rescaling, so they could overflow.
        terms = simd.where(terms > _TINY, simd.minimum(terms, 1 / _TINY), 0.0)
        simd.store(pool, at + d, terms)
        leave = leave + terms * simd.load(tables.leave, table + d, LANES)
        stay = stay + terms * simd.load(tables.stay, table + d, LANES)
        carried = old
    return simd.reduce_sum(leave), simd.reduce_sum(stay)


@subroutine
def _shift_logs(
    pool: np.ndarray, source: int, age: int, at: int, new_age: int, entry: float, output: float, tables: Tables,
    table: int,
) -> tuple[float, float]:  # fmt: skip
    """`_shift` for logarithms."""
    carried = simd.splat(entry, LANES)
    for d in range(0, new_age, LANES):
        old = simd.load(pool, source + d, LANES) if d < age else simd.splat(-np.inf, LANES)
        simd.store(pool, at + d, simd.shift_in(carried, old) + output)
        carried = old
    return _log_dot(pool, at, tables.log_leave, table, new_age), _log_dot(
        pool, at, tables.log_stay, table, new_age
    )


@subroutine
def _log_dot(terms: np.ndarray, at: int, weights: np.ndarray, table: int, count: int) -> float:
    """log Σ_d exp(terms[at + d] + weights[table + d]), over whole vectors."""
    peaks, sums = simd.splat(-np.inf, LANES), simd.splat(0.0, LANES)
    for d in range(0, count, LANES):
        peaks = simd.maximum(
            peaks, simd.load(terms, at + d, LANES) + simd.load(weights, table + d, LANES)
        )
    peak = simd.reduce_max(peaks)
    if peak == -np.inf:
        return peak
    for d in range(0, count, LANES):
        relative = simd.load(terms, at + d, LANES) + simd.load(weights, table + d, LANES) - peak
        sums = sums + simd.exp(relative, -_RANGE)
    return peak + np.log(simd.reduce_sum(sums))
