"""The forward pass over one utterance, in the notation of the `forward_backward` module.

Each active state keeps the terms of α's sum as a vector over the duration d. A frame then costs it
one shift, one product and two dot products.
"""

from __future__ import annotations

import numpy as np

from ...acoustic.gaussians import TILE_FRAMES, GaussianBank, density_scores, fill_tile
from ...kernels import simd
from ...kernels.jit import subroutine
from ..data.trellis import Trellis
from . import masses, pruning
from .arrays import (
    DONE,
    LANES,
    NEED_CELLS,
    NEED_LOGS,
    NEED_POOL,
    NO_CELL,
    DurationArrays,
    ForwardBackwardWorkspace,
    TiedUnits,
)

# Smaller probabilities count as zero. Arithmetic on them would soon be denormal, and so slow.
_TINY = 1e-290
# A rescaled probability is safe from `_TINY` as long as its logarithm is above this.
_LOWEST_LOG = -600.0
# What a step returns in place of a cell's index when an array is full.
_NO_ROOM = -1


@subroutine
def forward(
    features: np.ndarray,
    trellis: Trellis,
    utterance: int,
    bank: GaussianBank,
    units: TiedUnits,
    durations: DurationArrays,
    inverse_temperature: float,
    beam: float,
    logs: bool,
    workspace: ForwardBackwardWorkspace,
) -> tuple[int, float, float]:
    """Compute α for one utterance of the trellis, into the workspace's cells.

    `features` has the shape (frames of the batch, columns).

    Returns:
        A status from `arrays`; log P(o), which is −inf if no path fits; and the hurry cost, the log
        of the mass that was given up because it could not have reached the end in time.
    """
    cells = workspace.cells
    first_frame = trellis.first_frame[utterance]
    end_frame = trellis.first_frame[utterance + 1]
    relative_cutoffs = pruning.relative_cutoffs(beam, logs)
    _start_utterance(trellis.first_node[utterance], relative_cutoffs, logs, workspace)

    # The last frame's cells run from `previous_first` to `first`, and this frame's on to `end`.
    previous_first = 0
    first = 1
    leader_mass = masses.from_probability(1.0, logs)
    log_scale = 0.0  # The log of all that the masses have been divided by.
    hurry_cost = 0.0

    for frame in range(first_frame, end_frame):
        t = frame - first_frame
        frames_left = end_frame - frame
        workspace.first_cell[t] = first

        # 1. Prune the last frame's states, and compute e_t(j) from those that survive.
        end = _propagate(trellis, frame, t, frames_left, previous_first, first, logs, workspace)
        if end == _NO_ROOM:
            return NEED_CELLS, 0.0, 0.0
        if end == first:
            return DONE, -np.inf, 0.0
        if end - first + LANES > len(workspace.outputs):
            return NEED_POOL, 0.0, 0.0

        # 2. Compute b_j(o_t) for the active states, and rescale it.
        if t % TILE_FRAMES == 0:
            fill_tile(features, frame, end_frame, workspace.tile)
        peak = _score_cells(trellis, bank, units, inverse_temperature, t, first, end, workspace)
        log_scale += peak + masses.to_log(leader_mass, logs)
        _rescale_outputs(workspace.outputs, end - first, peak, leader_mass, logs)

        # 3. Take the frame into each state, which gives α_t(j).
        next_max_remaining = workspace.band[min(frame + 1, end_frame - 1), 1]
        leader, leader_mass, unhurried_mass = _advance(
            trellis,
            units,
            durations,
            t,
            first,
            end,
            frames_left,
            next_max_remaining,
            logs,
            workspace,
        )
        if leader == _NO_ROOM:
            return NEED_POOL, 0.0, 0.0

        # 4. Set the cutoffs by which the next frame prunes these states.
        cutoffs = workspace.cutoffs[t + 1]
        pruning.set_cutoffs(
            cutoffs, relative_cutoffs, cells[leader], leader_mass, trellis.remaining, logs
        )
        if not logs and not cutoffs["pause"] > np.exp(_LOWEST_LOG):
            return NEED_LOGS, 0.0, 0.0
        if not leader_mass > -np.inf:
            return DONE, -np.inf, 0.0
        if unhurried_mass > leader_mass:
            hurry_cost += masses.to_log(masses.divide(unhurried_mass, leader_mass, logs), logs)

        previous_first = first
        first = end

    workspace.first_cell[end_frame - first_frame] = first
    total = final_mass(trellis, cells, previous_first, first, logs)
    return DONE, log_scale + masses.to_log(total, logs), hurry_cost


@subroutine
def final_mass(trellis: Trellis, cells: np.ndarray, first: int, end: int, logs: bool) -> float:
    """Return the rescaled P(o) = Σ_j α_T(j) · final(j), from the last frame's range of cells."""
    total = masses.zero(logs)
    for index in range(first, end):
        cell = cells[index]
        ending = masses.scale(cell["exit"], trellis.final[cell["node"]], logs)
        total = masses.add(total, ending, logs)
    return total


@subroutine
def _start_utterance(
    start_node: int,
    relative_cutoffs: pruning.RelativeCutoffs,
    logs: bool,
    workspace: ForwardBackwardWorkspace,
) -> None:
    """Put all the mass on leaving the start node, and forget the last utterance's scores."""
    start = workspace.cells[0]
    start["node"] = start_node
    start["age"] = 0
    start["exit"] = masses.from_probability(1.0, logs)
    start["staying"] = masses.zero(logs)

    cutoffs = workspace.cutoffs[0]
    cutoffs["ahead"] = relative_cutoffs.ahead
    cutoffs["behind"] = relative_cutoffs.ahead
    cutoffs["pause"] = relative_cutoffs.ahead

    workspace.scored_from[:] = -1


@subroutine
def _propagate(
    trellis: Trellis,
    frame: int,
    t: int,
    frames_left: int,
    previous_first: int,
    first: int,
    logs: bool,
    workspace: ForwardBackwardWorkspace,
) -> int:
    """Open a frame's cells, from `first` on, and compute e_t(j) = Σ_i α_(t−1)(i) · a_ij in them.

    `frame` counts from the start of the batch, and `t` from that of the utterance.

    Returns:
        The end of the new cells, or _NO_ROOM.
    """
    cells = workspace.cells
    cutoffs = workspace.cutoffs[t]
    zero = masses.zero(logs)
    if first + (first - previous_first) > len(cells):
        return _NO_ROOM

    # A state goes on if the mass that stays in it is within the beam.
    end = first
    for index in range(previous_first, first):
        source = cells[index]
        if source["staying"] >= pruning.cutoff_for(cutoffs, source, trellis.remaining):
            _open_cell(workspace, end, source["node"], index, zero)
            end += 1

    # A state can be entered only if it lies within the band, and the end is in reach from it.
    min_remaining = workspace.band[frame, 0]
    max_remaining = min(workspace.band[frame, 1], frames_left)

    # The mass that leaves a state enters its successors, if that mass is within the beam.
    for index in range(previous_first, first):
        source = cells[index]
        if source["exit"] < pruning.cutoff_for(cutoffs, source, trellis.remaining):
            source["exit"] = zero  # The backward pass must see the same paths.
            continue

        node = source["node"]
        for edge in range(trellis.first_edge[node], trellis.first_edge[node + 1]):
            target = trellis.targets[edge]
            if not min_remaining <= trellis.remaining[target] <= max_remaining:
                continue

            target_cell = workspace.cell_of_node[target]
            if not (first <= target_cell < end and cells[target_cell]["node"] == target):
                if end == len(cells):
                    return _NO_ROOM
                _open_cell(workspace, end, target, NO_CELL, zero)
                target_cell = end
                end += 1

            arriving = masses.scale(source["exit"], trellis.probabilities[edge], logs)
            cells[target_cell]["entry"] = masses.add(cells[target_cell]["entry"], arriving, logs)
    return end


@subroutine
def _open_cell(
    workspace: ForwardBackwardWorkspace, index: int, node: int, previous: int, zero: float
) -> None:
    """Make cell `index` the node's cell for this frame, with no mass entering it yet."""
    cell = workspace.cells[index]
    cell["node"] = node
    cell["previous"] = previous
    cell["entry"] = zero
    cell["occupancy"] = 0.0
    cell["entry_posterior"] = 0.0
    workspace.cell_of_node[node] = index


@subroutine
def _score_cells(
    trellis: Trellis,
    bank: GaussianBank,
    units: TiedUnits,
    inverse_temperature: float,
    t: int,
    first: int,
    end: int,
    workspace: ForwardBackwardWorkspace,
) -> float:
    """Write each cell's tempered log b_j(o_t) to `workspace.outputs`, and return the largest."""
    zeros = simd.splat(np.float32(0), TILE_FRAMES)
    place_in_tile = t % TILE_FRAMES
    tile_start = t - place_in_tile

    peak = -np.inf
    for index in range(first, end):
        unit = trellis.units[workspace.cells[index]["node"]]
        score = 0.0
        for stream in range(units.senones.shape[1]):
            density = units.senones[unit, stream]
            # The first cell that needs a density has it scored on the tile's frames all at once.
            if workspace.scored_from[density] != tile_start:
                workspace.scored_from[density] = tile_start
                tile_scores = density_scores(bank, density, workspace.tile, zeros)
                simd.store(workspace.scores, density * TILE_FRAMES, tile_scores)
            score += workspace.scores[density, place_in_tile]

        tempered = inverse_temperature * score
        workspace.outputs[index - first] = tempered
        peak = max(peak, tempered)
    return peak


@subroutine
def _rescale_outputs(
    outputs: np.ndarray, count: int, peak: float, leader_mass: float, logs: bool
) -> None:
    """Turn the first `count` log scores into masses, divided by exp(peak) and by `leader_mass`."""
    scale = masses.divide(masses.from_probability(1.0, logs), leader_mass, logs)
    for start in range(0, count, LANES):
        relative = simd.load(outputs, start, LANES) - peak
        if logs:
            simd.store(outputs, start, relative + scale)
        else:
            densities = simd.where(relative > _LOWEST_LOG, simd.exp(relative, _LOWEST_LOG), 0.0)
            simd.store(outputs, start, densities * scale)


@subroutine
def _advance(
    trellis: Trellis,
    units: TiedUnits,
    durations: DurationArrays,
    t: int,
    first: int,
    end: int,
    frames_left: int,
    next_max_remaining: int,
    logs: bool,
    workspace: ForwardBackwardWorkspace,
) -> tuple[int, float, float]:
    """Compute the mass that leaves each of a frame's cells, α_t(j), and the mass that stays in it.

    Returns:
        The leader, which is the cell with the largest mass that can still reach the end in time, or
        _NO_ROOM; the leader's mass; and the largest mass that would stay if time were no limit.
    """
    cells = workspace.cells
    pool = workspace.pool
    zero = masses.zero(logs)

    # This frame's vectors go to one half of the pool, while the last frame's are in the other.
    offset = (t % 2) * pool.shape[1]
    pool_end = offset + pool.shape[1]

    leader = first
    leader_mass = zero
    unhurried_mass = zero
    for index in range(first, end):
        cell = cells[index]
        node = cell["node"]
        previous = cell["previous"]
        output = workspace.outputs[index - first]
        row = units.durations[trellis.units[node]]
        row_start = durations.first[row]
        row_length = durations.first[row + 1] - row_start

        if row_length == 0:
            # A geometric state is an HMM's state with a self-loop, and needs no vector.
            stayed = cells[previous]["staying"] if previous >= 0 else zero
            mass = masses.multiply(masses.add(cell["entry"], stayed, logs), output, logs)
            leaving = masses.scale(mass, durations.loop_leave[row], logs)
            staying = masses.scale(mass, durations.loop_stay[row], logs)
            cell["age"] = 0
        else:
            # Any other state's vector grows by one term a frame, up to its longest duration.
            old_offset = 0
            old_age = 0
            if previous >= 0:
                old_offset = cells[previous]["offset"]
                old_age = cells[previous]["age"]
            age = min(old_age + 1, row_length)
            if offset + age + LANES > pool_end:
                return _NO_ROOM, zero, zero

            cell["offset"] = offset
            cell["age"] = age
            entry = cell["entry"]
            if logs:
                leaving, staying = _shift_log_vector(
                    pool, old_offset, old_age, offset, age, entry, output, durations, row_start
                )
            else:
                leaving, staying = _shift_vector(
                    pool, old_offset, old_age, offset, age, entry, output, durations, row_start
                )
            offset += (age + LANES - 1) & -LANES  # Rounded up to whole SIMD vectors.

        # No mass stays where it would fall behind the band, or could not reach the end in time.
        if trellis.remaining[node] > next_max_remaining:
            staying = zero
        if frames_left > 1:
            unhurried_mass = max(unhurried_mass, staying)
        if trellis.remaining[node] >= frames_left:
            staying = zero

        cell["output"] = output
        cell["exit"] = leaving
        cell["staying"] = staying
        if max(leaving, staying) > leader_mass:
            leader = index
            leader_mass = max(leaving, staying)
    return leader, leader_mass, unhurried_mass


@subroutine
def _shift_vector(
    pool: np.ndarray,
    old_offset: int,
    old_age: int,
    offset: int,
    age: int,
    entry: float,
    output: float,
    durations: DurationArrays,
    row_start: int,
) -> tuple[float, float]:
    """Write a state's vector for this frame to `offset` in the pool, from that at `old_offset`.

        v_t(j, 1) = e_t(j) · b_j(o_t)
        v_t(j, d) = v_(t−1)(j, d − 1) · b_j(o_t)

    Returns:
        The mass that leaves, Σ_d v_t(j, d) · p_j(d), and the mass that stays,
        Σ_d v_t(j, d) · Σ_(k > d) p_j(k).
    """
    zeros = simd.splat(0.0, LANES)
    carried = simd.splat(entry, LANES)  # Its last lane is shifted into the next SIMD vector.
    leaving = zeros
    staying = zeros
    for d in range(0, age, LANES):
        old_terms = simd.load(pool, old_offset + d, LANES) if d < old_age else zeros
        terms = simd.shift_in(carried, old_terms) * output
        # Terms past the longest duration take no part in the rescaling, so they could overflow.
        terms = simd.where(terms > _TINY, simd.minimum(terms, 1 / _TINY), 0.0)
        simd.store(pool, offset + d, terms)

        leaving = leaving + terms * simd.load(durations.leave, row_start + d, LANES)
        staying = staying + terms * simd.load(durations.stay, row_start + d, LANES)
        carried = old_terms
    return simd.reduce_sum(leaving), simd.reduce_sum(staying)


@subroutine
def _shift_log_vector(
    pool: np.ndarray,
    old_offset: int,
    old_age: int,
    offset: int,
    age: int,
    entry: float,
    output: float,
    durations: DurationArrays,
    row_start: int,
) -> tuple[float, float]:
    """Do what `_shift_vector` does, for masses that are logarithms."""
    impossible = simd.splat(-np.inf, LANES)
    carried = simd.splat(entry, LANES)
    for d in range(0, age, LANES):
        old_terms = simd.load(pool, old_offset + d, LANES) if d < old_age else impossible
        simd.store(pool, offset + d, simd.shift_in(carried, old_terms) + output)
        carried = old_terms

    leaving = _log_dot(pool, offset, durations.log_leave, row_start, age)
    staying = _log_dot(pool, offset, durations.log_stay, row_start, age)
    return leaving, staying


@subroutine
def _log_dot(a: np.ndarray, a_start: int, b: np.ndarray, b_start: int, count: int) -> float:
    """Return log Σ_d exp(a[a_start + d] + b[b_start + d]), with `count` rounded up to LANES."""
    # Find the largest term.
    peaks = simd.splat(-np.inf, LANES)
    for d in range(0, count, LANES):
        terms = simd.load(a, a_start + d, LANES) + simd.load(b, b_start + d, LANES)
        peaks = simd.maximum(peaks, terms)
    peak = simd.reduce_max(peaks)
    if peak == -np.inf:
        return peak

    # Sum the terms relative to it.
    sums = simd.splat(0.0, LANES)
    for d in range(0, count, LANES):
        terms = simd.load(a, a_start + d, LANES) + simd.load(b, b_start + d, LANES)
        sums = sums + simd.exp(terms - peak, _LOWEST_LOG)
    return peak + np.log(simd.reduce_sum(sums))
