"""Telling lines of bare sentences from lines of `id words`, which look alike where ids are ordinary names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

# Few ids lack all of these, and few words have any.
_ID_SIGN = re.compile(r"[\d_/\\]|\.\w{3}")
_PUNCTUATED = re.compile(r"^[\"“„«¿¡—]|[,.?!，。？！]")
# Words that often begin a sentence, and that nobody would name a recording. `a` is the name of many.
_OPENERS = re.compile(
    r"i|you|he|she|it|we|they|the|an|this|that|these|those|there|my|your|his|her|our|their|and|but|or|so|if|as|when"
    r"|what|who|why|how|where|which|while|then|in|on|at|of|to|for|with|by|from|is|are|was|were|do|did|can|please"
    r"|\w+['’](s|m|d|t|re|ll|ve)"
    r"|der|die|das|ein|eine|ich|er|sie|wir|und|le|la|les|un|une|je|il|elle|nous|vous|el|los|las|una|que|het|een"
    r"|я|он|она|мы|они|это|и|в|на"
)


def first_fields(lines: Sequence[str]) -> list[str]:
    """Return the first field of each line that has one."""
    return [line.split(maxsplit=1)[0] for line in lines if line]


def surely_have_ids(lines: Sequence[str]) -> bool:
    """Tell whether most lines begin with something that is no word, or with a field that a tab sets apart."""
    filled = [line for line in lines if line]
    with_ids = sum(
        bool(_ID_SIGN.search(line.split()[0]) or re.match(r"\S+\t", line)) for line in filled
    )
    return 2 * with_ids > len(filled)


def are_sentences(lines: Sequence[str]) -> bool:
    """Tell whether at least half of the lines begin with what is evidently a word, and so cannot have ids."""
    rows = [line.casefold().split() for line in lines if line]
    if not rows or surely_have_ids(lines):
        return False

    # A recording is often named after a word that is said in it, so only the other lines count as evidence.
    lines_with = Counter(word for row in rows for word in set(row))

    def is_word(field: str) -> bool:
        recurs = len(field) > 1 and lines_with[field] > 1
        return recurs or bool(_OPENERS.fullmatch(field) or _PUNCTUATED.search(field))

    return 2 * sum(is_word(row[0]) for row in rows) >= len(rows)
