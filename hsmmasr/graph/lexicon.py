"""L: phones to words, with optional silence before, between and after them.

A phone's label includes its position in the word. Paths therefore show where words begin and end, and no
pronunciation is a prefix of another: only homophones need disambiguation symbols.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..lexicon.lexicon import Lexicon
from ..lexicon.phones import SILENCE, SINGLE, positions
from .grammar import Grammar
from .labels import phone_label
from .transducer import EPSILON, ArcRow, Transducer

_START, _WORD_START, _PAUSE = range(3)
# Of homophones that the grammar cannot tell apart, the one that training heard more often wins.
_TIE_BREAK = 0.05


def pronunciation_costs(
    grammar: Grammar, lexicon: Lexicon
) -> Iterator[tuple[int, tuple[int, ...], float]]:
    """Each word's label with each of its pronunciations, of which the likeliest is free."""
    uses = Counter(spelling for variants in grammar.pronunciations for spelling in variants)
    for word, (name, variants) in enumerate(
        zip(grammar.words, grammar.pronunciations, strict=True), 1
    ):
        likeliest = max(variants.values(), default=1)
        for spelling, probability in variants.items():
            tie = (
                _TIE_BREAK / (1 + math.log1p(lexicon.counts.get(name, 0)))
                if uses[spelling] > 1
                else 0
            )
            yield word, spelling, math.log(likeliest / probability) + tie


def pause_probabilities(grammar: Grammar, lexicon: Lexicon, default: float) -> np.ndarray:
    """After each word, by its label."""
    return np.array([default, *(lexicon.pauses.get(name, default) for name in grammar.words)])


def lexicon_transducer(
    grammar: Grammar, lexicon: Lexicon, pause_probability: float
) -> tuple[Transducer, int]:
    """L, and its number of disambiguation symbols. Their labels follow the phones', and the first is for back-off."""
    first_symbol, silence = phone_label(len(lexicon.phones), 0), phone_label(SILENCE, SINGLE)
    rows: list[ArcRow] = [
        (_START, _WORD_START, silence, EPSILON, 0.0),
        (_START, _WORD_START, first_symbol + 1, EPSILON, 0.0),
        (_PAUSE, _WORD_START, silence, EPSILON, 0.0),
        (_WORD_START, _WORD_START, first_symbol, grammar.backoff_label, 0.0),
    ]
    uses = Counter(spelling for variants in grammar.pronunciations for spelling in variants)
    numbered: Counter[tuple[int, ...]] = Counter()
    states = _PAUSE + 1
    pauses = pause_probabilities(grammar, lexicon, pause_probability)
    for word, spelling, cost in pronunciation_costs(grammar, lexicon):
        labels = [
            phone_label(*pair) for pair in zip(spelling, positions(len(spelling)), strict=True)
        ]
        source, output = _WORD_START, word
        if uses[spelling] > 1:
            numbered[spelling] += 1
            labels.append(first_symbol + 1 + numbered[spelling])
        for label in labels[:-1]:
            rows.append((source, states, label, output, cost))
            source, output, cost, states = states, EPSILON, 0.0, states + 1
        rows.append((source, _WORD_START, labels[-1], output, cost - math.log1p(-pauses[word])))
        rows.append((source, _PAUSE, labels[-1], output, cost - math.log(pauses[word])))
    symbols = 2 + max(numbered.values(), default=0)
    if grammar.spelling:  # one more symbol stands on either side of a new word
        edge, end, symbols = first_symbol + symbols, grammar.spelling.first_label, symbols + 1
        rows += grammar.spelling.lexicon_rows(states, (first_symbol, grammar.backoff_label))
        rows += [
            (_WORD_START, states, edge, len(grammar.words), 0.0),
            (states + 2, _WORD_START, edge, end, -math.log1p(-pause_probability)),
            (states + 2, _PAUSE, edge, end, -math.log(pause_probability)),
        ]
    return Transducer.from_rows(rows, {_WORD_START: 0.0}), symbols
