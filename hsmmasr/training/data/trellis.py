"""The state graphs of a batch of utterances, as flat arrays for the forward-backward kernel."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...graph.transcript import PLAIN, TranscriptGraph

# The number of kinds of edge in a transcript's graph: PLAIN, PAUSE and NO_PAUSE.
EDGE_KINDS = 3


class Trellis(NamedTuple):
    """The state graphs of several utterances, end to end.

    A node is one HSMM state in one transcript. Each utterance's first node is its start node, which
    takes no frames: its edges hold the initial probabilities. Edges may form cycles.

    Attributes:
        first_frame: (utterances + 1,). Utterance u has the frames from first_frame[u] to
            first_frame[u + 1].
        first_node: (utterances + 1,), the same for its nodes.
        units: (nodes,), which state of which context each node is. Unit k is state k % states of
            context k // states.
        final: (nodes,), the probability that the utterance ends after the node.
        remaining: (nodes,), the fewest frames from entering the node to the utterance's end.
        first_edge: (nodes + 1,). The edges from first_edge[j] to first_edge[j + 1] leave node j.
        targets: (edges,), the node that each edge enters.
        probabilities: (edges,), each edge's probability.
    """

    first_frame: np.ndarray
    first_node: np.ndarray
    units: np.ndarray
    final: np.ndarray
    remaining: np.ndarray
    first_edge: np.ndarray
    targets: np.ndarray
    probabilities: np.ndarray


def context_keys(contexts: np.ndarray) -> np.ndarray:
    """Pack contexts of shape (n, 4) into one sortable int64 each."""
    return np.ascontiguousarray(contexts, np.int16).view(np.int64).reshape(-1)


def contexts_of_keys(keys: np.ndarray) -> np.ndarray:
    """Unpack the result of `context_keys` into contexts of shape (n, 4)."""
    return keys.view(np.int16).reshape(-1, 4).astype(np.int32)


def build_trellis(
    graphs: Sequence[TranscriptGraph], frames: Sequence[int], states: int
) -> tuple[Trellis, np.ndarray, np.ndarray]:
    """Expand each phone of the transcripts' graphs into a chain of states.

    Args:
        graphs: Each utterance's graph of phones.
        frames: Each utterance's number of frames.
        states: The number of states in a phone.

    Returns:
        The trellis; the kind of each edge, of shape (edges,); and the distinct contexts that the
        trellis's units refer to, of shape (contexts, 4).
    """
    # Number the phones' states, leaving a gap for each utterance's start node.
    phone_counts = np.array([len(graph.words) for graph in graphs])
    first_phone = np.append(0, np.cumsum(phone_counts))
    first_node = first_phone * states + np.arange(len(graphs) + 1)
    node_count = first_node[-1]
    utterance_of_phone = np.repeat(np.arange(len(graphs)), phone_counts)
    phone_nodes = np.arange(first_phone[-1] * states).reshape(-1, states)
    phone_nodes += utterance_of_phone[:, None] + 1

    all_contexts = np.vstack([graph.contexts for graph in graphs])
    keys, context_of_phone = np.unique(context_keys(all_contexts), return_inverse=True)
    units = np.zeros(node_count, np.int32)
    units[phone_nodes] = context_of_phone[:, None] * states + np.arange(states)

    remaining_phones = np.concatenate([graph.remaining for graph in graphs])
    remaining = np.zeros(node_count, np.int32)
    remaining[phone_nodes] = remaining_phones[:, None] * states - np.arange(states)

    final_phones = np.concatenate([graph.finals + first_phone[u] for u, graph in enumerate(graphs)])
    final = np.zeros(node_count)
    final[phone_nodes[final_phones, -1]] = 1

    # A graph's edge leads from the last state of one phone to the first state of another. The
    # source START is phone −1, so it falls on the start node.
    source_phones, target_phones, outer_kinds = np.vstack([graph.edges for graph in graphs]).T
    start_nodes = np.repeat(first_node[:-1], [len(graph.edges) for graph in graphs])
    outer_sources = start_nodes + (source_phones + 1) * states
    outer_targets = start_nodes + 1 + target_phones * states
    outer_probabilities = np.concatenate([graph.probabilities for graph in graphs])

    # Within a phone, each state but the last leads to the next.
    inner_sources = phone_nodes[:, :-1].reshape(-1)
    sources = np.append(outer_sources, inner_sources)
    targets = np.append(outer_targets, inner_sources + 1)
    probabilities = np.append(outer_probabilities, np.ones(len(inner_sources)))
    kinds = np.append(outer_kinds, np.full(len(inner_sources), PLAIN))

    by_source = np.argsort(sources, kind="stable")
    first_edge = np.searchsorted(sources[by_source], np.arange(node_count + 1))
    trellis = Trellis(
        first_frame=np.append(0, np.cumsum(frames)).astype(np.int32),
        first_node=first_node.astype(np.int32),
        units=units,
        final=final,
        remaining=remaining,
        first_edge=first_edge.astype(np.int32),
        targets=targets[by_source].astype(np.int32),
        probabilities=probabilities[by_source],
    )
    return trellis, kinds[by_source].astype(np.int8), contexts_of_keys(keys)
