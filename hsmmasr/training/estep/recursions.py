"""Kernels of the generalized forward-backward algorithm.

With entry_t(j) the probability of the frames before t and of entering state j at t, and b the output density:

    exit_t(j)    = Σ_d entry_(t−d+1)(j) · p_j(d) · Π_(s = t−d+1 .. t) b_j(s)
    entry_t+1(j) = Σ_i exit_t(i) · a_ij

A live state keeps the terms of the first sum as a vector over d, so a frame costs it a shift, a product and two dot
products. Masses are float64 probabilities, rescaled at each frame, as long as all that is within the beam fits their
range. Otherwise the utterance is done with `logs`: masses are then logarithms, which is slower but cannot underflow.
The backward pass hands each exit's posterior back to the terms that made it, so it touches only what has posterior
mass.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...acoustic.gaussians import TILE, Bank, density_scores, fill_tile
from ...kernels import simd
from ...kernels.jit import kernel, subroutine
from ..data.trellis import Trellis
from . import masses, pruning

LANES = 8
NO_LIMIT = 2**30
DONE, NEED_CELLS, NEED_POOL, NEED_OUTPUT, _NEED_LOGS = range(5)
_TINY = 1e-290  # below this, arithmetic would soon be denormal and slow
_RANGE = 600.0  # how far below 1, as a logarithm, a rescaled mass is safe from `_TINY`
_ROUNDING = 3e-7  # of simd.exp
_TELLING = 1e-3  # smaller posteriors reach the edge of any beam, and say nothing of it

# A state at a frame. `staying` is the mass that can go on to the next frame, and so the measure for pruning.
# `age` is the length of its vector, and 0 for a state that loops.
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
    `log_leave` and `log_stay` are the logarithms of `leave` and `stay`.
    """

    first: np.ndarray
    leave: np.ndarray
    stay: np.ndarray
    loop_stay: np.ndarray
    loop_leave: np.ndarray
    moments: np.ndarray
    log_leave: np.ndarray
    log_stay: np.ndarray


class Workspace(NamedTuple):
    cells: np.ndarray
    first_cell: np.ndarray  # per frame
    cutoffs: np.ndarray  # per frame, after one for the start
    band: np.ndarray  # (frames, 2): the least and the most `remaining` that a state may have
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
    duration_moments: np.ndarray  # (nodes, MOMENTS)
    edge_counts: np.ndarray
    progress: np.ndarray  # utterances done, occupancies written
    beams: np.ndarray  # per utterance: the beam being tried, or the one that was enough
    needs: np.ndarray  # per utterance: the log of the narrowest beam that holds its posterior


@kernel
def run_utterances(
    features: np.ndarray, trellis: Trellis, chosen: np.ndarray, bank: Bank, units: Units, tables: Tables,
    beta: float, widest: np.ndarray, floor: float, work: Workspace, out: Output,
) -> int:  # fmt: skip
    """Go on with the `chosen` utterances from out.progress, until all are done or an array is full.

    features: (frames, columns); chosen, widest: (utterances,). Output scores are multiplied by `beta`. Posteriors
    below `floor` are left out of the occupancies. Each utterance starts at its out.beams, or wider if those before it
    needed that. It is redone wider, up to its `widest`, while there are signs that a better path was pruned.
    Where no path fits its band, it is redone without.
    """
    logs = False
    while out.progress[0] < len(chosen):
        number = out.progress[0]
        utterance, beam, written = chosen[number], out.beams[number], out.progress[1]
        logs = logs or pruning.needs_logs(beam)
        status, total, hurried = _forward(features, trellis, utterance, bank, units, tables, beta, beam, logs, work)
        if status == _NEED_LOGS:
            logs = True
            continue
        if status != DONE:
            return status
        if total == -np.inf and _open_band(trellis, utterance, work.band):
            continue
        margin, out.needs[number] = 0.0, np.nan
        if total > -np.inf:
            frames = trellis.first_frame[utterance + 1] - trellis.first_frame[utterance]
            if written + min(work.first_cell[frames], frames / max(floor, 1e-9)) > len(out.occupancies):
                return NEED_OUTPUT
            margin = _backward(trellis, utterance, units, tables, floor, logs, work, out)
            out.needs[number] = np.log(max(beam - margin, 1.0))
        usual = pruning.usual_beam(out.needs, number + 1)
        if beam < widest[number] and pruning.is_doubtful(beam, margin, hurried, usual):
            _forget(trellis, utterance, written, out)
            out.beams[number] = pruning.WIDENING * beam
        else:
            out.log_likelihoods[number] = total
            out.progress[0] += 1
            if number + 1 < len(chosen):
                out.beams[number + 1] = max(out.beams[number + 1], usual)
        logs = False
    return DONE


@subroutine
def _open_band(trellis: Trellis, utterance: int, band: np.ndarray) -> bool:
    """Returns whether there was one."""
    narrow = band[trellis.first_frame[utterance], 1] < NO_LIMIT
    for frame in range(trellis.first_frame[utterance], trellis.first_frame[utterance + 1]):
        band[frame, 0], band[frame, 1] = 0, NO_LIMIT
    return narrow


@subroutine
def _forget(trellis: Trellis, utterance: int, written: int, out: Output) -> None:
    """Take back what the backward pass added."""
    out.progress[1] = written
    for node in range(trellis.first_node[utterance], trellis.first_node[utterance + 1]):
        for k in range(out.duration_moments.shape[1]):
            out.duration_moments[node, k] = 0.0
        for edge in range(trellis.first_edge[node], trellis.first_edge[node + 1]):
            out.edge_counts[edge] = 0.0


@subroutine
def _forward(
    features: np.ndarray, trellis: Trellis, utterance: int, bank: Bank, units: Units, tables: Tables,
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
        if t % TILE == 0:
            fill_tile(features, frame, end_frame, work.tile)
        peak = _score_cells(trellis, bank, units, beta, work, first, end, t)
        total += peak + masses.log(best, logs)
        _rescale_outputs(work.outputs, end - first, peak, best, logs)
        most = work.band[min(frame + 1, end_frame - 1), 1]
        leader, best, unhurried = _advance(trellis, units, tables, work, first, end, t % 2, left, most, logs)
        if leader < 0:
            return NEED_POOL, 0.0, 0.0
        cutoff, leading = work.cutoffs[t + 1], cells[leader]
        cutoff["ahead"], cutoff["remaining"] = masses.times(best, ahead, logs), trellis.remaining[leading["node"]]
        cutoff["behind"] = masses.times(best, waiting if leading["age"] == 0 else behind, logs)
        cutoff["waiting"] = masses.times(best, waiting, logs)
        if not logs and not cutoff["waiting"] > np.exp(-_RANGE):
            return _NEED_LOGS, 0.0, 0.0
        if not best > -np.inf:
            return DONE, -np.inf, 0.0
        if unhurried > best:
            hurried += masses.log(masses.over(unhurried, best, logs), logs)
        before, first = first, end
    work.first_cell[end_frame - first_frame] = first
    return DONE, total + masses.log(_ending(trellis, cells, before, first, logs), logs), hurried


@subroutine
def _ending(trellis: Trellis, cells: np.ndarray, first: int, end: int, logs: bool) -> float:
    """The mass with which the last frame's cells end the utterance."""
    ending = masses.zero(logs)
    for index in range(first, end):
        ending = masses.plus(ending, masses.part(cells[index]["exit"], trellis.final[cells[index]["node"]], logs), logs)
    return ending


@subroutine
def _propagate(
    trellis: Trellis, work: Workspace, before: int, first: int, least: int, most: int, cutoff: np.void, logs: bool
) -> int:
    """Make a frame's cells, from `first` on, out of the last frame's. Returns their end, or -1 without room.

    `least` and `most` bound their `remaining`.
    """
    cells, end, zero = work.cells, first, masses.zero(logs)
    if first + (first - before) > len(cells):
        return -1
    for index in range(before, first):
        old = cells[index]
        if old["staying"] >= pruning.cutoff_for(cutoff, trellis.remaining[old["node"]], old["age"] == 0):
            _open_cell(work, end, old["node"], index, zero)
            end += 1
    for index in range(before, first):
        old = cells[index]
        if old["exit"] < pruning.cutoff_for(cutoff, trellis.remaining[old["node"]], old["age"] == 0):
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
    trellis: Trellis, bank: Bank, units: Units, beta: float, work: Workspace, first: int, end: int, t: int
) -> float:
    """work.outputs = beta · log b of each cell. Returns the largest."""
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
            simd.store(outputs, at, simd.where(relative > -_RANGE, simd.exp(relative, -_RANGE), 0.0) * scale)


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
            mass = masses.plus(cell["entry"], cells[previous]["staying"] if previous >= 0 else zero, logs)
            mass, cell["age"] = masses.times(mass, output, logs), 0
            leaving = masses.part(mass, tables.loop_leave[row], logs)
            staying = masses.part(mass, tables.loop_stay[row], logs)
        else:
            source, age = (cells[previous]["offset"], cells[previous]["age"]) if previous >= 0 else (0, 0)
            new_age = min(age + 1, width)
            if at + new_age + LANES > (side + 1) * room:
                return -1, zero, zero
            cell["offset"], cell["age"] = at, new_age
            if logs:
                leaving, staying = _shift_logs(pool, source, age, at, new_age, cell["entry"], output, tables, table)
            else:
                leaving, staying = _shift(pool, source, age, at, new_age, cell["entry"], output, tables, table)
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
    return simd.total(leave), simd.total(stay)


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
    return _log_dot(pool, at, tables.log_leave, table, new_age), _log_dot(pool, at, tables.log_stay, table, new_age)


@subroutine
def _log_dot(terms: np.ndarray, at: int, weights: np.ndarray, table: int, count: int) -> float:
    """log Σ_d exp(terms[at + d] + weights[table + d]), over whole vectors."""
    peaks, sums = simd.splat(-np.inf, LANES), simd.splat(0.0, LANES)
    for d in range(0, count, LANES):
        peaks = simd.maximum(peaks, simd.load(terms, at + d, LANES) + simd.load(weights, table + d, LANES))
    peak = simd.largest(peaks)
    if peak == -np.inf:
        return peak
    for d in range(0, count, LANES):
        relative = simd.load(terms, at + d, LANES) + simd.load(weights, table + d, LANES) - peak
        sums = sums + simd.exp(relative, -_RANGE)
    return peak + np.log(simd.total(sums))


@subroutine
def _backward(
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
    ending = _ending(trellis, cells, work.first_cell[frames - 1], work.first_cell[frames], logs)
    for node in range(trellis.first_node[utterance], trellis.first_node[utterance + 1]):
        work.backward[node] = zero
    for t in range(frames - 1, -1, -1):
        first, end = work.first_cell[t], work.first_cell[t + 1]
        for index in range(first, end):
            cell = cells[index]
            if t == frames - 1:
                leaving = masses.ratio(masses.part(cell["exit"], trellis.final[cell["node"]], logs), ending, logs)
            else:
                leaving = _count_edges(trellis, cell["node"], cell["exit"], logs, work, out)
            if leaving > negligible or cell["occupied"] > negligible:
                cutoff = pruning.cutoff_for(work.cutoffs[t + 1], trellis.remaining[cell["node"]], cell["age"] == 0)
                for posterior, mass in ((leaving, cell["exit"]), (cell["occupied"], cell["staying"])):
                    if posterior > _TELLING and mass > zero:
                        nearness = max(nearness, masses.part(masses.over(cutoff, mass, logs), posterior, logs))
                row = units.durations[trellis.units[cell["node"]]]
                _share_out(row, index, leaving, negligible, tables, logs, cells, out)
                if cell["occupied"] > floor:
                    record = out.occupancies[out.progress[1]]
                    record["frame"], record["node"], record["weight"] = first_frame + t, cell["node"], cell["occupied"]
                    out.progress[1] += 1
        for index in range(end, work.first_cell[t + 2] if t < frames - 1 else end):
            work.backward[cells[index]["node"]] = zero
        for index in range(first, end):
            cell = cells[index]
            if cell["entered"] > 0 and cell["entry"] > zero:
                work.backward[cell["node"]] = masses.over(masses.of(cell["entered"], logs), cell["entry"], logs)
    _count_edges(trellis, cells[0]["node"], masses.of(1.0, logs), logs, work, out)
    return -masses.log(nearness, logs)


@subroutine
def _count_edges(trellis: Trellis, node: int, exit_mass: float, logs: bool, work: Workspace, out: Output) -> float:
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
    row: int, index: int, leaving: float, negligible: float, tables: Tables, logs: bool, cells: np.ndarray, out: Output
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
        cell["entered"] = cell["occupied"] * masses.ratio(cell["entry"], masses.plus(cell["entry"], stayed, logs), logs)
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
