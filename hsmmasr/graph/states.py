"""H: the transducer from HSMM states to tied triphones.

The search uses the *factored* form, in which a state is one arc however long it lasts. The
*expanded* form of Oura et al. has an arc for each frame, and an exit for each duration. It serves
for export and for checking the search. For a state that may last 2 to 4 frames:

    factored                  expanded

    ○───── (b, p) ─────▶○     ○─b─▶○─b─▶○─b─▶○
                                   │    │    │
                                   b    b    b      each exit reads the state's last frame,
                                 p(2) p(3) p(4)     and costs −log p(d)
                                   └────┴────┴─▶○
"""

from __future__ import annotations

import numpy as np

from ..acoustic.durations import DurationTable
from .context import Triphones
from .labels import StateLabels
from .transducer import EPSILON, Transducer, arc_rows, self_loops

# H's start state, which is also its only final state. Every triphone leaves it and returns to it.
_HUB = 0
# An expanded geometric state has arcs for a first and a second frame. A self-loop does the rest.
_GEOMETRIC_FRAMES = 2


def state_transducer(triphones: Triphones) -> Transducer:
    """Return the factored H. On its input side, disambiguation symbols follow the state labels."""
    triphone_count, states_per_phone = triphones.chains.shape

    inner_states = 1 + np.arange(triphone_count * (states_per_phone - 1))
    paths = np.full((triphone_count, states_per_phone + 1), _HUB, np.int64)
    paths[:, 1:-1] = inner_states.reshape(triphone_count, -1)

    # The first arc of each path writes the triphone.
    outputs = np.full((triphone_count, states_per_phone), EPSILON, np.int64)
    outputs[:, 0] = 1 + np.arange(triphone_count)
    state_arcs = arc_rows(paths[:, :-1], paths[:, 1:], triphones.chains, outputs, 0)

    symbols = np.arange(triphones.symbol_count)
    symbol_loops = self_loops(
        np.array([_HUB]),
        inputs=len(triphones.labels.table) + symbols,
        outputs=triphone_count + 1 + symbols,
    )
    return Transducer.from_rows(np.vstack([state_arcs, symbol_loops]), {_HUB: 0.0})


def expand_durations(factored: Transducer, labels: StateLabels, table: DurationTable) -> Transducer:
    """Return a transducer with the same paths as a factored one, but with one arc for each frame.

    An arc becomes a chain with an exit, of cost −log p(d), at each duration d within its bounds. A
    geometric state gets a self-loop instead. The new input labels are the columns of the score
    matrix plus one, and labels that are not states become epsilon.
    """
    inputs = factored.arcs["input"]
    emits = (inputs > EPSILON) & (inputs < len(labels.table))

    silent = factored.arcs[~emits]
    silent_rows = arc_rows(
        factored.sources[~emits], silent["target"], EPSILON, silent["output"], silent["cost"]
    )
    frame_rows = _frame_rows(
        factored.sources[emits], factored.arcs[emits], labels, table, len(factored.finals)
    )

    final_states = np.flatnonzero(np.isfinite(factored.finals)).tolist()
    finals = {state: float(factored.finals[state]) for state in final_states}
    return Transducer.from_rows(np.vstack([silent_rows, *frame_rows]), finals, factored.start)


def _frame_rows(
    sources: np.ndarray,
    arcs: np.ndarray,
    labels: StateLabels,
    table: DurationTable,
    next_state: int,
) -> list[np.ndarray]:
    """Expand emitting arcs into chains, all at once and a frame at a time.

    New states are numbered from `next_state` on.
    """
    targets = arcs["target"]
    inputs = labels.table["senone"][arcs["input"]] + 1
    outputs = arcs["output"]
    costs = arcs["cost"].astype(np.float64)
    duration_rows = labels.table["duration"][arcs["input"]]
    chain_lengths = _chain_lengths(table)[duration_rows]

    rows = []
    for duration in range(1, int(chain_lengths.max()) + 1):
        # This frame is the state's last.
        log_p = table.score(duration_rows, np.full(len(duration_rows), duration))
        exits = arc_rows(sources, targets, inputs, outputs, costs - log_p)
        rows.append(exits[np.isfinite(log_p)])

        if duration == _GEOMETRIC_FRAMES:
            loops = arc_rows(sources, sources, inputs, EPSILON, -table.log_stay[duration_rows])
            rows.append(loops[table.loops[duration_rows]])

        # Or more frames follow, and only such chains are carried on.
        longer = chain_lengths > duration
        targets = targets[longer]
        inputs = inputs[longer]
        duration_rows = duration_rows[longer]
        chain_lengths = chain_lengths[longer]

        new_states = next_state + np.arange(len(targets))
        next_state += len(new_states)
        rows.append(arc_rows(sources[longer], new_states, inputs, outputs[longer], costs[longer]))

        # The first frame has written the arc's word and paid its cost.
        sources = new_states
        outputs = np.full(len(new_states), EPSILON, np.int32)
        costs = np.zeros(len(new_states))
    return rows


def _chain_lengths(table: DurationTable) -> np.ndarray:
    """Return, for each row of the table, the number of frames in its expanded chain."""
    durations = np.arange(1, table.log_p.shape[1] + 1)
    longest = np.where(np.isfinite(table.log_p), durations, 0).max(axis=1)
    return np.where(table.loops, _GEOMETRIC_FRAMES, longest)
