"""Telling lines of bare sentences from lines of `id words`.

The two look alike where ids are ordinary words: `yes please` may be the utterance `yes` with the
word `please`. The tests here look at one file alone. `line_pairing` also compares the files.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

# A digit, an underscore, a slash or a suffix such as `.wav`. Few ids lack all of these, and few
# words have any.
_SIGN_OF_ID = re.compile(r"[\d_/\\]|\.\w{3}")
_FIELD_BEFORE_TAB = re.compile(r"\S+\t")
# A sign that opens a sentence, at the start of a field, or punctuation anywhere in it.
_PUNCTUATION = re.compile(r"^[\"“„«¿¡—]|[,.?!，。？！]")
# Words that often begin a sentence, and after which nobody would name a recording. English `a` is
# not among them, since it is the name of many recordings.
_SENTENCE_OPENER = re.compile(
    r"""
    # English
    i|you|he|she|it|we|they|the|an|this|that|these|those|there|my|your|his|her|our|their
    |and|but|or|so|if|as|when|what|who|why|how|where|which|while|then
    |in|on|at|of|to|for|with|by|from|is|are|was|were|do|did|can|please
    |\w+['’](s|m|d|t|re|ll|ve)
    # German
    |der|die|das|ein|eine|ich|er|sie|wir|und
    # French
    |le|la|les|un|une|je|il|elle|nous|vous
    # Spanish
    |el|los|las|una|que
    # Dutch
    |het|een
    # Russian
    |я|он|она|мы|они|это|и|в|на
    """,
    re.VERBOSE,
)


def first_fields(lines: Sequence[str]) -> list[str]:
    """Return the first field of each line that is not blank."""
    return [line.split(maxsplit=1)[0] for line in lines if line]


def surely_have_ids(lines: Sequence[str]) -> bool:
    """Return whether most lines begin with a field that is no word, or that a tab sets apart."""
    filled_lines = [line for line in lines if line]
    id_count = sum(_begins_with_id(line) for line in filled_lines)
    return id_count > len(filled_lines) / 2


def _begins_with_id(line: str) -> bool:
    first_field = line.split()[0]
    return bool(_SIGN_OF_ID.search(first_field) or _FIELD_BEFORE_TAB.match(line))


def are_sentences(lines: Sequence[str]) -> bool:
    """Return whether at least half of the lines begin with what is evidently a word, not an id."""
    rows = [line.casefold().split() for line in lines if line]
    if not rows or surely_have_ids(lines):
        return False

    # A recording is often named after a word that is spoken in it. So a first field only counts as
    # a word if it occurs in another line too.
    line_counts = Counter[str]()
    for row in rows:
        line_counts.update(set(row))

    def is_word(field: str) -> bool:
        recurs = len(field) > 1 and line_counts[field] > 1
        return recurs or bool(_SENTENCE_OPENER.fullmatch(field) or _PUNCTUATION.search(field))

    word_count = sum(is_word(row[0]) for row in rows)
    return word_count >= len(rows) / 2
