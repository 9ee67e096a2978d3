"""How much to believe a phone, or a word that has no lattice, from 0 to 1.

A phone's *doubt* is how far its frames score below the best of all tied states, plus how unusual its states'
durations are. A word's is the mean of its phones'. A logistic curve turns doubt into confidence: it ranks well,
but it is not a calibrated probability.
"""

from __future__ import annotations

import math

import numpy as np

from ..acoustic.durations import DurationTable

# Doubt is in units of the filler's handicap: at 1, the filler explains the frames as well.
_DURATION_WEIGHT = 0.08
_EVEN_ODDS = 1.15
_WIDTH = 0.2


def state_doubts(
    deficits: np.ndarray, rows: np.ndarray, lengths: np.ndarray, table: DurationTable
) -> np.ndarray:
    """`deficits` are per frame. A geometric state has no typical length, and adds no doubt by its own."""
    surprise = table.peaks[rows] - table.score(rows, lengths)
    return deficits + _DURATION_WEIGHT * np.where(table.loops[rows], 0, np.minimum(surprise, 50))


def confidence_of(doubt: float) -> float:
    return round(0.5 - 0.5 * math.tanh((doubt - _EVEN_ODDS) / (2 * _WIDTH)), 4)
