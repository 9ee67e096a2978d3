"""The arrays that the forward-backward kernels read, work in and fill.

The symbols are those of the `forward_backward` module's docstring.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# The number of float64 values in one SIMD vector. Duration tables are padded to a multiple of it.
LANES = 8
# The upper bound of a band that excludes no state.
NO_LIMIT = 2**30
# The `previous` of a cell whose state was not active in the frame before.
NO_CELL = -1

# The status that a kernel returns. Kernels allocate nothing, so they ask their caller for room.
DONE = 0
NEED_CELLS = 1  # `ForwardBackwardWorkspace.cells` is full.
NEED_POOL = 2  # Its `pool` or its `outputs` are full.
NEED_OCCUPANCIES = 3  # `PosteriorBuffers.occupancies` is full.
NEED_LOGS = 4  # A mass within the beam would underflow, so the pass must use logarithms.

# The two counters in `PosteriorBuffers.progress`.
UTTERANCES_DONE = 0
OCCUPANCIES_WRITTEN = 1

# One active state j at one frame t.
CELL = np.dtype(
    [
        ("node", np.int32),  # j, a node of the trellis.
        ("previous", np.int32),  # The same state's cell at frame t − 1, or NO_CELL.
        ("offset", np.int32),  # Where the state's vector v_t(j, ·) starts in the pool.
        ("age", np.int32),  # The length of that vector. It is 0 for a geometric state.
        # The forward pass writes these four masses.
        ("entry", np.float64),  # e_t(j), for entering the state at this frame.
        ("output", np.float64),  # b_j(o_t), rescaled.
        ("exit", np.float64),  # α_t(j), for leaving the state after this frame.
        ("staying", np.float64),  # For staying in the state after this frame.
        # The backward pass writes these two posterior probabilities.
        ("occupancy", np.float64),  # γ_t(j), of being in the state at this frame.
        ("entry_posterior", np.float64),  # Of entering the state at this frame.
    ]
)


class TiedUnits(NamedTuple):
    """The tied distributions of each unit. A unit is one state of one phone in context.

    Attributes:
        senones: (units, streams), the unit's output density in each stream, as a bank's index.
        durations: (units,), the unit's row of the duration table.
    """

    senones: np.ndarray
    durations: np.ndarray


class DurationArrays(NamedTuple):
    """A duration table in the flat form that the kernels read.

    Attributes:
        first: (rows + 1,). Row r has the entries from first[r] to first[r + 1], and its entry for
            d frames is at first[r] + d − 1. A row without entries is geometric.
        leave: (entries,), p(d), the probability of lasting exactly d frames.
        stay: (entries,), Σ_(k > d) p(k), the probability of lasting longer.
        log_leave: (entries,), the logarithms of `leave`.
        log_stay: (entries,), the logarithms of `stay`.
        loop_stay: (rows,), the probability of a geometric row's self-loop.
        loop_leave: (rows,), the probability of its exit.
        moments: (longest duration, MOMENTS). Row d − 1 is what a segment of d frames adds to the
            duration statistics.
    """

    first: np.ndarray
    leave: np.ndarray
    stay: np.ndarray
    log_leave: np.ndarray
    log_stay: np.ndarray
    loop_stay: np.ndarray
    loop_leave: np.ndarray
    moments: np.ndarray


class ForwardBackwardWorkspace(NamedTuple):
    """The kernels' scratch space, which one utterance after another reuses.

    Attributes:
        cells: (capacity,) of CELL, frame after frame. Cell 0 is the start node's.
        first_cell: (longest utterance + 1,). Frame t has the cells from first_cell[t] to
            first_cell[t + 1].
        cutoffs: (longest utterance + 1,) of `pruning.CUTOFF`. Entry 0 prunes the start cell, and
            entry t + 1 prunes the cells of frame t.
        band: (frames of the batch, 2), the least and the most `remaining` that a state may have.
        cell_of_node: (nodes,), each node's latest cell. It may be stale, so check that cell.
        onward: (nodes,), for the backward pass: the posterior of entering the node at the next
            frame, divided by its entry mass there.
        pool: (2, capacity), the active states' vectors over d, for even and for odd frames.
        outputs: (capacity,), the output scores of one frame's cells.
        tile: (feature columns, TILE), the features of the frames that are being scored.
        scores: (densities, TILE), those frames' log densities, which are computed on demand.
        scored_from: (densities,), the first frame of the tile that a row of `scores` is for.
    """

    cells: np.ndarray
    first_cell: np.ndarray
    cutoffs: np.ndarray
    band: np.ndarray
    cell_of_node: np.ndarray
    onward: np.ndarray
    pool: np.ndarray
    outputs: np.ndarray
    tile: np.ndarray
    scores: np.ndarray
    scored_from: np.ndarray


class PosteriorBuffers(NamedTuple):
    """The kernels' results, and how far they have come with a batch of utterances.

    Attributes:
        log_likelihoods: (utterances,), log P(o), or −inf where no path fits.
        occupancies: (capacity,) records of a frame t, a node j and the weight γ_t(j).
        duration_moments: (nodes, MOMENTS), the statistics of each node's durations.
        edge_counts: (edges,), the expected number of times that each edge is taken.
        progress: (2,), the counters UTTERANCES_DONE and OCCUPANCIES_WRITTEN.
        beams: (utterances,), the beam that is being tried, or the one that proved wide enough.
        log_needed_beams: (utterances,), the log of the narrowest beam that would have held the
            utterance's posterior, or NaN where no path fits.
    """

    log_likelihoods: np.ndarray
    occupancies: np.ndarray
    duration_moments: np.ndarray
    edge_counts: np.ndarray
    progress: np.ndarray
    beams: np.ndarray
    log_needed_beams: np.ndarray
