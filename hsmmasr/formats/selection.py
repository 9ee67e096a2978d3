"""The tiers and the channel that the user has asked for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

_SIDES = {"a": 0, "b": 1, "l": 0, "r": 1, "left": 0, "right": 1}


@dataclass(frozen=True)
class Selection:
    """Unless `required`, a transcript with none of the `tiers` has its speech found as usual."""

    tiers: tuple[str, ...] = ()
    channel: int | None = None
    required: bool = True
    found: set[str] = field(default_factory=set)


_selection: ContextVar[Selection | None] = ContextVar("selection", default=None)


@contextmanager
def selecting(selection: Selection) -> Iterator[None]:
    """Within the block, corpora and transcripts are read with this selection."""
    token = _selection.set(selection)
    try:
        yield
    finally:
        _selection.reset(token)


def selected() -> Selection:
    return _selection.get() or Selection()


def channel_number(name: str) -> int:
    """A number from 0, A or B, or left or right. Raises ValueError for anything else."""
    number = _SIDES[name.lower()] if name.lower() in _SIDES else int(name.removesuffix(".0"))
    if not 0 <= number < 64:
        raise ValueError(name)
    return number
