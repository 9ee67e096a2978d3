"""The graph for aligning one transcript. It is training's graph, with ways around the transcript's mistakes.

Between any two words the path may pass through a *filler*, for speech that the text lacks, or skip the next word,
for text that was not spoken. Both come at a price, and both leave and rejoin it where a pause could.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..lexicon.phones import NOISE, SILENCE, SINGLE
from .graph import Graph
from .labels import StateLabels, label_states
from .transcript import START, TranscriptGraph, pause_weights
from .transducer import EPSILON, Transducer, arc_rows

_REPEAT_COST = 5.0


@dataclass(frozen=True)
class Detours:
    """Costs in log likelihood."""

    filler: float
    skip: float


def alignment_graph(
    model: AcousticModel, transcript: TranscriptGraph, detours: Detours | None
) -> Graph:
    """A phone's first arc has the output node + 1. A filler's has none. Noise is scored by the filler column."""
    nodes, states = len(transcript.words), model.states
    labels, chains = label_states(
        model, np.vstack([transcript.contexts, [(SILENCE, SILENCE, SILENCE, SINGLE)]])
    )
    # The filler is noise with the durations of a pause, which leaves those of noise to the unknown words.
    filler_labels = labels.table[chains[-1]]
    filler_labels["phone"], chains[-1] = NOISE, len(labels.table) + np.arange(states)
    labels = StateLabels(np.append(labels.table, filler_labels), labels.senones)
    labels.table["senone"][labels.table["phone"] == NOISE] = len(labels.senones)
    # State 0 is the start, and after[k, s] follows state s of node k.
    after = 1 + np.arange(nodes * states).reshape(nodes, states)
    pauses = np.flatnonzero(transcript.words < 0)
    sources, targets, kinds = transcript.edges.T
    origins = np.where(sources == START, 0, after[sources, -1])
    costs = -np.log(transcript.probabilities * pause_weights(model.pause_probability)[kinds])
    direct = transcript.words[targets] >= 0
    # Each pause gets a state before it, where the detours meet.
    hubs = 1 + after.size + np.arange(len(pauses))
    rows = [
        arc_rows(
            origins[direct],
            after[targets[direct], 0],
            chains[targets[direct], 0],
            targets[direct] + 1,
            costs[direct],
        ),
        arc_rows(
            origins[~direct],
            hubs[np.searchsorted(pauses, targets[~direct])],
            EPSILON,
            EPSILON,
            costs[~direct],
        ),
        arc_rows(hubs, after[pauses, 0], chains[pauses, 0], pauses + 1, 0),
        # A long pause holds breaths and clicks in any order, so it may start over.
        arc_rows(after[pauses, -1], after[pauses, 0], chains[pauses, 0], pauses + 1, _REPEAT_COST),
        arc_rows(after[:, :-1], after[:, 1:], chains[:-1, 1:], EPSILON, 0),
    ]
    if detours:
        ends = after[pauses, -1]
        inner = hubs[-1] + 1 + np.arange(len(pauses) * (states - 1)).reshape(len(pauses), -1)
        filler = np.column_stack([ends, inner, hubs])
        rows += [
            arc_rows(
                filler[:, :-1],
                filler[:, 1:],
                chains[-1],
                EPSILON,
                detours.filler * (np.arange(states) == 0),
            ),
            arc_rows(hubs, ends, EPSILON, EPSILON, detours.filler / 2),
            arc_rows(ends[:-1], hubs[1:], EPSILON, EPSILON, detours.skip),
            arc_rows(ends[:-1], ends[1:], EPSILON, EPSILON, detours.skip),
        ]
    finals = dict.fromkeys(after[transcript.finals, -1].tolist(), 0.0)
    return Graph.from_transducer(Transducer.from_rows(np.vstack(rows), finals), labels, (), "")
