"""The generalized forward-backward algorithm: an HSMM's state and duration posteriors.

The notation is that of Oura, Zen, Nankaku, Lee and Tokuda, "A fully consistent hidden semi-Markov
model-based speech recognition system", 2008, section 2.1. The frames are o_1 .. o_T. State j has an
output density b_j(o) and a duration distribution p_j(d), and follows state i with the probability
a_ij. The states are the nodes of a transcript's `Trellis`.

The forward pass
----------------
α_t(j) is the probability of the first t frames, and of a segment of state j ending at frame t. It
is convenient to name the probability of entering j at frame t as well:

    e_t(j) = Σ_i α_(t−1)(i) · a_ij
    α_t(j) = Σ_d e_(t−d+1)(j) · p_j(d) · Π_(s = t−d+1 .. t) b_j(o_s)
    P(o)   = Σ_j α_T(j) · final(j)

α_0 is 1 at the start node. The product is never computed afresh. Each active state keeps a vector
over d, which a frame shifts by one place and multiplies by b_j(o_t):

    v_t(j, d) = e_(t−d+1)(j) · Π_(s = t−d+1 .. t) b_j(o_s)
    α_t(j)    = Σ_d v_t(j, d) · p_j(d)

A geometric state, such as a pause, is instead an HMM's state with a self-loop. It has no vector,
and can last any time. Each active state at each frame has a *cell*, which keeps e, b and α.

The backward pass
-----------------
β_t(i) is the probability of the frames after t, given that a segment of state i ends at t. With it
come the duration posterior χ, that state j lasts exactly from t0 to t1, and the occupancy γ:

    β_t(i)        = Σ_j a_ij · Σ_d p_j(d) · Π_(s = t+1 .. t+d) b_j(o_s) · β_(t+d)(j)
    χ_(t0, t1)(j) = e_t0(j) · p_j(t1 − t0 + 1) · Π_(s = t0 .. t1) b_j(o_s) · β_t1(j) / P(o)
    γ_t(j)        = Σ_(t0 ≤ t ≤ t1) χ_(t0, t1)(j)

γ weights the statistics of the output densities, and χ those of the durations. β itself is never
stored, since the same recursion can run on posteriors:

    onward_(t+1)(j)        = Σ_t1 χ_(t+1, t1)(j) / e_(t+1)(j)
    α_t(i) · β_t(i) / P(o) = α_t(i) · Σ_j a_ij · onward_(t+1)(j)

The second line is the posterior of leaving i at t. Dividing it among the durations d, in proportion
to their terms in α_t(i), gives χ. Segments without posterior mass are thus never visited.

Scaling
-------
The forward values, or *masses*, are float64 probabilities. Each frame's b are divided by the
largest of them and by the largest mass of the frame before, and the logarithms of those divisors
add up to log P(o). The divisors cancel in every posterior. If a mass within the beam would leave
float64's range, the utterance is done with `logs`: masses are then logarithms, which is slower but
cannot underflow. The `masses` module lets one kernel do both.

Pruning
-------
A state is dropped if its mass lies more than a beam below the frame's best, or if too few frames
are left to reach the end from it. The backward pass measures how near the posterior came to the
edge of the beam, and the utterance is done again with a wider one if that was close. See `pruning`.
A pass can also keep to a band around an earlier pass's posteriors. See `bands`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...acoustic.durations import DurationTable
from ...acoustic.gaussians import TILE_FRAMES, GaussianBank
from ...acoustic.statistics import OCCUPANCY, POSTERIOR_FLOOR, sum_rows
from ...distributions.duration_family import MOMENTS, moments_of
from ...kernels.jit import kernel, subroutine
from ...kernels.memory import aligned_empty, paged_zeros
from ..data.trellis import Trellis
from . import pruning
from .arrays import (
    CELL,
    DONE,
    LANES,
    NEED_LOGS,
    NEED_OCCUPANCIES,
    NEED_POOL,
    NO_LIMIT,
    OCCUPANCIES_WRITTEN,
    UTTERANCES_DONE,
    DurationArrays,
    ForwardBackwardWorkspace,
    PosteriorBuffers,
    TiedUnits,
)
from .backward import backward
from .forward import forward

# These take about 1 GB. An utterance that needs more is given up as too long.
_MAX_CELLS = 2**24
# An utterance's beam is widened at most this many times.
_MAX_WIDENINGS = 10

# The arrays' first sizes. They affect only the speed, since an array is enlarged when it is full.
_INITIAL_CELLS_PER_FRAME = 64
_INITIAL_OCCUPANCIES_PER_FRAME = 8
_INITIAL_POOL_SIZE = 2**14
_INITIAL_OUTPUTS_SIZE = 2**11
# A full array of the workspace grows by this factor.
_GROWTH = 4


@dataclass(frozen=True)
class Posteriors:
    """The result of the forward-backward pass over a batch of utterances.

    Attributes:
        log_likelihoods: (utterances,), log P(o). It is −inf where no path fits, and where the
            utterance is `too_long`.
        occupancies: Records of a frame t, a node j and the weight γ_t(j). Within an utterance, the
            frames run backwards.
        duration_moments: (units, MOMENTS), the duration statistics. Geometric states fill only the
            count and the sum.
        edge_counts: (edges,), the expected number of times that each edge of the trellis is taken.
        too_long: (utterances,), true where an utterance needed more memory than is allowed.
        beams: (utterances,), the beam that each utterance ended with.
    """

    log_likelihoods: np.ndarray
    occupancies: np.ndarray
    duration_moments: np.ndarray
    edge_counts: np.ndarray
    too_long: np.ndarray
    beams: np.ndarray


def duration_arrays(table: DurationTable) -> DurationArrays:
    """Lay a duration table out for the kernels."""
    log_p, in_use, first = table.ragged(LANES)

    # log Σ_(k > d) p(k), summed from the longest duration down.
    log_survival = np.full_like(log_p, -np.inf)
    log_survival[:, :-1] = np.logaddexp.accumulate(log_p[:, :0:-1], axis=1)[:, ::-1]

    log_leave = log_p[in_use]
    log_stay = log_survival[in_use]
    return DurationArrays(
        first=first,
        leave=np.exp(log_leave),
        stay=np.exp(log_stay),
        log_leave=log_leave,
        log_stay=log_stay,
        loop_stay=np.exp(table.log_stay),
        loop_leave=np.exp(table.log_leave),
        moments=moments_of(np.arange(1.0, log_p.shape[1] + 1)),
    )


def forward_backward(
    features: np.ndarray,
    trellis: Trellis,
    bank: GaussianBank,
    units: TiedUnits,
    durations: DurationArrays,
    *,
    utterances: np.ndarray | None = None,
    inverse_temperature: float = 1.0,
    beam: float = np.inf,
    floor: float = POSTERIOR_FLOOR,
    band: np.ndarray | None = None,
) -> Posteriors:
    """Compute the state and duration posteriors of a batch of utterances.

    Args:
        features: (frames, columns) float32, the frames of all the trellis's utterances.
        trellis: The utterances' state graphs.
        bank: The output densities.
        units: The densities and the duration row of each of the trellis's units.
        durations: The duration distributions, from `duration_arrays`.
        utterances: The indices of the utterances to align; by default, all.
        inverse_temperature: The factor on the log output densities, for annealing. The caller
            tempers `durations` and the trellis's probabilities.
        beam: The narrowest beam to try. It applies to the tempered scores.
        floor: Occupancies that are not above this are left out.
        band: (frames, 2), the part of the trellis to keep to, from `bands`.
    """
    if utterances is None:
        utterances = np.arange(len(trellis.first_frame) - 1)
    utterances = utterances.astype(np.int64)

    workspace = _new_workspace(features, trellis, bank, band)
    capacity = _INITIAL_OCCUPANCIES_PER_FRAME * len(features) + len(workspace.cells)
    buffers = _new_buffers(trellis, len(utterances), capacity, beam)
    max_beams = buffers.beams * pruning.WIDENING**_MAX_WIDENINGS
    out_of_memory = np.zeros(len(utterances), bool)

    # The kernel returns whenever an array is full, and then resumes with the same utterance.
    while True:
        status = _align_utterances(
            features,
            trellis,
            utterances,
            bank,
            units,
            durations,
            float(inverse_temperature),
            max_beams,
            float(floor),
            workspace,
            buffers,
        )
        if status == DONE:
            break

        if status == NEED_POOL:
            workspace = _with_larger_pool(workspace)
        elif status == NEED_OCCUPANCIES:
            buffers = _with_more_occupancies(buffers, len(workspace.cells))
        elif len(workspace.cells) < _MAX_CELLS:
            workspace = workspace._replace(cells=_new_cells(_GROWTH * len(workspace.cells)))
        else:
            out_of_memory[buffers.progress[UTTERANCES_DONE]] = True
            _narrow_or_give_up(buffers, max_beams, beam)

    return Posteriors(
        log_likelihoods=buffers.log_likelihoods,
        occupancies=buffers.occupancies[: buffers.progress[OCCUPANCIES_WRITTEN]],
        duration_moments=sum_rows(buffers.duration_moments, trellis.units, len(units.durations)),
        edge_counts=buffers.edge_counts,
        too_long=out_of_memory & np.isinf(buffers.log_likelihoods),
        beams=buffers.beams,
    )


@kernel
def _align_utterances(
    features: np.ndarray,
    trellis: Trellis,
    utterances: np.ndarray,
    bank: GaussianBank,
    units: TiedUnits,
    durations: DurationArrays,
    inverse_temperature: float,
    max_beams: np.ndarray,
    floor: float,
    workspace: ForwardBackwardWorkspace,
    buffers: PosteriorBuffers,
) -> int:
    """Align the utterances from `buffers.progress` on, until all are done or an array is full.

    The arguments are those of `forward_backward`. `max_beams` has the shape (utterances,), and
    holds the beam from which on an utterance is not tried again. Returns a status from `arrays`.
    """
    logs = False
    while buffers.progress[UTTERANCES_DONE] < len(utterances):
        number = buffers.progress[UTTERANCES_DONE]
        utterance = utterances[number]
        beam = buffers.beams[number]
        written = buffers.progress[OCCUPANCIES_WRITTEN]

        # 1. Run the forward pass. Repeat it in logarithms, or without the band, if need be.
        logs = logs or pruning.needs_logs(beam)
        status, log_likelihood, hurry_cost = forward(
            features,
            trellis,
            utterance,
            bank,
            units,
            durations,
            inverse_temperature,
            beam,
            logs,
            workspace,
        )
        if status == NEED_LOGS:
            logs = True
            continue
        if status != DONE:
            return status
        if log_likelihood == -np.inf and _remove_band(trellis, utterance, workspace.band):
            continue

        # 2. Run the backward pass, if any path fits.
        margin = 0.0
        buffers.log_needed_beams[number] = np.nan
        if log_likelihood > -np.inf:
            # There is at most one occupancy for each cell, and a frame has at most 1 / floor.
            frames = trellis.first_frame[utterance + 1] - trellis.first_frame[utterance]
            max_occupancies = min(workspace.first_cell[frames], frames / max(floor, 1e-9))
            if written + max_occupancies > len(buffers.occupancies):
                return NEED_OCCUPANCIES
            margin = backward(trellis, utterance, units, durations, floor, logs, workspace, buffers)
            buffers.log_needed_beams[number] = np.log(max(beam - margin, 1.0))

        # 3. Try a wider beam if a better path may have been pruned. Otherwise go on to the next
        # utterance, with at least the beam that suited those so far.
        usual = pruning.usual_beam(buffers.log_needed_beams, number + 1)
        if beam < max_beams[number] and pruning.may_have_lost_path(beam, margin, hurry_cost, usual):
            _discard_posteriors(trellis, utterance, written, buffers)
            buffers.beams[number] = pruning.WIDENING * beam
        else:
            buffers.log_likelihoods[number] = log_likelihood
            buffers.progress[UTTERANCES_DONE] += 1
            if number + 1 < len(utterances):
                buffers.beams[number + 1] = max(buffers.beams[number + 1], usual)
        logs = False
    return DONE


@subroutine
def _remove_band(trellis: Trellis, utterance: int, band: np.ndarray) -> bool:
    """Lift the band's limits from an utterance's frames, and return whether there were any."""
    first_frame = trellis.first_frame[utterance]
    had_band = band[first_frame, 1] < NO_LIMIT
    for frame in range(first_frame, trellis.first_frame[utterance + 1]):
        band[frame, 0] = 0
        band[frame, 1] = NO_LIMIT
    return had_band


@subroutine
def _discard_posteriors(
    trellis: Trellis, utterance: int, written_before: int, buffers: PosteriorBuffers
) -> None:
    """Take back what the backward pass over an utterance added to `buffers`."""
    buffers.progress[OCCUPANCIES_WRITTEN] = written_before
    for node in range(trellis.first_node[utterance], trellis.first_node[utterance + 1]):
        for moment in range(buffers.duration_moments.shape[1]):
            buffers.duration_moments[node, moment] = 0.0
        for edge in range(trellis.first_edge[node], trellis.first_edge[node + 1]):
            buffers.edge_counts[edge] = 0.0


def _narrow_or_give_up(buffers: PosteriorBuffers, max_beams: np.ndarray, min_beam: float) -> None:
    """Make the utterance that has run out of cells settle for a narrower beam, or else skip it."""
    number = buffers.progress[UTTERANCES_DONE]
    buffers.log_needed_beams[number] = np.nan
    if buffers.beams[number] > min_beam:
        narrower = max(buffers.beams[number] / pruning.WIDENING, min_beam)
        buffers.beams[number] = narrower
        max_beams[number] = narrower
    else:
        buffers.progress[UTTERANCES_DONE] += 1


def _new_workspace(
    features: np.ndarray, trellis: Trellis, bank: GaussianBank, band: np.ndarray | None
) -> ForwardBackwardWorkspace:
    longest = int(np.diff(trellis.first_frame).max())
    nodes = len(trellis.units)
    densities = len(bank.densities)
    if band is None:
        limits = np.tile(np.array([0, NO_LIMIT], np.int32), (len(features), 1))
    else:
        limits = band.copy()  # The kernel lifts the limits of an utterance that does not fit them.

    return ForwardBackwardWorkspace(
        cells=_new_cells(_INITIAL_CELLS_PER_FRAME * longest + 1),
        first_cell=np.empty(longest + 1, np.int64),
        cutoffs=np.zeros(longest + 1, pruning.CUTOFF),
        band=limits,
        cell_of_node=np.zeros(nodes, np.int64),
        onward=np.zeros(nodes),
        pool=aligned_empty(2, _INITIAL_POOL_SIZE, np.float64),
        outputs=np.zeros(_INITIAL_OUTPUTS_SIZE),
        tile=aligned_empty(features.shape[1], TILE_FRAMES),
        scores=aligned_empty(densities, TILE_FRAMES),
        scored_from=np.empty(densities, np.int32),
    )


def _new_cells(count: int) -> np.ndarray:
    return paged_zeros((min(count, _MAX_CELLS),), CELL)


def _new_buffers(
    trellis: Trellis, utterance_count: int, occupancy_capacity: int, beam: float
) -> PosteriorBuffers:
    return PosteriorBuffers(
        log_likelihoods=np.full(utterance_count, -np.inf),
        occupancies=paged_zeros((occupancy_capacity,), OCCUPANCY),
        duration_moments=np.zeros((len(trellis.units), MOMENTS)),
        edge_counts=np.zeros(len(trellis.targets)),
        progress=np.zeros(2, np.int64),
        beams=np.full(utterance_count, float(beam)),
        log_needed_beams=np.full(utterance_count, np.nan),
    )


def _with_larger_pool(workspace: ForwardBackwardWorkspace) -> ForwardBackwardWorkspace:
    return workspace._replace(
        pool=aligned_empty(2, _GROWTH * workspace.pool.shape[1], np.float64),
        outputs=np.zeros(_GROWTH * len(workspace.outputs)),
    )


def _with_more_occupancies(buffers: PosteriorBuffers, cell_count: int) -> PosteriorBuffers:
    """Return the buffers with enough room for the occupancies of `cell_count` more cells."""
    written = buffers.progress[OCCUPANCIES_WRITTEN]
    occupancies = paged_zeros((2 * len(buffers.occupancies) + cell_count,), OCCUPANCY)
    occupancies[:written] = buffers.occupancies[:written]
    return buffers._replace(occupancies=occupancies)
