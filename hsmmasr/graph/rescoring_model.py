"""L and G of a large language model, in the form that scores the words of a lattice exactly.

The graph of such a model holds only a pruned part of it. The full model is kept beside the graph,
and in the graph's file.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..formats.archive import Arrays, require, require_indices, require_offsets
from ..lm.automaton import NgramAutomaton

# The arrays of an `NgramAutomaton`, which are saved under the names of its fields.
_AUTOMATON_DTYPES = {
    "first": np.int32,
    "labels": np.int32,
    "costs": np.float32,
    "targets": np.int32,
    "backoff_targets": np.int32,
    "backoff_costs": np.float32,
}


@dataclass(frozen=True)
class RescoringModel:
    """The costs of G and L, for rescoring lattices.

    Attributes:
        ngrams: The full n-gram model, over the graph's word labels.
        pauses: (words + 1,) the probability of a pause after each word, by its label.
        keys: (pronunciations,) the sorted `pronunciation_keys` of those that are not free.
        costs: (pronunciations,) the cost of each of them.
    """

    ngrams: NgramAutomaton
    pauses: np.ndarray
    keys: np.ndarray
    costs: np.ndarray

    def pronunciation_costs(self, keys: np.ndarray) -> np.ndarray:
        """Return the cost of the pronunciation with each key, which is 0 if it is not listed."""
        indices = np.searchsorted(self.keys, keys)

        # A key beyond the last gets the index of this padding.
        padded_keys = np.append(self.keys, 0)
        padded_costs = np.append(self.costs, 0)
        return np.where(padded_keys[indices] == keys, padded_costs[indices], 0)


def pack_rescoring_model(model: RescoringModel) -> Arrays:
    """Return the arrays that stand for the model in a graph's file."""
    arrays = {name: getattr(model.ngrams, name) for name in _AUTOMATON_DTYPES}
    arrays["start"] = np.array([model.ngrams.start, model.ngrams.start_cost])
    arrays["pauses"] = model.pauses
    arrays["pronunciations"] = model.keys
    arrays["pronunciation_costs"] = model.costs
    return arrays


def unpack_rescoring_model(arrays: Arrays, word_count: int) -> RescoringModel | None:
    """Rebuild and check the model from a file's arrays, or return None if there are none."""
    if not arrays:
        return None

    model = RescoringModel(
        ngrams=_unpack_automaton(arrays),
        pauses=arrays["pauses"],
        keys=arrays["pronunciations"],
        costs=arrays["pronunciation_costs"],
    )

    require(model.pauses.shape == (word_count + 1,), "pauses")
    require(((model.pauses > 0) & (model.pauses < 1)).all(), "pauses")

    require(model.keys.dtype == np.int64, "pronunciations")
    require(model.keys.shape == (len(model.costs),), "pronunciations")
    require(model.costs.ndim == 1 and np.isfinite(model.costs).all(), "pronunciations")
    return model


def _unpack_automaton(arrays: Arrays) -> NgramAutomaton:
    """Rebuild the n-gram model, and check everything that its kernels take on trust."""
    part = "language model"
    for name, dtype in _AUTOMATON_DTYPES.items():
        require(arrays[name].dtype == dtype and arrays[name].ndim == 1, part)

    start, start_cost = arrays["start"]
    ngrams = NgramAutomaton(
        first=arrays["first"],
        labels=arrays["labels"],
        costs=arrays["costs"],
        targets=arrays["targets"],
        backoff_targets=arrays["backoff_targets"],
        backoff_costs=arrays["backoff_costs"],
        start=int(start),
        start_cost=float(start_cost),
    )

    state_count = len(ngrams.first) - 1
    require_offsets(ngrams.first, len(ngrams.labels), part)
    require(len(ngrams.labels) == len(ngrams.costs) == len(ngrams.targets), part)
    require(len(ngrams.backoff_targets) == len(ngrams.backoff_costs) == state_count, part)
    require(0 <= ngrams.start < state_count, part)
    require_indices(ngrams.targets, 0, state_count, part)

    # Backing off must lead to an earlier state, or else it might never end.
    backoff_targets = ngrams.backoff_targets[1:]
    require(((backoff_targets >= 0) & (backoff_targets < np.arange(1, state_count))).all(), part)

    require(ngrams.costs.min() > -np.inf and ngrams.backoff_costs.min() > -np.inf, part)
    require(np.isfinite(start_cost), part)
    return ngrams
