"""The E-step: state and duration posteriors for a batch of utterances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...acoustic.durations import DurationTable
from ...acoustic.gaussians import TILE_FRAMES, GaussianBank
from ...acoustic.statistics import OCCUPANCY, POSTERIOR_FLOOR, sum_rows
from ...distributions.duration_family import MOMENTS, moments_of
from ...kernels.memory import paged_zeros
from ...kernels.simd import aligned_empty
from ..data.trellis import Trellis
from .arrays import (
    CELL,
    DONE,
    LANES,
    NEED_OUTPUT,
    NEED_POOL,
    NO_LIMIT,
    Output,
    Tables,
    Units,
    Workspace,
)
from .pruning import CUTOFF, WIDENING
from .recursions import run_utterances

# About 1 GB. An utterance that needs more is given up as too long.
_MAX_CELLS = 2**24
_MOST_WIDENINGS = 10


@dataclass(frozen=True)
class Posteriors:
    """log_likelihoods: one for each chosen utterance, -inf where no path fits or where it is `too_long` for memory.
    occupancies: (frame, node, weight) records; within an utterance, frames run backwards.
    duration_moments: (units, MOMENTS); geometric states fill only the count and the sum.
    edge_counts: the expected use of each edge of the trellis.
    beams: the beam that each utterance ended with.
    """

    log_likelihoods: np.ndarray
    occupancies: np.ndarray
    duration_moments: np.ndarray
    edge_counts: np.ndarray
    too_long: np.ndarray
    beams: np.ndarray


def make_tables(table: DurationTable) -> Tables:
    log_p, used, first = table.ragged(LANES)
    log_stay = np.full_like(log_p, -np.inf)
    log_stay[:, :-1] = np.logaddexp.accumulate(log_p[:, :0:-1], axis=1)[:, ::-1]
    moments = moments_of(np.arange(1.0, log_p.shape[1] + 1))
    leave, stay, loops = (
        log_p[used],
        log_stay[used],
        (np.exp(table.log_stay), np.exp(table.log_leave)),
    )
    return Tables(first, np.exp(leave), np.exp(stay), *loops, moments, leave, stay)


def forward_backward(
    features: np.ndarray,
    trellis: Trellis,
    bank: GaussianBank,
    units: Units,
    tables: Tables,
    *,
    chosen: np.ndarray | None = None,
    beta: float = 1.0,
    beam: float = np.inf,
    floor: float = POSTERIOR_FLOOR,
    band: np.ndarray | None = None,
) -> Posteriors:
    """`beta` tempers the output scores; the caller tempers `tables` and the trellis. `beam` applies after it, and
    is the narrowest: see `pruning`, and `bands`.
    """
    lengths = np.diff(trellis.first_frame)
    chosen = np.arange(len(lengths)) if chosen is None else chosen
    work = Workspace(
        paged_zeros((min(64 * int(lengths.max()) + 1, _MAX_CELLS),), CELL),
        np.empty(lengths.max() + 1, np.int64),
        np.zeros(lengths.max() + 1, CUTOFF),
        np.tile(np.array([0, NO_LIMIT], np.int32), (len(features), 1))
        if band is None
        else band.copy(),
        np.zeros(len(trellis.units), np.int64),
        np.zeros(len(trellis.units)),
        aligned_empty(2, 2**14, np.float64),
        np.zeros(2**11),
        aligned_empty(features.shape[1], TILE_FRAMES),
        aligned_empty(len(bank.densities), TILE_FRAMES),
        np.empty(len(bank.densities), np.int32),
    )
    out = Output(
        np.full(len(chosen), -np.inf),
        paged_zeros((8 * len(features) + len(work.cells),), OCCUPANCY),
        np.zeros((len(trellis.units), MOMENTS)),
        np.zeros(len(trellis.targets)),
        np.zeros(2, np.int64),
        np.full(len(chosen), float(beam)),
        np.full(len(chosen), np.nan),
    )
    widest, too_long = out.beams * WIDENING**_MOST_WIDENINGS, np.zeros(len(chosen), bool)
    inputs = (
        features,
        trellis,
        chosen.astype(np.int64),
        bank,
        units,
        tables,
        float(beta),
        widest,
        float(floor),
    )
    while (status := run_utterances(*inputs, work, out)) != DONE:
        if status == NEED_POOL:
            work = work._replace(
                pool=aligned_empty(2, 4 * work.pool.shape[1], np.float64),
                outputs=np.zeros(4 * len(work.outputs)),
            )
        elif status == NEED_OUTPUT:
            larger = paged_zeros((2 * len(out.occupancies) + len(work.cells),), OCCUPANCY)
            larger[: out.progress[1]] = out.occupancies[: out.progress[1]]
            out = out._replace(occupancies=larger)
        elif len(work.cells) < _MAX_CELLS:
            work = work._replace(cells=paged_zeros((min(4 * len(work.cells), _MAX_CELLS),), CELL))
        else:
            number = out.progress[0]
            too_long[number], out.needs[number] = True, np.nan
            if out.beams[number] > beam:  # settle for a narrower beam
                widest[number] = out.beams[number] = max(out.beams[number] / WIDENING, beam)
            else:
                out.progress[0] += 1
    return Posteriors(
        out.log_likelihoods,
        out.occupancies[: out.progress[1]],
        sum_rows(out.duration_moments, trellis.units, len(units.durations)),
        out.edge_counts,
        too_long & np.isinf(out.log_likelihoods),
        out.beams,
    )
