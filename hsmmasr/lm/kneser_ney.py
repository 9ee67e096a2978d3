"""Interpolated modified Kneser-Ney smoothing (Chen and Goodman, "An empirical study of smoothing techniques for
language modeling"), written as a back-off model.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ..formats.language.arpa import END, IMPOSSIBLE, START, NgramModel, Ngrams

Ngram = tuple[int, ...]
_START, _END = 0, 1


def estimate_ngrams(sentences: Iterable[Sequence[str]], order: int, extra_words: Iterable[str] = ()) -> NgramModel:
    """`extra_words` join the vocabulary with the probability of an unseen word."""
    ids = {START: _START, END: _END}
    counts: list[Counter[Ngram]] = [Counter() for _ in range(order + 1)]
    for sentence in sentences:
        tokens = (_START, *(ids.setdefault(word, len(ids)) for word in sentence), _END)
        for end in range(2, len(tokens) + 1):
            ngram = tokens[max(end - order, 0) : end]
            counts[len(ngram)][ngram] += 1
    for word in extra_words:
        ids.setdefault(word, len(ids))
    # Below the top order an n-gram counts the words that it follows. One that starts a sentence follows none.
    for length in range(order - 1, 0, -1):
        counts[length].update(ngram[1:] for ngram in counts[length + 1])
    for index in range(_END, len(ids)):
        counts[1].setdefault((index,), 0)

    probabilities: dict[Ngram, float] = {(): 1 / (len(ids) - 1)}
    backoffs: dict[Ngram, float] = defaultdict(float)
    for level in counts[1:]:
        discounts = _discounts(level.values())
        totals: Counter[Ngram] = Counter()
        for ngram, count in level.items():
            totals[ngram[:-1]] += count
        for ngram, count in level.items():
            backoffs[ngram[:-1]] += discounts[min(count, 3)] / totals[ngram[:-1]]
        for ngram, count in level.items():
            kept = (count - discounts[min(count, 3)]) / totals[ngram[:-1]]
            probabilities[ngram] = kept + backoffs[ngram[:-1]] * probabilities[ngram[1:]]
    probabilities[(_START,)] = 10**IMPOSSIBLE
    counts[1][(_START,)] = 0
    orders = []
    for ngrams in (sorted(level) for level in counts[1:] if level):
        logs = np.log10([[probabilities[each] for each in ngrams], [backoffs.get(each, 1.0) for each in ngrams]])
        orders.append(Ngrams(np.array(ngrams, np.int32), *logs.astype(np.float32)))
    return NgramModel(tuple(ids), tuple(orders))


def _discounts(counts: Iterable[int]) -> tuple[float, ...]:
    """For counts of 0, 1, 2 and more. Little or repetitive text gives no estimate, and gets half of each count."""
    seen = Counter(counts)
    if all(seen[count] for count in range(1, 5)):
        ratio = seen[1] / (seen[1] + 2 * seen[2])
        discounts = [count - (count + 1) * ratio * seen[count + 1] / seen[count] for count in range(1, 4)]
        if min(discounts) > 0:
            return (0.0, *discounts)
    return 0.0, 0.5, 1.0, 1.5
