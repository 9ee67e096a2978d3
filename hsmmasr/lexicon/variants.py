"""The pronunciations of one word."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

# Phone ids -> probability. No phones at all make a silent word, or among others one that may be left out.
Variants = dict[tuple[int, ...], float]

_MAX_COMPOUND_VARIANTS = 4


def in_sequence(parts: Sequence[Variants]) -> Variants:
    """Of words that are said as one. There are none if a part has none."""
    combinations = itertools.product(*(part.items() for part in parts))
    return {
        tuple(phone for phones, _ in combination for phone in phones): math.prod(
            p for _, p in combination
        )
        for combination in itertools.islice(combinations, _MAX_COMPOUND_VARIANTS)
    }
