"""Interpolated modified Kneser-Ney smoothing (Chen and Goodman, "An empirical study of smoothing techniques for
language modeling"), for words and for any other tokens.

    P(w | h) = (count(h w) − discount) / count(h ·) + backoff(h) · P(w | h without its first token)
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..formats.language.arpa import END, IMPOSSIBLE, START, UNKNOWN, NgramModel, Ngrams

START_TOKEN, END_TOKEN = 0, 1


@dataclass(frozen=True)
class Level:
    """The n-grams of one order, by sorted key = its history's index in the level below · tokens + its last token.

    `probabilities` are interpolated already. `backoffs` has one for each history.
    """

    keys: np.ndarray
    probabilities: np.ndarray
    backoffs: np.ndarray


def estimate_levels(
    tokens: np.ndarray, size: int, order: int, base: np.ndarray | None = None
) -> list[Level]:
    """`tokens` are numbers below `size`: sentences end to end, each from START_TOKEN to END_TOKEN.

    The first level has every token, seen or not, and backs off to `base`, (size,), by default uniform.
    Orders that no sentence is long enough for are left out.
    """
    positions = np.arange(len(tokens))
    since_start = positions - np.maximum.accumulate(np.where(tokens == START_TOKEN, positions, 0))
    # For each order: the keys, their counts, and the index of each n-gram's suffix in the level below.
    tables = [
        (np.arange(size), np.bincount(tokens[since_start > 0], minlength=size), np.arange(size))
    ]
    indices = tokens.astype(np.int64)
    for length in range(2, min(order, int(since_start.max()) + 1) + 1):
        ends = np.flatnonzero(since_start >= length - 1)
        keys, first, inverse, counts = np.unique(
            indices[ends - 1] * size + tokens[ends],
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        tables.append((keys, counts, indices[ends[first]]))
        indices[ends] = inverse
    levels: list[Level] = []
    lower = np.full(size, 1 / (size - 1)) if base is None else base
    for number, (keys, counts, suffixes) in enumerate(tables, 1):
        if number < len(tables):
            # Below the top order an n-gram counts the tokens that it follows. One that starts a sentence follows none.
            followed = np.bincount(tables[number][2], minlength=len(keys))
            counts = np.where(followed > 0, followed, counts)
        discounts, histories = _discounts(counts)[np.minimum(counts, 3)], keys // size
        totals, freed = (
            np.bincount(histories, each, len(lower) if levels else 1)
            for each in (counts, discounts)
        )
        backoffs = np.where(totals > 0, freed / np.maximum(totals, 1), 1)
        lower = (counts - discounts) / totals[histories] + backoffs[histories] * lower[suffixes]
        levels.append(Level(keys, lower, backoffs))
    levels[0].probabilities[START_TOKEN] = 10**IMPOSSIBLE
    return levels


def _discounts(counts: np.ndarray) -> np.ndarray:
    """For counts of 0, 1, 2 and more. Little or repetitive text gives no estimate, and gets half of each count."""
    seen, times = np.bincount(np.minimum(counts, 5), minlength=6)[1:5], np.arange(1, 4)
    if seen.all():
        discounts = times - (times + 1) * seen[0] / (seen[0] + 2 * seen[1]) * seen[1:] / seen[:-1]
        if discounts.min() > 0:
            return np.append(0, discounts)
    return np.append(0, times / 2)


def estimate_ngrams(
    sentences: Iterable[Sequence[str]],
    order: int,
    extra_words: Iterable[str] = (),
    *,
    open_vocabulary: bool = False,
) -> NgramModel:
    """As a back-off model. `extra_words` join the vocabulary with the probability of an unseen word.

    An open vocabulary gives that probability to `<unk>`, which shares it evenly with the extra words together.
    """
    ids = {START: START_TOKEN, END: END_TOKEN}
    tokens = np.fromiter(
        (ids.setdefault(word, len(ids)) for each in sentences for word in (START, *each, END)),
        np.int64,
    )
    seen, base = len(ids), None
    for word in [*extra_words, UNKNOWN] if open_vocabulary else extra_words:
        ids.setdefault(word, len(ids))
    if open_vocabulary:
        base = np.zeros(len(ids))
        base[seen:] = 1 / max(len(ids) - seen - 1, 1)
        base[ids[UNKNOWN]] = 1
        base /= base.sum()
    levels, words, orders = (
        estimate_levels(tokens, len(ids), order, base),
        np.zeros((1, 0), np.int32),
        [],
    )
    for level, above in zip(levels, [*levels[1:], None], strict=True):
        histories, last = np.divmod(level.keys, len(ids))
        words = np.column_stack([words[histories], last.astype(np.int32)])
        logs = np.log10([level.probabilities, above.backoffs if above else np.ones(len(last))])
        orders.append(Ngrams(words, *logs.astype(np.float32)))
    return NgramModel(tuple(ids), tuple(orders))
