"""The tiers and the channel that the user has asked for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

_SIDES = {"a": 0, "b": 1, "l": 0, "r": 1, "left": 0, "right": 1}


@dataclass(frozen=True)
class Selection:
    """The tiers to read as speech, and the channel to hear where a corpus names none.

    Unless `required`, a transcript with none of the `tiers` has its speech found as usual. Readers add the tiers
    that they meet to `found`, so that a misspelled name can be reported for a whole corpus.
    """

    tiers: tuple[str, ...] = ()
    channel: int | None = None
    required: bool = True
    found: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, tiers: str | Iterable[str] = (), channel: int | None = None) -> Selection:
        """Return the selection for the `tiers` and `channel` of a public function."""
        names = (tiers,) if isinstance(tiers, str) else tuple(tiers)
        return cls(tiers=names, channel=channel)


def channel_number(name: str) -> int:
    """A number from 0, A or B, or left or right. Raises ValueError for anything else."""
    number = _SIDES[name.lower()] if name.lower() in _SIDES else int(name.removesuffix(".0"))
    if not 0 <= number < 64:
        raise ValueError(name)
    return number
