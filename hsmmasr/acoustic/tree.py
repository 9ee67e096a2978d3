"""Decision trees that tie contexts, seen or not, to leaves."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..lexicon.phones import CENTER


@dataclass(frozen=True)
class Forest:
    """One tree per phone and state. A link k >= 0 leads to node k, and a link k < 0 to leaf -1 - k.

    roots: (phones, states) links. children: (nodes, 2) links for no and yes, always to later nodes.
    Node k asks whether the context's entry `slots[k]` is one of the values that `members[k]` marks.
    """

    roots: np.ndarray
    slots: np.ndarray
    members: np.ndarray
    children: np.ndarray

    @classmethod
    def unsplit(cls, phones: int, states: int) -> Forest:
        """Monophones: leaf number phone * states + state."""
        roots = -1 - np.arange(phones * states, dtype=np.int32).reshape(phones, states)
        return cls(
            roots,
            np.zeros(0, np.int32),
            np.zeros((0, question_width(phones)), bool),
            np.zeros((0, 2), np.int32),
        )

    @property
    def leaf_count(self) -> int:
        return int(-min(self.roots.min(), self.children.min(initial=0)))

    def leaves(self, contexts: np.ndarray) -> np.ndarray:
        """(n, 4) contexts -> (n, states) leaves."""
        links = self.roots[contexts[:, CENTER]]
        flat = links.reshape(-1)
        pending = np.flatnonzero(flat >= 0)
        while len(pending):
            nodes = flat[pending]
            answers = self.members[nodes, contexts[pending // links.shape[1], self.slots[nodes]]]
            flat[pending] = self.children[nodes, answers.astype(np.intp)]
            pending = pending[flat[pending] >= 0]
        return -1 - links

    @property
    def phones_of_leaves(self) -> np.ndarray:
        return self.roots_of_leaves // self.roots.shape[1]

    @cached_property
    def roots_of_leaves(self) -> np.ndarray:
        """For each leaf, phone * states + state of its tree."""
        owner = np.zeros(self.leaf_count, np.int64)
        stack = list(enumerate(self.roots.reshape(-1).tolist()))
        while stack:
            root, link = stack.pop()
            if link < 0:
                owner[-1 - link] = root
            else:
                stack += [(root, child) for child in self.children[link].tolist()]
        return owner


def question_width(phones: int) -> int:
    """Questions ask about phones or about the four positions in a word."""
    return max(phones, 4)
