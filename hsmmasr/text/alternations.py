"""NIST's notation for references: `{ a / b c / @ }` is any one of these, and `(word)` may be left out."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import HsmmasrError

MAX_NESTING = 30


@dataclass(frozen=True)
class Choice:
    """With `forgiven`, there is one alternative, which counts as correct even where it is left out."""

    alternatives: tuple[tuple[str | Choice, ...], ...]
    forgiven: bool = False


Items = Sequence[str | Choice]


def has_alternations(words: Sequence[str]) -> bool:
    """Braces without a slash between them are ordinary text, as they are among SAMPA's phones."""
    return re.search(r"\{[^{}/]*/", " ".join(words)) is not None


def parse_alternations(words: Sequence[str]) -> list[str | Choice]:
    text = " ".join(words)
    if not has_alternations(words):
        return [_optional(word) for word in words] if "(" in text else list(words)
    # For each brace that is open, its alternatives so far.
    stack: list[list[list[str | Choice]]] = [[[]]]
    for word in re.findall(r"[{}]|[^\s{}]+", text):
        for part in re.findall(r"/|[^/]+", word) if len(stack) > 1 else [word]:
            if part == "{":
                stack.append([[]])
            elif part == "/" and len(stack) > 1:
                stack[-1].append([])
            elif part == "}" and len(stack) > 1:
                closed = stack.pop()
                stack[-1][-1].append(Choice(tuple(map(tuple, closed))))
            elif part != "@":
                stack[-1][-1].append(_optional(part))
            if len(stack) > MAX_NESTING:
                raise HsmmasrError(f"braces nest deeper than the limit of {MAX_NESTING}")
    if len(stack) > 1:
        raise HsmmasrError("a brace is never closed")
    return stack[0][0]


def first_reading(items: Items) -> list[str]:
    return [
        word
        for item in items
        for word in ([item] if isinstance(item, str) else first_reading(item.alternatives[0]))
    ]


def _optional(word: str) -> str | Choice:
    inside = re.fullmatch(r"\(([^()]+)\)", word)
    return Choice(((inside[1],),), forgiven=True) if inside else word
