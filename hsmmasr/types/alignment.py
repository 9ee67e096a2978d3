"""What forced alignment returns: the times of a transcript's words, phones and states."""

from __future__ import annotations

from dataclasses import dataclass, field

from .segment import Segment
from .words import join_words

# One mistake spoils a transcript, so only this share of its words, the worst, decide its
# confidence. With a larger share, the many good words would hide the bad one.
_WORST_SHARE = 0.2


@dataclass(frozen=True)
class Alignment:
    """Where each part of a transcript lies in its audio.

    Each tier is in order of time, and times are in seconds from the start of the utterance.

    Attributes:
        id: The id of the utterance.
        words: The transcript's words, spelled as they are there. A word that the audio lacks has
            no length and the mark `missing`.
        phones: The phones of those words, without pauses.
        states: The HSMM states of those phones. `S[1]` is the first state of the phone `S`.
        pauses: The spans of silence, labelled `sil`.
        unexpected: The spans of speech that the transcript lacks.
        seconds: The duration of the utterance.
        duration_moments: The mean and the variance of each phone's duration under the model, in
            seconds. This field is internal.
    """

    id: str
    words: tuple[Segment, ...]
    phones: tuple[Segment, ...]
    states: tuple[Segment, ...]
    pauses: tuple[Segment, ...]
    unexpected: tuple[Segment, ...]
    seconds: float
    duration_moments: tuple[tuple[float, float], ...] = field(default=(), compare=False, repr=False)

    @property
    def text(self) -> str:
        """The words as one string."""
        return join_words(word.text for word in self.words)

    @property
    def confidence(self) -> float:
        """How well the transcript fits the audio, from 0 to 1.

        This is the mean confidence of the worst fifth of the words and unexpected spans, since
        one mistake spoils a transcript.
        """
        segments = (*self.words, *self.unexpected)
        if not segments:
            return 1.0

        confidences = sorted(segment.confidence or 0.0 for segment in segments)
        worst_count = max(1, round(_WORST_SHARE * len(confidences)))
        return round(sum(confidences[:worst_count]) / worst_count, 4)

    @property
    def marked(self) -> list[Segment]:
        """The words and unexpected spans that carry a mark, in order of time."""
        marked = [segment for segment in (*self.words, *self.unexpected) if segment.mark]
        return sorted(marked, key=lambda segment: segment.start)

    def with_pauses(self, tier: tuple[Segment, ...]) -> list[Segment]:
        """Return a tier, such as `phones`, with the pauses and unexpected spans in their places."""
        segments = (*tier, *self.pauses, *self.unexpected)
        return sorted(segments, key=lambda segment: (segment.start, segment.end))
