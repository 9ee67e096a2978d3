"""The times of a transcript's words, phones and states."""

from __future__ import annotations

from dataclasses import dataclass

from .segment import Segment
from .words import join_words

_WORST_SHARE = 0.2


@dataclass(frozen=True)
class Alignment:
    """A transcript's place in its recording, in seconds from the utterance's start.

    `words` are spelled as in the transcript. One that was not heard has no length and the mark `missing`.
    `unexpected` lists speech that the transcript lacks.
    """

    id: str
    words: tuple[Segment, ...]
    phones: tuple[Segment, ...]
    states: tuple[Segment, ...]
    pauses: tuple[Segment, ...]
    unexpected: tuple[Segment, ...]
    seconds: float

    @property
    def text(self) -> str:
        return join_words(word.text for word in self.words)

    @property
    def confidence(self) -> float:
        """The mean over the worst fifth of the words and unexpected spans, since one mistake spoils a transcript."""
        values = sorted(each.confidence or 0.0 for each in (*self.words, *self.unexpected)) or [1.0]
        worst = values[: max(1, round(_WORST_SHARE * len(values)))]
        return round(sum(worst) / len(worst), 4)

    @property
    def marked(self) -> list[Segment]:
        return sorted(
            (each for each in (*self.words, *self.unexpected) if each.mark),
            key=lambda each: each.start,
        )

    def with_pauses(self, tier: tuple[Segment, ...]) -> list[Segment]:
        return sorted(
            (*tier, *self.pauses, *self.unexpected), key=lambda each: (each.start, each.end)
        )
