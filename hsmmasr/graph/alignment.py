"""The graph for aligning one transcript: training's graph, with detours around its mistakes.

Between any two words the path may pass through *filler* states, which fit any sound, for speech
that the text lacks. It may also skip the next word, for text that was not spoken. Both detours have
a cost, and both leave and rejoin the transcript where a pause could stand.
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

# A long pause holds breaths and clicks in any order, so a pause may start over at this cost.
_REPEAT_PAUSE_COST = 5.0


@dataclass(frozen=True)
class DetourCosts:
    """The costs, in units of log likelihood, of passing through a filler and of skipping a word."""

    filler: float
    skip: float


def alignment_graph(
    model: AcousticModel, transcript: TranscriptGraph, detours: DetourCosts | None
) -> Graph:
    """Return the graph that aligns a transcript, strictly if `detours` is None.

    The first arc of the transcript's node k writes k + 1, and a filler's arcs write nothing. Noise
    and fillers read one more column of the score matrix, after those of the senones.
    """
    labels, chains, filler_chain = _label_nodes(model, transcript)

    # Graph state 0 is the start, and after[k, s] follows HSMM state s of node k. Each pause also
    # gets a state before it, its *hub*, where the detours meet.
    after = 1 + np.arange(chains.size).reshape(chains.shape)
    pauses = np.flatnonzero(transcript.words < 0)
    hubs = 1 + after.size + np.arange(len(pauses))
    pause_ends = after[pauses, -1]

    def entering_arcs(
        origins: np.ndarray, nodes: np.ndarray, costs: np.ndarray | float
    ) -> np.ndarray:
        """Return the rows of arcs that read the first HSMM state of each node."""
        return arc_rows(origins, after[nodes, 0], chains[nodes, 0], nodes + 1, costs)

    # An edge of the transcript leads either into a phone of a word or to the hub of a pause.
    sources, targets, kinds = transcript.edges.T
    origins = np.where(sources == START, 0, after[sources, -1])
    costs = -np.log(transcript.probabilities * pause_weights(model.pause_probability)[kinds])
    to_word = transcript.words[targets] >= 0
    to_pause = ~to_word
    target_hubs = hubs[np.searchsorted(pauses, targets[to_pause])]

    rows = [
        entering_arcs(origins[to_word], targets[to_word], costs[to_word]),
        arc_rows(origins[to_pause], target_hubs, EPSILON, EPSILON, costs[to_pause]),
        entering_arcs(hubs, pauses, 0),
        entering_arcs(pause_ends, pauses, _REPEAT_PAUSE_COST),
        # These are the later HSMM states of every node.
        arc_rows(after[:, :-1], after[:, 1:], chains[:, 1:], EPSILON, 0),
    ]
    if detours is not None:
        rows += _detour_rows(hubs, pause_ends, filler_chain, detours)

    finals = dict.fromkeys(after[transcript.finals, -1].tolist(), 0.0)
    transducer = Transducer.from_rows(np.vstack(rows), finals)
    return Graph.from_transducer(transducer, labels, words=(), digest="")


def _label_nodes(
    model: AcousticModel, transcript: TranscriptGraph
) -> tuple[StateLabels, np.ndarray, np.ndarray]:
    """Return the state labels, each node's chain of them as (nodes, states), and the filler's."""
    pause_context = (SILENCE, SILENCE, SILENCE, SINGLE)
    labels, chains = label_states(model, np.vstack([transcript.contexts, [pause_context]]))

    # The filler is labelled as noise, but has the durations of a pause. The noise phone's own
    # durations serve only for unknown words.
    filler_labels = labels.table[chains[-1]]
    filler_labels["phone"] = NOISE
    filler_chain = len(labels.table) + np.arange(model.states)

    table = np.append(labels.table, filler_labels)
    filler_column = len(labels.senones)
    table["senone"][table["phone"] == NOISE] = filler_column
    return StateLabels(table, labels.senones), chains[:-1], filler_chain


def _detour_rows(
    hubs: np.ndarray, pause_ends: np.ndarray, filler_chain: np.ndarray, costs: DetourCosts
) -> list[np.ndarray]:
    """Return the arcs of fillers and skips, given the states before and after each pause."""
    inner_count = len(hubs) * (len(filler_chain) - 1)
    inner_states = hubs[-1] + 1 + np.arange(inner_count).reshape(len(hubs), -1)
    filler_paths = np.column_stack([pause_ends, inner_states, hubs])
    filler_costs = np.zeros(len(filler_chain))
    filler_costs[0] = costs.filler

    return [
        # A filler leads from the end of a pause back to its hub.
        arc_rows(filler_paths[:, :-1], filler_paths[:, 1:], filler_chain, EPSILON, filler_costs),
        # The pause itself may be passed over, so that a filler can adjoin a word.
        arc_rows(hubs, pause_ends, EPSILON, EPSILON, costs.filler / 2),
        # Skipping a word leads to the start or to the end of the pause after it.
        arc_rows(pause_ends[:-1], hubs[1:], EPSILON, EPSILON, costs.skip),
        arc_rows(pause_ends[:-1], pause_ends[1:], EPSILON, EPSILON, costs.skip),
    ]
