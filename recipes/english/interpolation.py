"""Linear interpolation of back-off n-gram models, merged into one such model.

The merged model lists every n-gram that either part lists, with the interpolated probability. Its
back-off weights are then set so that each history's probabilities sum to 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hsmmasr.formats.language.arpa import ARPA_LOG_ZERO, NgramModel, Ngrams

# This keeps the numerator and the denominator of a back-off weight above zero.
_MIN_MASS = 1e-7


def interpolate(models: Sequence[NgramModel], weights: Sequence[float]) -> NgramModel:
    """Merge models of the same order, whose weights sum to 1."""
    vocabulary = tuple(dict.fromkeys(word for model in models for word in model.vocabulary))
    parts = [_in_vocabulary(model, vocabulary) for model in models]

    orders: list[Ngrams] = []
    for listed in zip(*parts, strict=True):
        all_words = np.vstack([ngrams.words for ngrams in listed])
        _, rows = np.unique(_keys(all_words), return_index=True)
        words = all_words[rows]

        probabilities = np.zeros(len(words))
        for part, weight in zip(parts, weights, strict=True):
            probabilities += weight * 10 ** log_probabilities(part, words)
        logs = np.log10(np.maximum(probabilities, 10**ARPA_LOG_ZERO)).astype(np.float32)

        ngrams = Ngrams(words=words, probability=logs, backoff=np.zeros_like(logs))
        if orders:
            orders[-1] = replace(orders[-1], backoff=_backoffs(orders, ngrams))
        orders.append(ngrams)
    return NgramModel(vocabulary, tuple(orders))


def log_probabilities(orders: Sequence[Ngrams], words: np.ndarray) -> np.ndarray:
    """Return log10 P(last word | the others) for each row of `words`, backing off where need be.

    The n-grams of each order must be sorted.
    """
    order = words.shape[1]
    logs = np.full(len(words), ARPA_LOG_ZERO)
    if order > 1:
        histories = orders[order - 2]
        rows, is_listed = _look_up(histories, words[:, :-1])
        logs = log_probabilities(orders, words[:, 1:]) + is_listed * histories.backoff[rows]

    rows, is_listed = _look_up(orders[order - 1], words)
    return np.where(is_listed, orders[order - 1].probability[rows], logs)


def _backoffs(lower_orders: Sequence[Ngrams], ngrams: Ngrams) -> np.ndarray:
    """Return the log back-off weights of the last lower order, as the histories of `ngrams`."""
    histories = lower_orders[-1]
    rows, is_listed = _look_up(histories, ngrams.words[:, :-1])

    def unlisted_mass(logs: np.ndarray) -> np.ndarray:
        mass = np.bincount(rows, is_listed * 10.0 ** logs.astype(float), len(histories.words))
        return np.maximum(1 - mass, _MIN_MASS)

    lower_logs = log_probabilities(lower_orders, ngrams.words[:, 1:])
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
        orders.append(Ngrams(words[rows], ngrams.probability[rows], ngrams.backoff[rows]))
    return orders


def _look_up(ngrams: Ngrams, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the row of each of these n-grams, and whether it is listed there at all."""
    listed_keys = _keys(ngrams.words)
    keys = _keys(words)
    rows = np.minimum(np.searchsorted(listed_keys, keys), len(listed_keys) - 1)
    return rows, listed_keys[rows] == keys


def _keys(words: np.ndarray) -> np.ndarray:
    """Pack each n-gram of up to three words into an integer that sorts as it does."""
    return np.ravel_multi_index(tuple(words.T), (2**20,) * words.shape[1])
