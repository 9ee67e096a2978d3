"""The parts of G and L that spell new words, in a model whose phones are letters.

G leaves the known words by an arc that writes `NEW_WORD`, reads letters under an n-gram model of
their own, and comes back by an arc that reads the end of the word. The letters write nothing, and a
new word's spelling is read off the path's phones. So it is one word to the search, and pays one
insertion penalty.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..lexicon.phones import BEGIN, END, INSIDE
from .labels import phone_label
from .transducer import EPSILON, INPUT, OUTPUT, SOURCE, TARGET, ArcRow, arc_rows, highest_state

NEW_WORD = "<new>"


@dataclass(frozen=True)
class NewWordSpelling:
    """The labels and the pairs of letters with which a grammar spells new words.

    Attributes:
        end_label: G's label for the end of a spelled word. The letters' labels follow it.
        pairs: The phones that may follow each other. Allowing pairs that no known word has would
            make the graph several times as large.
    """

    end_label: int
    pairs: frozenset[tuple[int, int]]

    def letter_label(self, phone: int) -> int:
        """Return G's label for a phone as a letter of a new word."""
        return self.end_label + phone

    def successors(self) -> dict[int, set[int]]:
        """Return the phone labels that may follow each phone label within a new word."""
        has_successor = {phone for phone, _ in self.pairs}

        successors: dict[int, set[int]] = defaultdict(set)
        for phone, next_phone in self.pairs:
            next_labels = {phone_label(next_phone, END)}
            if next_phone in has_successor:
                next_labels.add(phone_label(next_phone, INSIDE))
            successors[phone_label(phone, BEGIN)] |= next_labels
            successors[phone_label(phone, INSIDE)] |= next_labels
        return successors

    def lexicon_rows(
        self, first_state: int, backoff_symbol: int, backoff_label: int
    ) -> tuple[list[ArcRow], int]:
        """Return the arcs of L that read a new word's letters, and the state after the last letter.

        They join three states from `first_state` on. On each of those, a loop that reads
        `backoff_symbol` and writes `backoff_label` lets G back off.
        """
        before, between, after = range(first_state, first_state + 3)
        rows: list[ArcRow] = [
            (state, state, backoff_symbol, backoff_label, 0.0) for state in (before, between, after)
        ]

        for phone in sorted(set(itertools.chain.from_iterable(self.pairs))):
            letter = self.letter_label(phone)
            rows.append((before, between, phone_label(phone, BEGIN), letter, 0.0))
            rows.append((between, between, phone_label(phone, INSIDE), letter, 0.0))
            rows.append((between, after, phone_label(phone, END), letter, 0.0))
        return rows, after

    def splice(
        self,
        word_rows: np.ndarray,
        new_word_label: int,
        letter_rows: np.ndarray,
        letter_finals: dict[int, float],
        letter_start: int,
    ) -> np.ndarray:
        """Return the rows of G: the word model, with the spelling model in place of the new word.

        Args:
            word_rows: The arcs of the word model.
            new_word_label: The label that stands for any new word in them.
            letter_rows: The arcs of the spelling model.
            letter_finals: The costs of its final states.
            letter_start: Its start state.
        """
        offset = highest_state(word_rows) + 1

        # All arcs of the new word lead to one state, so one copy of the spelling model is enough.
        word_rows = word_rows.copy()
        reads_new_word = word_rows[:, INPUT] == new_word_label
        (after_new_word,) = np.unique(word_rows[reads_new_word, TARGET])
        word_rows[reads_new_word, TARGET] = offset + letter_start

        letter_rows = letter_rows.copy()
        letter_rows[:, [SOURCE, TARGET]] += offset
        letter_rows[:, OUTPUT] = EPSILON

        return_rows = arc_rows(
            sources=offset + np.array(list(letter_finals)),
            targets=after_new_word,
            inputs=self.end_label,
            outputs=EPSILON,
            costs=np.array(list(letter_finals.values())),
        )
        return np.vstack([word_rows, letter_rows, return_rows])
