"""The arcs of a back-off n-gram model."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable

from ..formats.language.arpa import END, IMPOSSIBLE, START, NgramModel
from .transducer import EPSILON, ArcRow

_LN10 = math.log(10)
# A model this small gets an arc for every word after every history, and so needs no back-off arcs.
_MAX_EXPANDED_ARCS = 5000
History = tuple[int, ...]


def ngram_rows(model: NgramModel, label_of: dict[str, int], backoff: int) -> tuple[list[ArcRow], dict[int, float], int]:
    """The arcs, the final costs and the start: a state for each history that something follows, and an arc that
    reads `backoff` from it to its longest suffix.
    """
    labels = {index: label_of[word] for index, word in enumerate(model.vocabulary) if word in label_of}
    start, end = (model.vocabulary.index(word) if word in model.vocabulary else -1 for word in (START, END))
    tables = _NgramTables(model, {*labels, end}, start, end)
    if end not in tables.following[()]:
        tables.following[()][end] = 0.0
    expand = len(tables.following) * len(labels) <= _MAX_EXPANDED_ARCS
    states = {history: state for state, history in enumerate(tables.following)}
    rows: list[ArcRow] = []
    finals = {}
    for history, state in states.items():
        costs = tables.all_costs(history) if expand else tables.following[history]
        for word, cost in costs.items():
            if word == end:
                finals[state] = cost
            else:
                target, passed = tables.shorten((*history, word), states.__contains__)
                rows.append((state, states[target], labels[word], labels[word], cost + passed))
        if history and not expand:
            target, passed = tables.shorten(history[1:], states.__contains__)
            rows.append((state, states[target], backoff, EPSILON, tables.backoff.get(history, 0.0) + passed))
    first, passed = tables.shorten((start,), states.__contains__)
    # Every path starts by passing the same back-offs, so their cost may as well be paid at the end.
    finals = {state: cost + passed for state, cost in finals.items() if cost + passed < math.inf}
    return [row for row in rows if row[4] < math.inf], finals, states[first]


class _NgramTables:
    """Costs of the n-grams whose words can be spoken."""

    def __init__(self, model: NgramModel, usable: set[int], start: int, end: int) -> None:
        self.following: dict[History, dict[int, float]] = defaultdict(dict, {(): {}})
        self.backoff: dict[History, float] = {}
        for order, ngrams in enumerate(model.orders, 1):
            for words, probability, backoff in ngrams:
                if not usable.issuperset(words[words[0] == start :]) or end in words[:-1]:
                    continue
                if backoff and order < len(model.orders):
                    self.backoff[words] = _cost(backoff)
                if words[-1] != start:
                    self.following[words[:-1]][words[-1]] = _cost(probability)
        # Pruned models may list an n-gram but not its history, which then could not be reached.
        for history in list(self.following):
            while history not in ((), (start,)) and history[-1] not in self.following[history[:-1]]:
                self.following[history[:-1]][history[-1]] = self._cost(history[:-1], history[-1])
                history = history[:-1]

    def _cost(self, history: History, word: int) -> float:
        if word in self.following.get(history, ()):
            return self.following[history][word]
        return self.backoff.get(history, 0.0) + self._cost(history[1:], word) if history else math.inf

    def all_costs(self, history: History) -> dict[int, float]:
        return {word: self._cost(history, word) for word in self.following[()]}

    def shorten(self, history: History, is_state: Callable[[History], bool]) -> tuple[History, float]:
        """The longest suffix that is a state, and the back-off costs on the way, which any next word would pay."""
        cost = 0.0
        while not is_state(history):
            cost += self.backoff.get(history, 0.0)
            history = history[1:]
        return history, cost


def _cost(log10: float) -> float:
    return math.inf if log10 <= IMPOSSIBLE else -log10 * _LN10
