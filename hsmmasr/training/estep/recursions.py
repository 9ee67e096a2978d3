"""The kernel of the generalized forward-backward algorithm.

With entry_t(j) the probability of the frames before t and of entering state j at t, and b the output density:

    exit_t(j)    = Σ_d entry_(t−d+1)(j) · p_j(d) · Π_(s = t−d+1 .. t) b_j(s)
    entry_t+1(j) = Σ_i exit_t(i) · a_ij

Masses are float64 probabilities, rescaled at each frame, as long as all that is within the beam fits their range.
Otherwise the utterance is done with `logs`: masses are then logarithms, which is slower but cannot underflow.
"""

from __future__ import annotations

import numpy as np

from ...acoustic.gaussians import GaussianBank
from ...kernels.jit import kernel, subroutine
from ..data.trellis import Trellis
from . import pruning
from .arrays import DONE, NEED_LOGS, NEED_OUTPUT, NO_LIMIT, Output, Tables, Units, Workspace
from .backward import backward
from .forward import forward


@kernel
def run_utterances(
    features: np.ndarray, trellis: Trellis, chosen: np.ndarray, bank: GaussianBank, units: Units, tables: Tables,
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
        status, total, hurried = forward(
            features, trellis, utterance, bank, units, tables, beta, beam, logs, work
        )
        if status == NEED_LOGS:
            logs = True
            continue
        if status != DONE:
            return status
        if total == -np.inf and _open_band(trellis, utterance, work.band):
            continue
        margin, out.needs[number] = 0.0, np.nan
        if total > -np.inf:
            frames = trellis.first_frame[utterance + 1] - trellis.first_frame[utterance]
            if written + min(work.first_cell[frames], frames / max(floor, 1e-9)) > len(
                out.occupancies
            ):
                return NEED_OUTPUT
            margin = backward(trellis, utterance, units, tables, floor, logs, work, out)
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
