"""Posteriors and best paths for a table of scores, by the recognizer's forward-backward and search kernels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..acoustic.durations import DurationTable
from ..acoustic.gaussians import DENSITY, Bank
from ..config.settings import SearchSettings
from ..errors import HsmmasrError
from ..graph.graph import Graph
from ..graph.labels import LABEL, StateLabels
from ..graph.transducer import Transducer, arc_rows
from ..search.result import states_of
from ..search.search import Search, weigh_graph
from ..training.data.trellis import Trellis
from ..training.estep.forward_backward import forward_backward, make_tables
from ..training.estep.recursions import Units

_IMPOSSIBLE = -1e20
_POSTERIOR_FLOOR = 1e-9


@dataclass(frozen=True)
class Chain:
    """initial and final: (N,); transitions: (N, N), taken when a state's duration ends."""

    initial: np.ndarray
    transitions: np.ndarray
    final: np.ndarray
    durations: DurationTable


@dataclass(frozen=True)
class Expected:
    """occupancy: (T, N). The others are summed over the sequences, except for one log likelihood each."""

    log_likelihoods: np.ndarray
    occupancy: np.ndarray
    initial: np.ndarray
    transitions: np.ndarray
    duration_moments: np.ndarray


def _relative(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kernels take float32, which is exact enough near each frame's best score."""
    peaks = np.maximum(scores.max(axis=1), _IMPOSSIBLE)
    return np.maximum(scores - peaks[:, None], _IMPOSSIBLE).astype(np.float32), peaks


def expectations(chain: Chain, scores: np.ndarray, lengths: np.ndarray) -> Expected:
    states, count = len(chain.initial), len(lengths)
    probabilities = np.vstack([chain.initial, chain.transitions])
    sources, targets = np.nonzero(probabilities)
    offsets, nodes = np.arange(count)[:, None] * (states + 1), count * (states + 1)
    trellis = Trellis(
        np.append(0, np.cumsum(lengths)).astype(np.int32),
        np.append(offsets, nodes).astype(np.int32),
        np.tile(np.append(0, np.arange(states)), count).astype(np.int32),
        np.tile(np.append(0.0, chain.final), count),
        np.ones(nodes, np.int32),
        np.searchsorted((offsets + sources).reshape(-1), np.arange(nodes + 1)).astype(np.int32),
        (offsets + 1 + targets).reshape(-1).astype(np.int32),
        np.tile(probabilities[sources, targets], count),
    )
    # A density without dimensions scores whatever its gate column holds.
    densities = np.zeros(states, DENSITY)
    densities["count"], densities["gate"], densities["weight"] = 1, np.arange(states), 1
    bank, numbers = Bank(densities, np.zeros(1, np.float32), np.zeros(1, np.float32)), np.arange(states, dtype=np.int32)
    relative, peaks = _relative(scores)
    units, tables = Units(numbers.reshape(-1, 1), numbers), make_tables(chain.durations)
    found = forward_backward(relative, trellis, bank, units, tables, floor=_POSTERIOR_FLOOR)
    occupancy, counts = np.zeros(scores.shape), np.zeros(probabilities.shape)
    occupancy[found.occupancies["frame"], trellis.units[found.occupancies["node"]]] = found.occupancies["weight"]
    counts[sources, targets] = found.edge_counts.reshape(count, -1).sum(axis=0)
    totals = found.log_likelihoods + np.add.reduceat(peaks, trellis.first_frame[:-1])
    return Expected(
        np.where(totals > _IMPOSSIBLE / 2, totals, -np.inf), occupancy, counts[0], counts[1:], found.duration_moments
    )


def best_states(chain: Chain, scores: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Viterbi. Graph state 0 is the start, and graph state j + 1 follows a stay in state j."""
    states, probabilities = len(chain.initial), np.vstack([chain.initial, chain.transitions])
    sources, targets = np.nonzero(probabilities)
    rows = arc_rows(sources, targets + 1, targets + 1, 0, -np.log(probabilities[sources, targets]))
    table = np.zeros(states + 1, LABEL)
    table["senone"][1:] = table["duration"][1:] = np.arange(states)
    transducer = Transducer.from_rows(rows, {int(state) + 1: 0.0 for state in np.flatnonzero(chain.final)})
    graph = Graph.from_transducer(transducer, StateLabels(table, np.zeros((states, 1), np.int32)), (), "")
    search, weighted, paths = Search(graph), weigh_graph(graph, chain.durations), []
    for number, own in enumerate(np.split(_relative(scores)[0], np.cumsum(lengths)[:-1])):
        search.start(weighted, SearchSettings(-_IMPOSSIBLE / 1e6, 10**8, 1.0, 1.0, 0.0))
        search.advance(np.pad(own, ((0, 0), (0, 1))))
        path = search.best_path()
        if not path.complete:
            raise HsmmasrError(f"sequence {number} is impossible under the model")
        visited = states_of(graph, path)
        paths.append(np.repeat(visited.labels["senone"], visited.ends - visited.starts))
    return np.concatenate(paths)
