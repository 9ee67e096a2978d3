"""The state graphs of a batch of utterances, as flat arrays for the forward-backward kernel."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...graph.transcript import PLAIN, TranscriptGraph


class Trellis(NamedTuple):
    """Utterance u has frames first_frame[u] to first_frame[u + 1] and nodes first_node[u] to first_node[u + 1].

    Its first node takes no frames: its edges are the initial probabilities. Node j's edges are first_edge[j] to
    first_edge[j + 1], and may form cycles. `units` says which state of which context a node is; `final` is the
    probability of ending after it; `remaining` is the fewest frames from entering it to the end.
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
    """Each context as one sortable number."""
    return np.ascontiguousarray(contexts, np.int16).view(np.int64).reshape(-1)


def contexts_of_keys(keys: np.ndarray) -> np.ndarray:
    return keys.view(np.int16).reshape(-1, 4).astype(np.int32)


def build_trellis(
    transcripts: Sequence[TranscriptGraph], frames: Sequence[int], states: int
) -> tuple[Trellis, np.ndarray, np.ndarray]:
    """The trellis, each edge's kind, and the contexts: unit k is state k % states of context k // states."""
    sizes = np.array([len(transcript.words) for transcript in transcripts])
    first_phone = np.append(0, np.cumsum(sizes))
    first_node = first_phone * states + np.arange(len(transcripts) + 1)
    keys, context_ids = np.unique(
        context_keys(np.vstack([each.contexts for each in transcripts])), return_inverse=True
    )
    # Node numbers of each phone's states, with a gap for each utterance's start node.
    nodes = (
        np.arange(first_phone[-1] * states).reshape(-1, states)
        + np.repeat(np.arange(len(sizes)), sizes)[:, None]
        + 1
    )
    units, remaining = np.zeros((2, first_node[-1]), np.int32)
    units[nodes] = context_ids[:, None] * states + np.arange(states)
    remaining[nodes] = np.concatenate([each.remaining for each in transcripts])[
        :, None
    ] * states - np.arange(states)
    final = np.zeros(first_node[-1])
    final[
        nodes[
            np.concatenate([each.finals + first_phone[u] for u, each in enumerate(transcripts)]), -1
        ]
    ] = 1

    edges = np.vstack([each.edges for each in transcripts])
    base = np.repeat(first_node[:-1], [len(each.edges) for each in transcripts])
    inner = nodes[:, :-1].reshape(-1)
    sources = np.append(base + (edges[:, 0] + 1) * states, inner)
    order = np.argsort(sources, kind="stable")
    targets = np.append(base + 1 + edges[:, 1] * states, inner + 1)[order]
    probabilities = np.concatenate(
        [*(each.probabilities for each in transcripts), np.ones(len(inner))]
    )[order]
    kinds = np.append(edges[:, 2], np.full(len(inner), PLAIN))[order]
    trellis = Trellis(
        np.append(0, np.cumsum(frames)).astype(np.int32),
        first_node.astype(np.int32),
        units,
        final,
        remaining,
        np.searchsorted(sources[order], np.arange(first_node[-1] + 1)).astype(np.int32),
        targets.astype(np.int32),
        probabilities,
    )
    return trellis, kinds.astype(np.int8), contexts_of_keys(keys)
