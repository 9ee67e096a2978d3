"""Who speaks when in a recording."""

from __future__ import annotations

from dataclasses import dataclass

from .segment import Segment


@dataclass(frozen=True)
class Diarization:
    """The speakers' turns in one recording.

    Attributes:
        id: The id of the recording.
        turns: The turns in order of time. Each one's `text` is its speaker's name.
    """

    id: str
    turns: tuple[Segment, ...]

    @property
    def speakers(self) -> list[str]:
        """The speakers' names, in the order in which they first speak."""
        return list(dict.fromkeys(turn.text for turn in self.turns))
