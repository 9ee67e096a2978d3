"""L and G of a large language model, in the form that scores a word of a lattice exactly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..formats.archive import Arrays, require, require_indices, require_offsets
from ..lm.automaton import NgramAutomaton

_AUTOMATON = {
    "first": np.int32,
    "labels": np.int32,
    "costs": np.float32,
    "targets": np.int32,
    "backoff_targets": np.int32,
    "backoff_costs": np.float32,
}


@dataclass(frozen=True)
class WholeLanguage:
    """`pauses` has the probability of a pause after each word. The pronunciations that cost anything are listed by
    their sorted `keys`.
    """

    ngrams: NgramAutomaton
    pauses: np.ndarray
    keys: np.ndarray
    costs: np.ndarray

    def pronunciation_costs(self, keys: np.ndarray) -> np.ndarray:
        places = np.searchsorted(self.keys, keys)
        return np.where(
            np.append(self.keys, 0)[places] == keys, np.append(self.costs, 0)[places], 0
        )


def pack_language(language: WholeLanguage) -> Arrays:
    arrays = {name: getattr(language.ngrams, name) for name in _AUTOMATON}
    arrays["start"] = np.array([language.ngrams.start, language.ngrams.start_cost])
    return arrays | {
        "pauses": language.pauses,
        "pronunciations": language.keys,
        "pronunciation_costs": language.costs,
    }


def unpack_language(arrays: Arrays, words: int) -> WholeLanguage | None:
    if not arrays:
        return None
    what = "language model"
    require(
        all(
            arrays[name].dtype == kind and arrays[name].ndim == 1
            for name, kind in _AUTOMATON.items()
        ),
        what,
    )
    start, start_cost = arrays["start"]
    ngrams = NgramAutomaton._make(
        [*(arrays[name] for name in _AUTOMATON), int(start), float(start_cost)]
    )
    states, backoffs = len(ngrams.first) - 1, ngrams.backoff_targets
    require_offsets(ngrams.first, len(ngrams.labels), what)
    require(len(ngrams.labels) == len(ngrams.costs) == len(ngrams.targets), what)
    require(
        len(backoffs) == len(ngrams.backoff_costs) == states and 0 <= ngrams.start < states, what
    )
    require_indices(ngrams.targets, 0, states, what)
    require(((backoffs[1:] >= 0) & (backoffs[1:] < np.arange(1, states))).all(), what)
    require(
        ngrams.costs.min() > -np.inf
        and ngrams.backoff_costs.min() > -np.inf
        and np.isfinite(start_cost),
        what,
    )
    language = WholeLanguage(
        ngrams, arrays["pauses"], arrays["pronunciations"], arrays["pronunciation_costs"]
    )
    require(
        language.pauses.shape == (words + 1,)
        and ((language.pauses > 0) & (language.pauses < 1)).all(),
        "pauses",
    )
    require(
        language.keys.dtype == np.int64 and language.keys.shape == (len(language.costs),),
        "pronunciations",
    )
    require(language.costs.ndim == 1 and np.isfinite(language.costs).all(), "pronunciations")
    return language
