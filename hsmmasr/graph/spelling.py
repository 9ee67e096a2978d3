"""The parts of G and L that spell new words.

G leaves the known words by an arc that writes NEW_WORD, reads letters under their own n-gram model, and comes back by
an arc that reads the end of the word. Letters write nothing: a new word's spelling is read off the path's phones. So
it is one word to the search, and pays one insertion penalty.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..lexicon.phones import BEGIN, END, INSIDE
from .labels import phone_label
from .transducer import EPSILON, ArcRow, arc_rows

NEW_WORD = "<new>"


@dataclass(frozen=True)
class Spelling:
    """In G, phone p has the label `first_label` + p, and the end of a word has `first_label` itself.

    `pairs` are the phones that may follow each other. Allowing those that no known word has would make the graph
    several times as large.
    """

    first_label: int
    pairs: frozenset[tuple[int, int]]

    def successors(self) -> dict[int, set[int]]:
        """The phone labels that may follow each within a new word."""
        following: dict[int, set[int]] = defaultdict(set)
        leading = {before for before, _ in self.pairs}
        for (before, after), place in itertools.product(self.pairs, (BEGIN, INSIDE)):
            following[phone_label(before, place)] |= {
                phone_label(after, each) for each in ((INSIDE, END) if after in leading else (END,))
            }
        return following

    def lexicon_rows(self, first: int, backoff: tuple[int, int]) -> list[ArcRow]:
        """The arcs of L among three states from `first` on: before the first letter, between two, and after the last.

        `backoff` is the pair of labels that lets G back off.
        """
        rows: list[ArcRow] = [(state, state, *backoff, 0.0) for state in range(first, first + 3)]
        for phone in sorted({phone for pair in self.pairs for phone in pair}):
            for source, target, place in ((0, 1, BEGIN), (1, 1, INSIDE), (1, 2, END)):
                rows.append(
                    (
                        first + source,
                        first + target,
                        phone_label(phone, place),
                        self.first_label + phone,
                        0.0,
                    )
                )
        return rows

    def spliced(
        self, words: np.ndarray, letters: np.ndarray, ends: dict[int, float], start: int
    ) -> np.ndarray:
        """G, from the rows of the word model and those of the spelling model with its final costs and its `start`."""
        words, letters, offset = words.copy(), letters.copy(), 1 + words[:, :2].max()
        leaving = words[:, 2] == self.first_label - 2
        (after,) = np.unique(words[leaving, 1])
        words[leaving, 1] = offset + start
        letters[:, :2] += offset
        letters[:, 3] = EPSILON
        back = arc_rows(
            offset + np.array(list(ends)),
            after,
            self.first_label,
            EPSILON,
            np.array(list(ends.values())),
        )
        return np.vstack([words, letters, back])
