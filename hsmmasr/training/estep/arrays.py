"""The arrays that the forward-backward kernels read, work in and fill."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

LANES = 8
NO_LIMIT = 2**30
DONE, NEED_CELLS, NEED_POOL, NEED_OUTPUT, NEED_LOGS = range(5)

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
    backward: (
        np.ndarray
    )  # per node: posterior of entering it at the next frame ÷ its entry probability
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
