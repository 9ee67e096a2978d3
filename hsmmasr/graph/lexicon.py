"""L: the transducer from phones to words, with optional silence before, between and after them.

A phone's label includes its position in the word. Paths therefore show where words begin and end,
and no pronunciation is a prefix of another. So only homophones need disambiguation symbols.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..lexicon.lexicon import Lexicon
from ..lexicon.phones import SILENCE, SINGLE, positions
from .grammar import Grammar
from .labels import phone_label, phone_label_limit
from .transducer import EPSILON, ArcRow, Transducer

# Every word leaves _WORD_START, and returns to it either directly or by way of _PAUSE.
_START, _WORD_START, _PAUSE, _FIRST_INNER_STATE = range(4)
# The disambiguation symbols #0, #1 and #2.
_BACKOFF_SYMBOL, _NO_OPENING_PAUSE_SYMBOL, _FIRST_HOMOPHONE_SYMBOL = range(3)

# A homophone costs up to this much more, the less often it occurred in training. Among homophones
# that the grammar cannot tell apart, the most frequent then wins.
_TIE_BREAK_COST = 0.05


def lexicon_transducer(
    grammar: Grammar, lexicon: Lexicon, pause_probability: float
) -> tuple[Transducer, int]:
    """Return L for the grammar's words, and the number of its disambiguation symbols.

    The symbols' labels follow those of the phones. `pause_probability` applies after each word for
    which the lexicon has no probability of its own.
    """
    first_symbol = phone_label_limit(len(lexicon.phones))
    backoff_symbol = first_symbol + _BACKOFF_SYMBOL
    silence = phone_label(SILENCE, SINGLE)
    rows: list[ArcRow] = [
        (_START, _WORD_START, silence, EPSILON, 0.0),
        (_START, _WORD_START, first_symbol + _NO_OPENING_PAUSE_SYMBOL, EPSILON, 0.0),
        (_PAUSE, _WORD_START, silence, EPSILON, 0.0),
        (_WORD_START, _WORD_START, backoff_symbol, grammar.backoff_label, 0.0),
    ]

    pauses = pause_probabilities(grammar, lexicon, pause_probability)
    word_counts = _words_per_pronunciation(grammar)
    homophones_seen: Counter[tuple[int, ...]] = Counter()
    next_state = _FIRST_INNER_STATE
    for word, phones, cost in pronunciation_costs(grammar, lexicon):
        labels = list(map(phone_label, phones, positions(len(phones))))
        if word_counts[phones] > 1:
            labels.append(first_symbol + _FIRST_HOMOPHONE_SYMBOL + homophones_seen[phones])
            homophones_seen[phones] += 1

        rows += _word_rows(word, labels, cost, pauses[word], next_state)
        next_state += len(labels) - 1
    symbol_count = _FIRST_HOMOPHONE_SYMBOL + max(homophones_seen.values(), default=0)

    if grammar.spelling is not None:
        # One more symbol stands on either side of a spelled word.
        edge_symbol = first_symbol + symbol_count
        symbol_count += 1

        letter_rows, after_letters = grammar.spelling.lexicon_rows(
            next_state, backoff_symbol, grammar.backoff_label
        )
        new_word = len(grammar.words)
        word_end = grammar.spelling.end_label
        rows += letter_rows
        rows += [
            (_WORD_START, next_state, edge_symbol, new_word, 0.0),
            (after_letters, _WORD_START, edge_symbol, word_end, -math.log1p(-pause_probability)),
            (after_letters, _PAUSE, edge_symbol, word_end, -math.log(pause_probability)),
        ]

    return Transducer.from_rows(rows, {_WORD_START: 0.0}), symbol_count


def _word_rows(
    word: int, labels: list[int], cost: float, pause_probability: float, next_state: int
) -> list[ArcRow]:
    """Return the arcs of one pronunciation. Its inner states are numbered from `next_state` on."""
    rows: list[ArcRow] = []
    source = _WORD_START
    output = word
    for state, label in enumerate(labels[:-1], next_state):
        rows.append((source, state, label, output, cost))
        # Only the first arc writes the word and pays for the pronunciation.
        source = state
        output = EPSILON
        cost = 0.0

    # The last label is read on two arcs: one straight to the next word, and one to a pause.
    rows.append((source, _WORD_START, labels[-1], output, cost - math.log1p(-pause_probability)))
    rows.append((source, _PAUSE, labels[-1], output, cost - math.log(pause_probability)))
    return rows


def pronunciation_costs(
    grammar: Grammar, lexicon: Lexicon
) -> Iterator[tuple[int, tuple[int, ...], float]]:
    """Yield (word label, phones, cost) for each pronunciation, in the order of the words.

    Costs are relative to the word's likeliest pronunciation, which is free unless it is shared.
    """
    word_counts = _words_per_pronunciation(grammar)
    entries = zip(grammar.words, grammar.pronunciations, strict=True)
    for label, (word, variants) in enumerate(entries, 1):
        highest_probability = max(variants.values(), default=1)
        for phones, probability in variants.items():
            cost = math.log(highest_probability / probability)
            if word_counts[phones] > 1:
                cost += _TIE_BREAK_COST / (1 + math.log1p(lexicon.counts.get(word, 0)))
            yield label, phones, cost


def pause_probabilities(grammar: Grammar, lexicon: Lexicon, default: float) -> np.ndarray:
    """Return the probability of a pause after each word, by its label, of shape (words + 1,)."""
    after_words = [lexicon.pauses.get(word, default) for word in grammar.words]
    return np.array([default, *after_words])


def _words_per_pronunciation(grammar: Grammar) -> Counter[tuple[int, ...]]:
    return Counter(itertools.chain.from_iterable(grammar.pronunciations))
