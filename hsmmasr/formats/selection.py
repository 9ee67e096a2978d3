"""The transcript tiers and the audio channel that the user has asked to read."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

_CHANNELS_BY_NAME = {"a": 0, "b": 1, "l": 0, "r": 1, "left": 0, "right": 1}
# The most channels that audio may have. Anything wider is more likely a mistake, such as an array
# whose time axis comes second.
MAX_CHANNELS = 64


@dataclass(frozen=True)
class Selection:
    """Which parts of a corpus's files to read.

    Attributes:
        tiers: The names of the transcript tiers that hold speech. If there are none, the readers
            decide which tiers do.
        channel: The audio channel to read where the corpus names none, counting from 0.
        required: Whether a transcript must have one of the `tiers`. If it need not, the readers
            decide for a transcript that has none of them.
        seen_tiers: The tiers that the readers have met so far. They add to this set, so that a
            misspelled name can be reported once for a whole corpus.
    """

    tiers: tuple[str, ...] = ()
    channel: int | None = None
    required: bool = True
    seen_tiers: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, tiers: str | Iterable[str] = (), channel: int | None = None) -> Selection:
        """Return the selection for the `tiers` and `channel` arguments of a public function."""
        names = (tiers,) if isinstance(tiers, str) else tuple(tiers)
        return cls(tiers=names, channel=channel)


def parse_channel(name: str) -> int:
    """Return the index of a channel that is named by a number from 0, A or B, or left or right.

    Raises:
        ValueError: If the name is anything else.
    """
    if name.lower() in _CHANNELS_BY_NAME:
        return _CHANNELS_BY_NAME[name.lower()]

    # A table may hold its whole numbers as floats, such as `1.0`.
    channel = int(name.removesuffix(".0"))
    if not 0 <= channel < MAX_CHANNELS:
        raise ValueError(name)
    return channel
