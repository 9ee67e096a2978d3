"""How well a language model predicts a text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..formats.language.arpa import END, START, NgramModel


@dataclass(frozen=True)
class Perplexity:
    """Over known words and sentence ends."""

    value: float
    words: int
    unknown: int


def perplexity(model: NgramModel, sentences: Iterable[Sequence[str]]) -> Perplexity:
    ids = {word: index for index, word in enumerate(model.vocabulary)}
    table = {
        words: (probability, backoff)
        for ngrams in model.orders
        for words, probability, backoff in ngrams
    }
    total, scored, words, unknown = 0.0, 0, 0, 0
    for sentence in sentences:
        words += len(sentence)
        history: tuple[int, ...] = (ids[START],)
        for word in (*sentence, END):
            if word not in ids:
                unknown, history = unknown + 1, ()
                continue
            ngram = history = (*history, ids[word])[-len(model.orders) :]
            while ngram not in table:
                total += table.get(ngram[:-1], (0.0, 0.0))[1]
                ngram = ngram[1:]
            total, scored = total + table[ngram][0], scored + 1
    return Perplexity(math.pow(10, -total / max(scored, 1)), words, unknown)
