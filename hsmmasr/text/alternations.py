"""NIST's notation for alternatives in a reference transcript, as `sclite` reads it.

    i { want to / wanna / @ } go (uh) home

The braces stand for any one of their alternatives, and `@` is no word at all. A word in round
brackets may be left out.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import HsmmasrError

# Alternations are walked recursively, so their depth must stay well below Python's limit.
MAX_NESTING = 30


@dataclass(frozen=True)
class Alternation:
    """A place in a reference where any one of several word sequences is correct.

    Attributes:
        alternatives: The sequences. Each may hold further alternations.
        is_optional: There is one alternative, which counts as correct even where it is left out.
    """

    alternatives: tuple[tuple[str | Alternation, ...], ...]
    is_optional: bool = False


ReferenceItems = Sequence[str | Alternation]


def has_alternations(words: Sequence[str]) -> bool:
    """Tell whether the words hold an opening brace with a slash after it.

    Braces without a slash between them are ordinary text, as they are among SAMPA's phones.
    """
    return re.search(r"\{[^{}/]*/", " ".join(words)) is not None


def parse_alternations(words: Sequence[str]) -> list[str | Alternation]:
    """Return a reference's words, with an `Alternation` for each pair of braces or brackets."""
    text = " ".join(words)
    if has_alternations(words):
        return _parse_braces(text)
    if "(" in text:
        return [_parse_word(word) for word in words]
    return list(words)


def first_reading(items: ReferenceItems) -> list[str]:
    """Return the words that result from taking the first alternative everywhere."""
    words = []
    for item in items:
        if isinstance(item, str):
            words.append(item)
        else:
            words += first_reading(item.alternatives[0])
    return words


def _parse_braces(text: str) -> list[str | Alternation]:
    # For each brace that is open, its alternatives so far. The bottom entry is the whole text.
    stack: list[list[list[str | Alternation]]] = [[[]]]
    for word in re.findall(r"[{}]|[^\s{}]+", text):
        # Outside braces, a slash is part of its word.
        in_braces = len(stack) > 1
        tokens = re.findall(r"/|[^/]+", word) if in_braces else [word]

        for token in tokens:
            if token == "{":
                stack.append([[]])
            elif token == "/" and in_braces:
                stack[-1].append([])
            elif token == "}" and in_braces:
                alternatives = tuple(map(tuple, stack.pop()))
                stack[-1][-1].append(Alternation(alternatives))
            elif token != "@":
                stack[-1][-1].append(_parse_word(token))
        if len(stack) > MAX_NESTING:
            raise HsmmasrError(f"braces nest deeper than the limit of {MAX_NESTING}")

    if len(stack) > 1:
        raise HsmmasrError("a brace is never closed")
    return stack[0][0]


def _parse_word(word: str) -> str | Alternation:
    """Return `(word)` as an optional word, and any other word as it is."""
    match = re.fullmatch(r"\(([^()]+)\)", word)
    if not match:
        return word
    only_alternative = (match[1],)
    return Alternation((only_alternative,), is_optional=True)
