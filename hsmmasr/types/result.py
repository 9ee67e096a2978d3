"""What recognition and keyword search return for an utterance."""

from __future__ import annotations

from dataclasses import dataclass, field

from .lattice import Lattice
from .segment import Segment
from .words import join_words


@dataclass(frozen=True)
class Result:
    """The recognizer's hypothesis for one utterance.

    Times are in seconds from the start of the utterance. Silence is not listed.

    Attributes:
        id: The id of the utterance.
        words: The recognized words, in order of time.
        phones: The phones of those words.
        score: The log score of the hypothesis's path, with all weights and penalties. Higher is
            better, but only hypotheses for the same audio can be compared by it.
        confidence: How sure the recognizer is of the hypothesis as a whole, from 0 to 1.
        rejected: Whether the speech lies outside the grammar. A rejected result has no words.
        nbest: The best distinct hypotheses, this one first. It is empty unless more than one was
            asked for.
        lattice: The word lattice, if it was asked for.
    """

    id: str
    words: tuple[Segment, ...]
    phones: tuple[Segment, ...]
    score: float
    confidence: float = 1.0
    rejected: bool = False
    nbest: tuple[Result, ...] = ()
    lattice: Lattice | None = field(default=None, repr=False)

    @property
    def text(self) -> str:
        """The words as one string."""
        return join_words(word.text for word in self.words)


@dataclass(frozen=True)
class Hit:
    """A place where a keyword may have been spoken.

    Attributes:
        id: The id of the utterance.
        keyword: The word or phrase, spelled as it was in the query.
        start: When the keyword begins, in seconds from the start of the utterance.
        end: When it ends, on the same clock.
        confidence: The probability that the keyword was spoken there.
    """

    id: str
    keyword: str
    start: float
    end: float
    confidence: float


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of an utterance that could not be processed.

    Attributes:
        id: The id of the utterance.
        message: An error message that names the file and the cause.
    """

    id: str
    message: str
