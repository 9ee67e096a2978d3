"""Linear interpolation of back-off n-gram models, merged into one such model.

The merged model lists every n-gram that any component lists, with the interpolated probability. Its
back-off weights are then set so that each history's probabilities sum to 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hsmmasr.formats.language.arpa import ARPA_LOG_ZERO, NgramModel, Ngrams

# This keeps the numerator and the denominator of a back-off weight above zero.
_MIN_MASS = 1e-7
# A key gives each word 20 bits, so that a trigram fits into one 64-bit integer.
_MAX_VOCABULARY_SIZE = 2**20


def interpolate(models: Sequence[NgramModel], weights: Sequence[float]) -> NgramModel:
    """Merge models of the same order, which is at most 3. The weights must sum to 1."""
    vocabulary = tuple(dict.fromkeys(word for model in models for word in model.vocabulary))
    components = [_in_vocabulary(model, vocabulary) for model in models]

    orders: list[Ngrams] = []
    for component_ngrams in zip(*components, strict=True):
        words = _union(component_ngrams)

        probabilities = np.zeros(len(words))
        for component, weight in zip(components, weights, strict=True):
            probabilities += weight * 10 ** _log_probabilities(component, words)
        probabilities = np.maximum(probabilities, 10**ARPA_LOG_ZERO)
        logs = np.log10(probabilities).astype(np.float32)

        # An order's back-off weights depend on the next order, so they are filled in a step later.
        ngrams = Ngrams(words=words, probability=logs, backoff=np.zeros_like(logs))
        if orders:
            orders[-1] = replace(orders[-1], backoff=_backoffs(orders, ngrams))
        orders.append(ngrams)

    return NgramModel(vocabulary, tuple(orders))


def _union(tables: Sequence[Ngrams]) -> np.ndarray:
    """Return the words of every n-gram in any of the tables, sorted, of shape (n-grams, order)."""
    words = np.vstack([ngrams.words for ngrams in tables])
    _, rows = np.unique(_keys(words), return_index=True)
    return words[rows]


def _log_probabilities(orders: Sequence[Ngrams], words: np.ndarray) -> np.ndarray:
    """Return log10 P(last word | the others) for each row of `words`, backing off where need be.

    The n-grams of each order must be sorted.
    """
    order = words.shape[1]
    if order == 1:
        backed_off_logs = np.full(len(words), ARPA_LOG_ZERO)
    else:
        histories = orders[order - 2]
        rows, is_listed = _look_up(histories, words[:, :-1])
        backoffs = is_listed * histories.backoff[rows]
        backed_off_logs = backoffs + _log_probabilities(orders, words[:, 1:])

    ngrams = orders[order - 1]
    rows, is_listed = _look_up(ngrams, words)
    return np.where(is_listed, ngrams.probability[rows], backed_off_logs)


def _backoffs(lower_orders: Sequence[Ngrams], ngrams: Ngrams) -> np.ndarray:
    """Return the log10 back-off weight of each history of `ngrams`, in the last of `lower_orders`.

    A weight is the probability that the history leaves for its unlisted words, divided by the
    probability that the lower orders give to those words.
    """
    histories = lower_orders[-1]
    rows, is_listed = _look_up(histories, ngrams.words[:, :-1])

    def unlisted_mass(logs: np.ndarray) -> np.ndarray:
        probabilities = is_listed * 10.0 ** logs.astype(float)
        listed_mass = np.bincount(rows, weights=probabilities, minlength=len(histories.words))
        return np.maximum(1 - listed_mass, _MIN_MASS)

    lower_logs = _log_probabilities(lower_orders, ngrams.words[:, 1:])
    weights = unlisted_mass(ngrams.probability) / unlisted_mass(lower_logs)
    return np.log10(weights).astype(np.float32)


def _in_vocabulary(model: NgramModel, vocabulary: Sequence[str]) -> list[Ngrams]:
    """Return a model's n-grams, sorted, as indices into a larger vocabulary."""
    index_of = {word: index for index, word in enumerate(vocabulary)}
    indices = np.array([index_of[word] for word in model.vocabulary], np.int32)

    orders = []
    for ngrams in model.orders:
        words = indices[ngrams.words]
        rows = np.argsort(_keys(words))
        sorted_ngrams = Ngrams(
            words=words[rows], probability=ngrams.probability[rows], backoff=ngrams.backoff[rows]
        )
        orders.append(sorted_ngrams)
    return orders


def _look_up(ngrams: Ngrams, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the row of each of these n-grams, and whether it is listed there at all."""
    listed_keys = _keys(ngrams.words)
    keys = _keys(words)
    rows = np.searchsorted(listed_keys, keys)
    rows = np.minimum(rows, len(listed_keys) - 1)
    return rows, listed_keys[rows] == keys


def _keys(words: np.ndarray) -> np.ndarray:
    """Pack each n-gram of up to three words into an integer that sorts as it does."""
    order = words.shape[1]
    return np.ravel_multi_index(tuple(words.T), (_MAX_VOCABULARY_SIZE,) * order)
