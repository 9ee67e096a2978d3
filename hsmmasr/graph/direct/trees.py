"""L∘G: for each state of G, a prefix tree of the pronunciations of the words that may follow it.

An arc of a tree costs what the cheapest word below it adds, so words are paid for as early as
possible. Where only one word is left, its arc writes that word and goes on into a *tail*. That is a
chain of phones, shared by all words that have the same ending and lead to the same place.

The nodes are numbered in this order:

1. The start.
2. The *root* of the tree of each state of G.
3. The *word ends*. There is one for each state of G and each probability of a pause that a word
   into that state has. It has copies of the root's arcs, and an arc of silence to the root itself.
4. The inner nodes of the trees and the tails.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lexicon.phones import SILENCE, SINGLE
from ..grammar import Grammar
from ..labels import phone_label
from ..transducer import ARC, EPSILON
from . import NO_BACKOFF

START_NODE = 0
# State s of G has the root _FIRST_ROOT + s.
_FIRST_ROOT = 1
# The start is like a word end at which a pause costs no more than none, and both are free.
_START_PAUSE_PROBABILITY = 0.5


@dataclass(frozen=True)
class PronunciationTable:
    """All the pronunciations of a grammar's words.

    Attributes:
        words: (pronunciations,) the label of each one's word, in rising order.
        costs: (pronunciations,) the cost of each.
        labels: Their phone labels, end to end.
        first: (pronunciations + 1,) offsets into `labels`.
    """

    words: np.ndarray
    costs: np.ndarray
    labels: np.ndarray
    first: np.ndarray


@dataclass(frozen=True)
class PhoneGraph:
    """L∘G, with its back-off arcs kept apart from the others.

    Attributes:
        first: (nodes + 1,) offsets into `arcs`.
        arcs: Records of dtype `ARC`, which read phone labels and write words. An arc that reads
            epsilon ends the utterance.
        backoff_targets: (nodes,) the node that each backs off to, or `NO_BACKOFF`.
        backoff_costs: (nodes,) the cost of doing so.
    """

    first: np.ndarray
    arcs: np.ndarray
    backoff_targets: np.ndarray
    backoff_costs: np.ndarray


@dataclass(frozen=True)
class _WordPaths:
    """Paths on their way down the trees: one for each pronunciation of each arc of G.

    Attributes:
        nodes: (paths,) the node that each has reached.
        variants: (paths,) its index in the `PronunciationTable`.
        cursors: (paths,) the index of its next phone in that table's labels.
        costs: (paths,) the cost that it has yet to pay.
        ends: (paths,) the word end that it leads to.
    """

    nodes: np.ndarray
    variants: np.ndarray
    cursors: np.ndarray
    costs: np.ndarray
    ends: np.ndarray

    def select(self, mask: np.ndarray) -> _WordPaths:
        return _WordPaths(
            nodes=self.nodes[mask],
            variants=self.variants[mask],
            cursors=self.cursors[mask],
            costs=self.costs[mask],
            ends=self.ends[mask],
        )

    @staticmethod
    def concatenate(parts: list[_WordPaths]) -> _WordPaths:
        return _WordPaths(
            nodes=np.concatenate([part.nodes for part in parts]),
            variants=np.concatenate([part.variants for part in parts]),
            cursors=np.concatenate([part.cursors for part in parts]),
            costs=np.concatenate([part.costs for part in parts]),
            ends=np.concatenate([part.ends for part in parts]),
        )


@dataclass(frozen=True)
class _WordEnds:
    """The nodes at which a pause may come. The first of them is the start.

    Attributes:
        nodes: (ends,) their numbers.
        roots: (ends,) the root whose words follow each.
        pauses: (ends,) the probability of a pause at each.
    """

    nodes: np.ndarray
    roots: np.ndarray
    pauses: np.ndarray


def build_phone_graph(
    grammar: Grammar, pronunciations: PronunciationTable, pauses: np.ndarray
) -> PhoneGraph:
    """Return L∘G. `pauses` has the probability of a pause after each word, by its label."""
    transducer = grammar.transducer
    root_limit = _FIRST_ROOT + len(transducer.finals)
    paths, word_ends = _word_paths(grammar, pronunciations, pauses)

    builder = _PhoneGraphBuilder(node_count=root_limit + len(word_ends.nodes) - 1)
    builder.add_trees(pronunciations, paths)

    final_states = np.flatnonzero(np.isfinite(transducer.finals))
    builder.add_arcs(
        sources=_FIRST_ROOT + final_states,
        targets=START_NODE,  # This is never followed.
        inputs=EPSILON,
        costs=transducer.finals[final_states],
    )
    builder.add_word_ends(word_ends, root_limit)

    # A root backs off as its state of G does, and a word end as its root does.
    backs_off = transducer.arcs["input"] == grammar.backoff_label
    backing_roots = _FIRST_ROOT + transducer.sources[backs_off]
    backoff_targets = np.full(builder.node_count, NO_BACKOFF, np.int32)
    backoff_targets[backing_roots] = _FIRST_ROOT + transducer.arcs["target"][backs_off]
    backoff_targets[word_ends.nodes] = backoff_targets[word_ends.roots]
    backoff_costs = np.zeros(builder.node_count, np.float32)
    backoff_costs[backing_roots] = transducer.arcs["cost"][backs_off]
    backoff_costs[word_ends.nodes] = backoff_costs[word_ends.roots]

    first, arcs = builder.arcs_by_source(builder.node_count)
    return PhoneGraph(
        first=first, arcs=arcs, backoff_targets=backoff_targets, backoff_costs=backoff_costs
    )


def _word_paths(
    grammar: Grammar, pronunciations: PronunciationTable, pauses: np.ndarray
) -> tuple[_WordPaths, _WordEnds]:
    """Return the paths at their roots, sorted by root and then by phones, and the word ends."""
    transducer = grammar.transducer
    reads_word = transducer.arcs["input"] != grammar.backoff_label
    sources = transducer.sources[reads_word]
    arcs = transducer.arcs[reads_word]

    # Pair each arc with each pronunciation of its word.
    first_variant = np.searchsorted(pronunciations.words, np.arange(len(grammar.words) + 2))
    arc_indices, variants = _group_members(first_variant, arcs["input"])
    order = np.lexsort((_alphabetical_ranks(pronunciations)[variants], sources[arc_indices]))
    arc_indices = arc_indices[order]
    variants = variants[order]
    words = pronunciations.words[variants]

    # A word end is known by its state of G and its probability of a pause, packed into one key.
    distinct_pauses, pause_of_word = np.unique(pauses, return_inverse=True)
    keys = arcs["target"][arc_indices].astype(np.int64) << 32 | pause_of_word[words]
    end_keys, end_of_path = np.unique(keys, return_inverse=True)
    end_nodes = _FIRST_ROOT + len(transducer.finals) + np.arange(len(end_keys))
    word_ends = _WordEnds(
        nodes=np.append(START_NODE, end_nodes),
        roots=_FIRST_ROOT + np.append(transducer.start, end_keys >> 32),
        pauses=np.append(_START_PAUSE_PROBABILITY, distinct_pauses[end_keys & 0xFFFFFFFF]),
    )

    # A word pays in advance for having no pause after it.
    costs = arcs["cost"][arc_indices] + pronunciations.costs[variants] - np.log1p(-pauses[words])
    paths = _WordPaths(
        nodes=_FIRST_ROOT + sources[arc_indices],
        variants=variants,
        cursors=pronunciations.first[variants],
        costs=costs,
        ends=end_nodes[end_of_path],
    )
    return paths, word_ends


class _PhoneGraphBuilder:
    """Collects the arcs of a `PhoneGraph` in batches, and numbers its new nodes."""

    def __init__(self, node_count: int) -> None:
        self.node_count = node_count
        self._sources: list[np.ndarray] = []
        self._arcs: list[np.ndarray] = []

    def add_arcs(
        self,
        sources: np.ndarray,
        targets: np.ndarray | int,
        inputs: np.ndarray | int,
        outputs: np.ndarray | int = EPSILON,
        costs: np.ndarray | float = 0.0,
    ) -> None:
        """Add an arc from each of the sources."""
        arcs = np.empty(len(sources), ARC)
        arcs["input"] = inputs
        arcs["output"] = outputs
        arcs["cost"] = costs
        arcs["target"] = targets
        self._sources.append(sources.astype(np.int32))
        self._arcs.append(arcs)

    def arcs_by_source(self, node_limit: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the offsets and the arcs of the nodes below `node_limit`."""
        sources = np.concatenate(self._sources)
        arcs = np.concatenate(self._arcs)

        order = np.flatnonzero(sources < node_limit)
        order = order[np.argsort(sources[order], kind="stable")]
        arc_counts = np.bincount(sources[order], minlength=node_limit)
        return np.append(0, np.cumsum(arc_counts)).astype(np.int32), arcs[order]

    def add_trees(self, pronunciations: PronunciationTable, paths: _WordPaths) -> None:
        """Grow all trees at once, a phone at a time, until every path is alone on its branch."""
        lone_paths = []
        while len(paths.nodes):
            # The paths are sorted, so those that share their next arc are neighbours. Homophones
            # part at their last phone.
            labels = pronunciations.labels[paths.cursors]
            differs = (np.diff(paths.nodes) != 0) | (np.diff(labels) != 0)
            at_last_phone = paths.cursors + 1 == pronunciations.first[paths.variants + 1]
            starts_branch = np.append(True, differs) | at_last_phone

            is_alone = starts_branch & np.append(starts_branch[1:], True)
            lone_paths.append(paths.select(is_alone))
            paths = paths.select(~is_alone)
            if len(paths.nodes):
                paths = self._add_branches(paths, labels[~is_alone], starts_branch[~is_alone])

        # The next arc of each path writes its word, pays the rest of its cost, and enters its tail.
        leaves = _WordPaths.concatenate(lone_paths)
        tails = self._add_tails(
            pronunciations.labels,
            starts=leaves.cursors + 1,
            stops=pronunciations.first[leaves.variants + 1],
            ends=leaves.ends,
        )
        self.add_arcs(
            sources=leaves.nodes,
            targets=tails,
            inputs=pronunciations.labels[leaves.cursors],
            outputs=pronunciations.words[leaves.variants],
            costs=leaves.costs,
        )

    def _add_branches(
        self, paths: _WordPaths, labels: np.ndarray, starts_branch: np.ndarray
    ) -> _WordPaths:
        """Add an arc for each run of paths that share their next label, and move them along it."""
        first_paths = np.flatnonzero(starts_branch)
        branch_of_path = np.cumsum(starts_branch) - 1
        branch_costs = np.minimum.reduceat(paths.costs, first_paths)

        children = self._new_nodes(len(first_paths))
        self.add_arcs(paths.nodes[first_paths], children, labels[first_paths], costs=branch_costs)

        return _WordPaths(
            nodes=children[branch_of_path],
            variants=paths.variants,
            cursors=paths.cursors + 1,
            costs=paths.costs - branch_costs[branch_of_path],
            ends=paths.ends,
        )

    def _add_tails(
        self, labels: np.ndarray, starts: np.ndarray, stops: np.ndarray, ends: np.ndarray
    ) -> np.ndarray:
        """Return, for each k, a node from which labels[starts[k]:stops[k]] lead to ends[k].

        The tails are built from their last phone backwards, so that equal endings share nodes.
        """
        lengths = stops - starts
        heads = ends.astype(np.int64)
        growing = np.flatnonzero(lengths > 0)
        length = 1
        while len(growing):
            # An arc is known by its target and its label, packed into one key.
            keys = heads[growing] << 16 | labels[stops[growing] - length]
            arc_keys, arc_of_tail = np.unique(keys, return_inverse=True)
            new_nodes = self._new_nodes(len(arc_keys))
            self.add_arcs(new_nodes, targets=arc_keys >> 16, inputs=arc_keys & 0xFFFF)

            heads[growing] = new_nodes[arc_of_tail]
            growing = growing[lengths[growing] > length]
            length += 1
        return heads

    def add_word_ends(self, word_ends: _WordEnds, root_limit: int) -> None:
        """Give each word end the arcs of its root, and an arc of silence to that root."""
        first, root_arcs = self.arcs_by_source(root_limit)
        end_indices, arc_indices = _group_members(first, word_ends.roots)
        sources = word_ends.nodes[end_indices]
        copies = root_arcs[arc_indices]

        # An utterance has at least one phone, so it cannot end at the start.
        is_allowed = (sources != START_NODE) | (copies["input"] != EPSILON)
        self._sources.append(sources[is_allowed].astype(np.int32))
        self._arcs.append(copies[is_allowed])

        # The word has paid for having no pause, so a pause costs the difference.
        self.add_arcs(
            sources=word_ends.nodes,
            targets=word_ends.roots,
            inputs=phone_label(SILENCE, SINGLE),
            costs=np.log1p(-word_ends.pauses) - np.log(word_ends.pauses),
        )

    def _new_nodes(self, count: int) -> np.ndarray:
        nodes = np.arange(self.node_count, self.node_count + count)
        self.node_count += count
        return nodes


def _group_members(first: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List the members of some groups, where group g has the members first[g] to first[g + 1].

    Returns:
        Two arrays with an element for each member of groups[k], for each k in turn: k, and the
        member.
    """
    sizes = first[groups + 1] - first[groups]
    owners = np.repeat(np.arange(len(groups)), sizes)
    shifts = first[groups + 1] - np.cumsum(sizes)
    return owners, shifts[owners] + np.arange(len(owners))


def _alphabetical_ranks(pronunciations: PronunciationTable) -> np.ndarray:
    """Return each pronunciation's rank when they are sorted by their phone labels."""
    # Big-endian bytes compare in the same order as the labels do.
    packed = pronunciations.labels.astype(">u2").tobytes()
    offsets = (2 * pronunciations.first).tolist()
    indices = range(len(pronunciations.words))
    return np.argsort(sorted(indices, key=lambda k: packed[offsets[k] : offsets[k + 1]]))
