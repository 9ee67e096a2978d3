"""From links through the graph to a lattice of words, with each kind of score kept apart.

The backward pass knows a link only by its arcs, and a node only by its frame and its graph state.
These two are packed into one integer, the node's *key*, by which separate sections can be joined.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...acoustic.durations import DurationTable
from ...graph.graph import Graph
from ...lexicon.phones import BEGIN, END, SILENCE, SINGLE
from ..path import GraphPath
from .lattice import LINK, STEP, WordLattice, concatenated_ranges, steps_of_links
from .paths import prune_lattice

# A node's key has its graph state in this many low bits, and its frame above them.
_STATE_BITS = 32


@dataclass(frozen=True)
class RawLinks:
    """Links that have no words, scores or numbered nodes yet.

    Attributes:
        sources: (links,) The key of the node at which each link starts.
        targets: (links,) The key of the node at which it ends.
        first: (links + 1,) Link k takes the steps from first[k] to first[k + 1].
        steps: (steps,) of STEP.
    """

    sources: np.ndarray
    targets: np.ndarray
    first: np.ndarray
    steps: np.ndarray

    def select(self, mask: np.ndarray) -> RawLinks:
        """Return the links for which `mask` is true."""
        step_indices = concatenated_ranges(self.first[:-1][mask], self.first[1:][mask])
        sizes = np.diff(self.first)[mask]
        return RawLinks(
            sources=self.sources[mask],
            targets=self.targets[mask],
            first=np.append(0, np.cumsum(sizes)),
            steps=self.steps[step_indices],
        )

    def node_pairs(self) -> list[tuple[int, int]]:
        """Return the keys of each link's source and target."""
        return list(zip(self.sources.tolist(), self.targets.tolist(), strict=True))


NO_LINKS = RawLinks(
    sources=np.zeros(0, np.int64),
    targets=np.zeros(0, np.int64),
    first=np.zeros(1, np.int64),
    steps=np.zeros(0, STEP),
)


def node_keys(frames: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Return the keys of nodes, which sort by time. Any node at frame 0 is the start, key 0."""
    return np.where(frames > 0, (frames.astype(np.int64) << _STATE_BITS) | states, 0)


def end_key(frame: int) -> int:
    """Return the key of the node in which all paths end: that of state 0 at the last frame."""
    return frame << _STATE_BITS


def key_frames(keys: np.ndarray) -> np.ndarray:
    """Return the frames of the nodes with these keys."""
    return keys >> _STATE_BITS


def links_of_path(graph: Graph, path: GraphPath) -> RawLinks:
    """Cut a path into links, wherever a word or a pause begins."""
    if not path.ends.any():
        return NO_LINKS

    steps = np.empty(len(path.arcs), STEP)
    steps["arc"] = path.arcs
    steps["start"] = np.append(0, path.ends[:-1])
    steps["end"] = path.ends
    steps["margin"] = path.margins

    arcs = graph.arcs[path.arcs]
    labels = graph.labels.table[arcs["input"]]
    starts_phone = (arcs["input"] > 0) & (labels["state"] == 0)
    starts_word = starts_phone & np.isin(labels["position"], (BEGIN, SINGLE))
    cuts = np.flatnonzero(starts_word & (steps["start"] > 0))

    inner_keys = node_keys(steps["start"][cuts], arcs["target"][cuts - 1])
    keys = np.concatenate([[0], inner_keys, [end_key(int(path.ends[-1]))]])
    first = np.concatenate([[0], cuts, [len(steps)]])
    return RawLinks(sources=keys[:-1], targets=keys[1:], first=first, steps=steps)


def join_sections(sections: Sequence[RawLinks], best_links: RawLinks) -> RawLinks:
    """Return the sections' links, and those of the best path between nodes that no link joins.

    Links that end after the best path does are dropped.
    """
    joined_pairs: set[tuple[int, int]] = set()
    for section in sections:
        joined_pairs.update(section.node_pairs())
    is_missing = np.array([pair not in joined_pairs for pair in best_links.node_pairs()], bool)

    parts = [*sections, best_links.select(is_missing)]
    sizes = np.concatenate([np.diff(part.first) for part in parts])
    links = RawLinks(
        sources=np.concatenate([part.sources for part in parts]),
        targets=np.concatenate([part.targets for part in parts]),
        first=np.append(0, np.cumsum(sizes)),
        steps=np.concatenate([part.steps for part in parts]),
    )
    return links.select(links.targets <= best_links.targets.max(initial=0))


def empty_lattice(graph: Graph, *, complete: bool = True) -> WordLattice:
    """Return a lattice with one node and no links."""
    return WordLattice(
        graph=graph,
        links=np.zeros(0, LINK),
        frames=np.zeros(1, np.int64),
        steps=np.zeros(0, STEP),
        complete=complete,
    )


def lattice_of_path(
    graph: Graph, path: GraphPath, durations: DurationTable, filler_sums: np.ndarray
) -> WordLattice:
    """Return the lattice that holds just one path. See `assemble_lattice` for the arguments."""
    links = links_of_path(graph, path)
    return assemble_lattice(graph, links, durations, filler_sums, complete=path.complete)


def assemble_lattice(
    graph: Graph,
    raw: RawLinks,
    durations: DurationTable,
    filler_sums: np.ndarray,
    *,
    complete: bool,
) -> WordLattice:
    """Number the links' nodes, and give each link its scores and its word.

    Args:
        graph: The graph that was searched.
        raw: The links.
        durations: The search's duration scores, without their weight.
        filler_sums: (frames + 1,) The filler's score up to each frame boundary.
        complete: Whether the paths end in a final state.
    """
    if not len(raw.sources):
        return empty_lattice(graph, complete=complete)

    keys, nodes = np.unique(np.append(raw.sources, raw.targets), return_inverse=True)
    links = np.zeros(len(raw.sources), LINK)
    links["source"], links["target"] = nodes.reshape(2, -1)
    links["first"] = raw.first[:-1]
    links["end"] = raw.first[1:]

    lattice = WordLattice(
        graph=graph, links=links, frames=key_frames(keys), steps=raw.steps, complete=complete
    )
    _fill_scores(lattice, durations, filler_sums)
    lattice = lattice.with_links(links)

    # An infinite beam drops just the links that lie on no path from the start to the end.
    lattice = prune_lattice(lattice, np.zeros(len(links)), np.inf)
    return _spell_new_words(_assign_words(lattice))


def _fill_scores(lattice: WordLattice, durations: DurationTable, filler_sums: np.ndarray) -> None:
    """Sum each link's scores over its steps, in place. The links must be in their steps' order."""
    graph = lattice.graph
    links = lattice.links
    steps = lattice.steps
    first = links["first"]
    arcs = graph.arcs.take(steps["arc"])

    # The margins are relative to the filler, so its score is added back.
    starts = lattice.frames[links["source"]]
    ends = lattice.frames[links["target"]]
    links["acoustic"] = np.add.reduceat(steps["margin"], first, dtype=np.float64)
    links["acoustic"] += filler_sums[ends] - filler_sums[starts]

    lengths = steps["end"] - steps["start"]
    rows = graph.labels.table["duration"][arcs["input"]]
    duration_scores = np.where(lengths > 0, durations.score(rows, lengths), 0)
    links["state_durations"] = np.add.reduceat(duration_scores, first)

    links["language"] = -np.add.reduceat(arcs["cost"], first, dtype=np.float64)
    if lattice.complete:
        is_last = links["target"] == len(lattice.frames) - 1
        final_states = arcs["target"][links["end"][is_last] - 1]
        links["language"][is_last] -= graph.finals[final_states]


def _assign_words(lattice: WordLattice) -> WordLattice:
    """Give each link that is not a pause its word, from the output labels of the graph's arcs."""
    links = lattice.links
    graph = lattice.graph
    step_indices, link_of_step = steps_of_links(links)
    arcs = graph.arcs.take(lattice.steps["arc"][step_indices])

    # A link is a word if its last state ends one. Of several values for a link, the last stays.
    is_emitting = arcs["input"] > 0
    last_inputs = np.zeros(len(links), np.int64)
    last_inputs[link_of_step[is_emitting]] = arcs["input"][is_emitting]
    last_labels = graph.labels.table[last_inputs]
    ends_word = (last_labels["position"] == END) | (last_labels["position"] == SINGLE)
    is_word = ends_word & (last_labels["phone"] != SILENCE)

    has_output = arcs["output"] > 0
    outputs = arcs["output"][has_output]
    first_output = np.searchsorted(link_of_step[has_output], np.arange(len(links) + 1))

    # Usually each word writes just its own label, and a pause none.
    if np.array_equal(np.diff(first_output), np.where(is_word, 1, 0)):
        links = links.copy()
        links["word"][is_word] = outputs
        return replace(lattice, links=links)
    return _assign_early_words(lattice, is_word.tolist(), outputs.tolist(), first_output.tolist())


def _assign_early_words(
    lattice: WordLattice, is_word: list[bool], outputs: list[int], first_output: list[int]
) -> WordLattice:
    """Assign words where some labels come before their links.

    Determinization may write a word while the one before is still being spoken. Such a label waits
    in a queue for its link, and a node is split if paths reach it with different queues. Link k
    writes the `outputs` from first_output[k] to first_output[k + 1].
    """
    last_node = len(lattice.frames) - 1
    sources = lattice.links["source"].tolist()
    targets = lattice.links["target"].tolist()

    # Each old node has a copy for each queue that reaches it. The start's one copy is node 0.
    copies: list[dict[tuple[int, ...], int]] = [{} for _ in lattice.frames]
    copies[0][()] = 0
    original_nodes = [0]

    rows = []
    for k, (source, target) in enumerate(zip(sources, targets, strict=True)):
        written = outputs[first_output[k] : first_output[k + 1]]
        for waiting, new_source in copies[source].items():
            queue = (*waiting, *written)
            word = 0
            if is_word[k] and queue:
                word = queue[0]
                queue = queue[1:]
            if target == last_node:
                queue = ()

            if queue not in copies[target]:
                copies[target][queue] = len(original_nodes)
                original_nodes.append(target)
            rows.append((k, new_source, copies[target][queue], word))

    original_links, new_sources, new_targets, words = np.array(rows).T
    links = lattice.links.take(original_links)
    links["source"] = new_sources
    links["target"] = new_targets
    links["word"] = words
    return lattice.with_links(links, lattice.frames[original_nodes])


def _spell_new_words(lattice: WordLattice) -> WordLattice:
    """Replace the label that stands for any new word by that of the word which its phones spell.

    A spelling that the graph's vocabulary lacks gets a label after the vocabulary's last.
    """
    graph = lattice.graph
    new_word_links = np.flatnonzero(lattice.links["word"] == graph.new_word)
    if not len(new_word_links):
        return lattice

    links = lattice.links.copy()
    links["new"][new_word_links] = 1
    first = lattice.phones.first.tolist()
    phones = lattice.phones.phones.tolist()

    new_labels: dict[str, int] = {}
    for k in new_word_links.tolist():
        letters = "".join(graph.letters[phone] for phone in phones[first[k] : first[k + 1]])
        text = unicodedata.normalize("NFC", letters)
        if text in graph.vocabulary:
            links["word"][k] = graph.vocabulary[text]
        else:
            links["word"][k] = new_labels.setdefault(text, len(graph.words) + 1 + len(new_labels))
    return replace(lattice, links=links, spelled=tuple(new_labels))
