"""H: states to tied triphones.

The search uses the factored form, with one arc for a state however long it lasts. The expanded form of Oura et
al., with an arc for each frame of each duration, is for export and for checking the search.
"""

from __future__ import annotations

import numpy as np

from ..acoustic.durations import DurationTable
from .context import Triphones
from .labels import StateLabels
from .transducer import EPSILON, Transducer, arc_rows, self_loops


def state_transducer(triphones: Triphones) -> Transducer:
    """Factored H. Disambiguation symbols follow the state labels on its input side."""
    count, states = triphones.chains.shape
    path = np.zeros((count, states + 1), np.int64)
    path[:, 1:-1] = 1 + np.arange(count * (states - 1)).reshape(count, -1)
    outputs = np.zeros((count, states), np.int64)
    outputs[:, 0] = 1 + np.arange(count)
    symbols = np.arange(triphones.symbols)
    rows = [
        arc_rows(path[:, :-1], path[:, 1:], triphones.chains, outputs, 0),
        self_loops(np.array([0]), len(triphones.labels.table) + symbols, count + 1 + symbols),
    ]
    return Transducer.from_rows(np.vstack(rows), {0: 0.0})


def expand_durations(factored: Transducer, labels: StateLabels, table: DurationTable) -> Transducer:
    """The same paths with one arc a frame, whose input is the column of the score matrix plus one.

    An arc becomes a chain with an exit, costing −log p(d), at each duration within bounds. A geometric state
    becomes a self-loop. Input labels that are not states become epsilon.
    """
    arcs, sources = factored.arcs, factored.sources
    emits = (arcs["input"] > 0) & (arcs["input"] < len(labels.table))
    silent = arcs[~emits]
    rows = [arc_rows(sources[~emits], silent["target"], EPSILON, silent["output"], silent["cost"])]
    arcs, sources = arcs[emits], sources[emits]
    column, duration = (
        labels.table["senone"][arcs["input"]] + 1,
        labels.table["duration"][arcs["input"]],
    )
    loops = table.loops[duration]
    longest = (np.isfinite(table.log_p) * np.arange(1, table.log_p.shape[1] + 1)).max(axis=1)[
        duration
    ]
    longest[loops] = 2
    outputs, costs, states = arcs["output"], arcs["cost"].astype(np.float64), len(factored.finals)
    live = np.arange(len(arcs))
    for d in range(1, int(longest.max()) + 1):
        log_p = table.score(duration[live], np.full(len(live), d))
        leaving = arc_rows(sources, arcs["target"][live], column[live], outputs, costs - log_p)
        rows.append(leaving[np.isfinite(log_p)])
        if d == 2:
            looping = arc_rows(
                sources, sources, column[live], EPSILON, -table.log_stay[duration[live]]
            )
            rows.append(looping[loops[live]])
        longer = longest[live] > d
        fresh = states + np.arange(longer.sum())
        rows.append(
            arc_rows(sources[longer], fresh, column[live][longer], outputs[longer], costs[longer])
        )
        live, sources, states = live[longer], fresh, states + len(fresh)
        outputs, costs = np.zeros(len(live), np.int32), np.zeros(len(live))
    finals = {
        int(state): float(factored.finals[state])
        for state in np.flatnonzero(np.isfinite(factored.finals))
    }
    return Transducer.from_rows(np.vstack(rows), finals, factored.start)
