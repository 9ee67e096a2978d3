"""Decision trees that tie any phonetic context, seen in training or not, to a leaf.

This module stores trees and walks them. `training/tying/clustering.py` explains how they are grown,
and why durations have their own.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..lexicon.phones import CENTER, POSITION

# A phone stands at the beginning, inside or at the end of its word, or is the whole of it.
_WORD_POSITIONS = 4


@dataclass(frozen=True)
class Forest:
    """One binary decision tree for each state of each phone.

    A context is a row of four numbers: the left phone, the phone itself, the right phone and the
    position in the word. Node k asks whether the context's entry `slots[k]` is one of the values
    that `members[k]` marks. A link k >= 0 leads to node k, and a link k < 0 to leaf -1 - k. Nodes
    and leaves are numbered across the whole forest.

    Attributes:
        roots: The link to the root of each tree, (phones, states).
        slots: The entry of the context that each node asks about, (nodes,).
        members: The values for which each node answers yes, (nodes, question_width(phones)).
        children: Each node's links for no and for yes, (nodes, 2). They never lead to an earlier
            node, so every walk ends.
    """

    roots: np.ndarray
    slots: np.ndarray
    members: np.ndarray
    children: np.ndarray

    @classmethod
    def unsplit(cls, phones: int, states: int) -> Forest:
        """Return the forest of monophones: each tree is just the leaf phone · states + state."""
        leaves = np.arange(phones * states, dtype=np.int32).reshape(phones, states)
        return cls(
            roots=-1 - leaves,
            slots=np.zeros(0, np.int32),
            members=np.zeros((0, question_width(phones)), bool),
            children=np.zeros((0, 2), np.int32),
        )

    @property
    def leaf_count(self) -> int:
        """The number of leaves in all the trees."""
        lowest_link = min(self.roots.min(), self.children.min(initial=0))
        return int(-lowest_link)

    def leaves(self, contexts: np.ndarray) -> np.ndarray:
        """Return the leaf of each state of each context, (n, states), for contexts of (n, 4)."""
        states = self.roots.shape[1]
        links = self.roots[contexts[:, CENTER]].reshape(-1)

        # All walks that have not yet reached a leaf go down one level together.
        walking = np.flatnonzero(links >= 0)
        while len(walking):
            nodes = links[walking]
            values = contexts[walking // states, self.slots[nodes]]
            is_yes = self.members[nodes, values]
            links[walking] = np.where(is_yes, self.children[nodes, 1], self.children[nodes, 0])
            walking = walking[links[walking] >= 0]

        return -1 - links.reshape(len(contexts), states)

    def renamed(self, sources: np.ndarray) -> Forest:
        """Return the forest of a new set of phones, in which phone p stands for `sources[p]`.

        It has the same leaves, which several phones may now share.
        """
        members = np.zeros((len(self.members), question_width(len(sources))), bool)
        asks_position = self.slots == POSITION
        members[~asks_position, : len(sources)] = self.members[~asks_position][:, sources]
        members[asks_position, :_WORD_POSITIONS] = self.members[asks_position, :_WORD_POSITIONS]
        return Forest(self.roots[sources], self.slots, members, self.children)

    def unshared(self) -> tuple[Forest, np.ndarray]:
        """Return a forest in which no two trees share a node, and each new leaf's old number."""
        old_nodes: list[int] = []
        old_leaves: list[int] = []
        children: list[list[int]] = []

        def copy(link: int) -> int:
            if link < 0:
                old_leaves.append(-1 - link)
                return -len(old_leaves)
            node = len(old_nodes)
            old_nodes.append(link)
            children.append([])
            children[node] = [copy(child) for child in self.children[link].tolist()]
            return node

        roots = np.array([copy(link) for link in self.roots.ravel().tolist()], np.int32)
        forest = Forest(
            roots=roots.reshape(self.roots.shape),
            slots=self.slots[old_nodes],
            members=self.members[old_nodes],
            children=np.array(children, np.int32).reshape(-1, 2),
        )
        return forest, np.array(old_leaves)

    @property
    def phones_of_leaves(self) -> np.ndarray:
        """The phone that each leaf belongs to, (leaves,)."""
        return self.roots_of_leaves // self.roots.shape[1]

    @cached_property
    def roots_of_leaves(self) -> np.ndarray:
        """The tree that each leaf belongs to, numbered phone · states + state, (leaves,)."""
        roots = np.zeros(self.leaf_count, np.int64)
        stack = list(enumerate(self.roots.reshape(-1).tolist()))
        while stack:
            root, link = stack.pop()
            if link < 0:
                roots[-1 - link] = root
            else:
                stack += [(root, child) for child in self.children[link].tolist()]
        return roots


def question_width(phones: int) -> int:
    """Return how many values a question can mark. It asks about phones or about word positions."""
    return max(phones, _WORD_POSITIONS)
