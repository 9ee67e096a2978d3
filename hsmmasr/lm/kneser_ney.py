"""Interpolated modified Kneser-Ney smoothing, for words and for any other tokens.

The method is that of Chen and Goodman, "An empirical study of smoothing techniques for language
modeling". With h′ for the history h without its first token,

    P(w | h) = (count(h w) − discount) / count(h ·) + backoff(h) · P(w | h′)

where backoff(h) is the share of count(h ·) that the discounts have freed.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..formats.language.arpa import (
    ARPA_LOG_ZERO,
    SENTENCE_END,
    SENTENCE_START,
    UNKNOWN_WORD,
    NgramModel,
    Ngrams,
)

START_TOKEN = 0
END_TOKEN = 1
# Counts of 1, of 2, and of this many or more each have a discount of their own.
_DISCOUNT_CLASSES = 3


@dataclass(frozen=True)
class NgramLevel:
    """The smoothed n-grams of one order.

    Attributes:
        keys: (n-grams,) in rising order. A key is the index of the n-gram's history in the level
            below, times the size of the vocabulary, plus its last token.
        probabilities: (n-grams,) P(w | h), which is already interpolated with the lower orders.
        backoffs: (histories,) backoff(h), for each n-gram h of the level below.
    """

    keys: np.ndarray
    probabilities: np.ndarray
    backoffs: np.ndarray


class _NgramCounts(NamedTuple):
    """The n-grams of one order: their keys, their counts, and their suffixes' indices below."""

    keys: np.ndarray
    counts: np.ndarray
    suffixes: np.ndarray


def estimate_ngrams(
    sentences: Iterable[Sequence[str]],
    order: int,
    extra_words: Iterable[str] = (),
    *,
    open_vocabulary: bool = False,
) -> NgramModel:
    """Estimate a model of words, and return it in back-off form.

    Args:
        sentences: The text, without marks for the starts and ends of sentences.
        order: The length of the longest n-grams.
        extra_words: Words that join the vocabulary with the probability of an unseen word.
        open_vocabulary: Give all the probability that the unigrams free to unseen words. `<unk>`
            gets half of it and the extra words share the rest, or it gets all if there are none.
    """
    ids = {SENTENCE_START: START_TOKEN, SENTENCE_END: END_TOKEN}
    tokens = np.fromiter(_token_ids(sentences, ids), np.int64)
    seen_count = len(ids)
    for word in extra_words:
        ids.setdefault(word, len(ids))

    base = None
    if open_vocabulary:
        unknown = ids.setdefault(UNKNOWN_WORD, len(ids))
        extra_count = len(ids) - seen_count - 1
        base = np.zeros(len(ids))
        base[seen_count:] = 1 / max(extra_count, 1)
        base[unknown] = 1
        base /= base.sum()

    levels = estimate_levels(tokens, len(ids), order, base)
    return NgramModel(tuple(ids), _backoff_form(levels, len(ids)))


def _token_ids(sentences: Iterable[Sequence[str]], ids: dict[str, int]) -> Iterator[int]:
    """Yield the ids of each sentence's start, words and end. New words are added to `ids`."""
    for sentence in sentences:
        for word in (SENTENCE_START, *sentence, SENTENCE_END):
            yield ids.setdefault(word, len(ids))


def _backoff_form(levels: list[NgramLevel], vocabulary_size: int) -> tuple[Ngrams, ...]:
    """Spell out the words of each n-gram, with the base-10 logs that an ARPA file would list."""
    orders = []
    words = np.zeros((1, 0), np.int32)  # This is the empty history.
    for order, level in enumerate(levels, 1):
        histories, last_words = np.divmod(level.keys, vocabulary_size)
        words = np.column_stack([words[histories], last_words.astype(np.int32)])

        # The level above holds the back-off weights, since these n-grams are its histories.
        backoffs = levels[order].backoffs if order < len(levels) else np.ones(len(words))
        orders.append(
            Ngrams(
                words=words,
                probability=np.log10(level.probabilities).astype(np.float32),
                backoff=np.log10(backoffs).astype(np.float32),
            )
        )
    return tuple(orders)


def estimate_levels(
    tokens: np.ndarray, vocabulary_size: int, order: int, base: np.ndarray | None = None
) -> list[NgramLevel]:
    """Estimate a model of numbered tokens.

    Args:
        tokens: The sentences end to end, each from `START_TOKEN` to `END_TOKEN`.
        vocabulary_size: All tokens are below this number.
        order: The length of the longest n-grams.
        base: (vocabulary_size,) the distribution that unigrams back off to; by default, uniform.

    Returns:
        A level for each order that some sentence is long enough for. The first level has every
        token, whether it was seen or not.
    """
    tables = _count_ngrams(tokens, vocabulary_size, order)
    if base is None:
        base = np.full(vocabulary_size, 1 / (vocabulary_size - 1))  # The start is never predicted.

    levels = []
    lower_probabilities = base
    history_count = 1
    for length, table in enumerate(tables, 1):
        counts = table.counts
        if length < len(tables):
            # Below the top order, an n-gram counts the distinct tokens that it follows. One that
            # starts a sentence follows none, and keeps its plain count.
            continuations = np.bincount(tables[length].suffixes, minlength=len(counts))
            counts = np.where(continuations > 0, continuations, counts)

        discounts = _discounts(counts)[np.minimum(counts, _DISCOUNT_CLASSES)]
        histories = table.keys // vocabulary_size
        totals = np.bincount(histories, counts, history_count)
        freed = np.bincount(histories, discounts, history_count)
        backoffs = np.where(totals > 0, freed / np.maximum(totals, 1), 1)

        discounted = (counts - discounts) / totals[histories]
        probabilities = discounted + backoffs[histories] * lower_probabilities[table.suffixes]
        levels.append(NgramLevel(table.keys, probabilities, backoffs))

        lower_probabilities = probabilities
        history_count = len(probabilities)

    levels[0].probabilities[START_TOKEN] = 10**ARPA_LOG_ZERO
    return levels


def _count_ngrams(tokens: np.ndarray, vocabulary_size: int, order: int) -> list[_NgramCounts]:
    """Count the n-grams of each order. None reaches across the start of a sentence."""
    positions = np.arange(len(tokens))
    sentence_starts = np.maximum.accumulate(np.where(tokens == START_TOKEN, positions, 0))
    tokens_before = positions - sentence_starts
    longest = min(order, int(tokens_before.max()) + 1)

    all_tokens = np.arange(vocabulary_size)
    unigram_counts = np.bincount(tokens[tokens_before > 0], minlength=vocabulary_size)
    tables = [_NgramCounts(keys=all_tokens, counts=unigram_counts, suffixes=all_tokens)]

    # For each position, this is the index of the n-gram that ends there in the latest table.
    ngram_at = tokens.astype(np.int64)
    for length in range(2, longest + 1):
        ends = np.flatnonzero(tokens_before >= length - 1)
        keys, first_occurrences, indices, counts = np.unique(
            ngram_at[ends - 1] * vocabulary_size + tokens[ends],
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        suffixes = ngram_at[ends[first_occurrences]]
        tables.append(_NgramCounts(keys=keys, counts=counts, suffixes=suffixes))
        ngram_at[ends] = indices
    return tables


def _discounts(counts: np.ndarray) -> np.ndarray:
    """Return the discounts for counts of 0, 1, 2, and 3 or more.

    With n_k for the number of n-grams whose count is k, the discount of that count is

        k − (k + 1) · n_1 / (n_1 + 2 n_2) · n_(k+1) / n_k

    Little or repetitive text gives no such estimate, and then half of each count is taken.
    """
    k = np.arange(1, _DISCOUNT_CLASSES + 1)
    too_high = _DISCOUNT_CLASSES + 2
    n = np.bincount(np.minimum(counts, too_high), minlength=too_high + 1)

    if n[1:too_high].all():
        discounts = k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k]
        if discounts.min() > 0:
            return np.append(0, discounts)
    return np.append(0, k / 2)
