"""Measure how well a language model predicts a text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..formats.language.arpa import SENTENCE_END, SENTENCE_START, NgramModel


@dataclass(frozen=True)
class Perplexity:
    """A model's perplexity on a text.

    Attributes:
        value: The perplexity, over the words in the model's vocabulary and the ends of sentences.
        words: The number of words in the text.
        unknown: How many of them the model lacks. Those are not scored.
    """

    value: float
    words: int
    unknown: int


def perplexity(model: NgramModel, sentences: Iterable[Sequence[str]]) -> Perplexity:
    """Score the sentences under a back-off model. An unknown word clears the history."""
    ids = {word: index for index, word in enumerate(model.vocabulary)}
    log_weights = {}
    for ngrams in model.orders:
        for ngram, log_probability, log_backoff in ngrams:
            log_weights[ngram] = (log_probability, log_backoff)

    log10_total = 0.0
    scored_count = 0
    word_count = 0
    unknown_count = 0
    for sentence in sentences:
        word_count += len(sentence)
        history: tuple[int, ...] = (ids[SENTENCE_START],)
        for word in (*sentence, SENTENCE_END):
            if word not in ids:
                unknown_count += 1
                history = ()
                continue
            history = (*history, ids[word])[-len(model.orders) :]

            # Back off to the longest n-gram that the model lists.
            ngram = history
            while ngram not in log_weights:
                _, log_backoff = log_weights.get(ngram[:-1], (0.0, 0.0))
                log10_total += log_backoff
                ngram = ngram[1:]

            log_probability, _ = log_weights[ngram]
            log10_total += log_probability
            scored_count += 1

    value = math.pow(10, -log10_total / max(scored_count, 1))
    return Perplexity(value=value, words=word_count, unknown=unknown_count)
