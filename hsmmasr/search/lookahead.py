"""Acoustic look-ahead: how well a path can still fit the frames to come.

The scores of a whole block are known before it is searched. A backward pass through a free loop of
phones then tells which paths are about to fall out of the beam, so that they can be pruned now.
The look-ahead serves only for pruning, and is no part of any path's score.
"""

from __future__ import annotations

import numpy as np

from ..graph.labels import StateLabels
from ..kernels.jit import kernel

# With look-ahead, this share of `max_active` gives about the errors that all of it gives without.
# Like the next two values, it was chosen with the English model on dev speech.
ACTIVE_SHARE = 0.6
# Each further frame counts this much less, since the loop knows no words.
_DISCOUNT = np.float32(0.9)
# What the loop pays for each phone, in nats of the language model.
_PHONE_COST = 1.55


class AcousticLookahead:
    """Adds the look-ahead to the scores of one graph's senones, under a language model's weight."""

    def __init__(self, labels: StateLabels, lm_weight: float) -> None:
        table = labels.table[1:]  # Label 0 is epsilon.
        self._states = int(table["state"].max()) + 1
        self._phones = int(table["phone"].max()) + 1
        self._phone_states = np.zeros(len(labels.senones), np.uint32)
        self._phone_states[table["senone"]] = table["phone"] * self._states + table["state"]
        self._phone_cost = np.float32(_PHONE_COST * lm_weight)

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        """Return a block of scores, of shape (frames, senones + 1), plus their look-ahead."""
        guided = np.array(scores, np.float32, order="C")
        best = np.empty(self._phones * self._states + 1, np.float32)
        _add_lookahead(guided, self._phone_states, self._states, self._phone_cost, best)
        return guided


@kernel
def _add_lookahead(
    scores: np.ndarray,
    phone_states: np.ndarray,
    states: int,
    phone_cost: np.float32,
    best: np.ndarray,
) -> None:
    """Turn the scores s_t(j) into g_t(j) in place, from the last frame but one backwards.

        g_t(j) = s_t(j) + _DISCOUNT · (max(g_{t+1}(j), next_{t+1}(j)) − max_k g_{t+1}(k))

    next(j) is the best g of any senone of the same phone's next state. After a phone's last state,
    it is the best g of any first state, less `phone_cost`.

    Args:
        scores: Of shape (frames, senones + 1). The filler's column stays as it is.
        phone_states: (senones,) Each senone's phone · `states` + its state.
        states: The number of states in a phone.
        phone_cost: See above.
        best: Scratch of shape (phones · states + 1,).
    """
    for t in range(len(scores) - 2, -1, -1):
        # Find the best senone of each state of each phone in the following frame.
        following = scores[t + 1]
        best[:] = -np.inf
        for j in range(len(phone_states)):
            best[phone_states[j]] = max(best[phone_states[j]], following[j])

        peak = np.float32(-np.inf)
        for k in range(len(best)):
            peak = max(peak, best[k])
        best_first = np.float32(-np.inf)
        for k in range(0, len(best), states):
            best_first = max(best_first, best[k])

        # The entry after a phone's last state is some first state's, and now stands for them all.
        for k in range(0, len(best), states):
            best[k] = best_first - phone_cost

        row = scores[t]
        for j in range(len(phone_states)):
            onward = max(following[j], best[phone_states[j] + np.uint32(1)])
            row[j] += _DISCOUNT * (onward - peak)
