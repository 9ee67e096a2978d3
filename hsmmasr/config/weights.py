"""How the search weights bear on each other."""

from __future__ import annotations

import dataclasses

from .settings import SearchSettings

# Typical costs, in nats, of a short word in the language model and of a state's duration.
_LM_COST, _STATE_COST = 2.0, 1.3


def rebalanced(start: SearchSettings, lm_weight: float, duration_weight: float, states: int) -> SearchSettings:
    """Other weights, with a penalty that keeps the cost of a short word, and so the rate of insertions, about equal."""
    added = _LM_COST * (lm_weight - start.lm_weight) + _STATE_COST * states * (duration_weight - start.duration_weight)
    penalty = round(start.insertion_penalty - added, 2)
    return dataclasses.replace(start, lm_weight=lm_weight, duration_weight=duration_weight, insertion_penalty=penalty)
