"""The arcs of a back-off n-gram model."""

from __future__ import annotations

import numpy as np

from ..lm.automaton import NgramAutomaton
from ..lm.trie import END_LABEL
from .transducer import EPSILON, arc_rows

# A model this small gets an arc for every word after every history, and so needs no back-off arcs.
_MAX_EXPANDED_ARCS = 5000


def ngram_rows(model: NgramAutomaton, backoff: int) -> tuple[np.ndarray, dict[int, float]]:
    """The arcs and the final costs. Each state but the first has an arc that reads `backoff`."""
    states, words = np.arange(len(model.backoff_targets)), model.labels[: model.first[1]]
    if len(states) * (len(words) - 1) <= _MAX_EXPANDED_ARCS:
        sources, labels = np.repeat(states, len(words)), np.tile(words, len(states))
        (targets, costs), states = model.follow(sources, labels), states[:1]
    else:
        sources, labels, targets, costs = (
            np.repeat(states, np.diff(model.first)),
            model.labels,
            model.targets,
            model.costs,
        )
    ending = (labels == END_LABEL) & np.isfinite(costs)
    rows = np.vstack(
        [
            arc_rows(sources, targets, labels, labels, costs)[labels != END_LABEL],
            arc_rows(
                states, model.backoff_targets[states], backoff, EPSILON, model.backoff_costs[states]
            )[1:],
        ]
    )
    # Every path starts by passing the same back-offs, so their cost may as well be paid at the end.
    finals = dict(
        zip(sources[ending].tolist(), (costs[ending] + model.start_cost).tolist(), strict=True)
    )
    return rows[np.isfinite(rows[:, 4])], finals
