"""G: the word sequences that may be spoken, and their costs."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import HsmmasrError
from ..formats.language.arpa import END, IMPOSSIBLE, START, UNKNOWN, NgramModel
from ..lexicon.g2p import predict_pronunciations
from ..lexicon.lexicon import Lexicon, Variants
from ..lexicon.phones import FIRST_SPEECH
from ..runtime.progress import log, some
from .transducer import EPSILON, ArcRow, Transducer

_LN10 = math.log(10)
# A model this small gets an arc for every word after every history, and so needs no back-off arcs.
_MAX_EXPANDED_ARCS = 5000

History = tuple[int, ...]


@dataclass(frozen=True)
class Grammar:
    """Label k is words[k − 1]. Back-off arcs read `backoff_label` and write nothing.

    `rejects` says that speech may well lie outside it. `inside_words` says that its words are really phones, which
    the trees should not take for words of one phone.
    """

    words: tuple[str, ...]
    pronunciations: tuple[Variants, ...]
    transducer: Transducer
    rejects: bool = False
    inside_words: bool = False

    @property
    def backoff_label(self) -> int:
        return len(self.words) + 1


def pronounceable(words: Sequence[str], lexicon: Lexicon, source: str) -> dict[str, tuple[str, Variants]]:
    """Each word that has phones, with its spelling for output. One message lists the others."""
    found, missing = {}, []
    for word in words:
        variants = None if word in (START, END) else lexicon.pronounce(word)
        headword = lexicon.headword(word)
        if word == UNKNOWN and (headword is None or not headword.startswith("<")):
            continue
        if variants is None and word not in (START, END):
            missing.append(word)
        elif variants and any(variants):
            # Only letter case gives way to the lexicon's: "a." and "a" stay two words.
            same = headword is not None and headword.casefold() == word.casefold()
            found[word] = headword if headword and same else word, variants
    if not found:
        raise HsmmasrError(f"{source}: none of its words is in the lexicon")
    if missing:
        total = len(missing) + len(found)
        log.warning(
            "%s: left out %d of %d words that the lexicon lacks: %s", source, len(missing), total, some(missing)
        )
    return found


def with_guesses(lexicon: Lexicon, words: Sequence[str], source: str) -> Lexicon:
    guesses = predict_pronunciations(lexicon, words)
    if guesses:
        shown = [f"{word} ({' '.join(lexicon.phones[k] for k in next(iter(each)))})" for word, each in guesses.items()]
        log.warning("%s: guessed the pronunciations of %d words: %s", source, len(guesses), some(shown))
    return lexicon.with_words(guesses)


def word_loop(words: Sequence[str], lexicon: Lexicon, source: str) -> Grammar:
    """Any sequence of the words, all equally likely."""
    found = dict(pronounceable(words, with_guesses(lexicon, words, source), source).values())
    rows = [(0, 0, label, label, math.log(len(found))) for label in range(1, len(found) + 1)]
    return Grammar(tuple(found), tuple(found.values()), Transducer.from_rows(rows, {0: 0.0}))


def phone_pair_grammar(pairs: np.ndarray, phones: Sequence[str], *, inside_words: bool = False) -> Grammar:
    """A phone may be followed by any that followed it in training, all equally likely. Any may start or end."""
    speech = [phone for phone in range(FIRST_SPEECH, len(phones)) if pairs[:, phone].any()]
    rows: list[ArcRow] = []
    for state, phone in enumerate([None, *speech]):
        labels = [label for label, after in enumerate(speech, 1) if phone is None or pairs[phone, after]]
        rows += [(state, label, label, label, math.log(len(labels))) for label in labels]
    transducer = Transducer.from_rows(rows, dict.fromkeys(range(len(speech) + 1), 0.0))
    return Grammar(
        tuple(phones[phone] for phone in speech),
        tuple({(phone,): 1.0} for phone in speech),
        transducer,
        inside_words=inside_words,
    )


def ngram_grammar(model: NgramModel, lexicon: Lexicon, source: str) -> Grammar:
    """A state for each history that something follows, and a back-off arc from it to its longest suffix."""
    found = pronounceable(model.vocabulary, lexicon, source)
    label_of = {word: label for label, word in enumerate(found, 1)}
    labels = {index: label_of[word] for index, word in enumerate(model.vocabulary) if word in found}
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
            rows.append((state, states[target], len(found) + 1, EPSILON, tables.backoff.get(history, 0.0) + passed))
    first, passed = tables.shorten((start,), states.__contains__)
    # Every path starts by passing the same back-offs, so their cost may as well be paid at the end.
    finals = {state: cost + passed for state, cost in finals.items() if cost + passed < math.inf}
    transducer = Transducer.from_rows([row for row in rows if row[4] < math.inf], finals, states[first])
    return Grammar(tuple(word for word, _ in found.values()), tuple(each for _, each in found.values()), transducer)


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
