"""What recognition and keyword search return for an utterance."""

from __future__ import annotations

from dataclasses import dataclass, field

from .lattice import Lattice
from .segment import Segment
from .words import join_words


@dataclass(frozen=True)
class Result:
    """What was heard in one utterance. Times are seconds from its start; silence is not listed.

    `nbest` holds the best distinct hypotheses, this one first, where more than one was asked for. Speech that lies
    outside a grammar is `rejected`, and has no words. `lattice` is there if it was asked for.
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
        return join_words(word.text for word in self.words)


@dataclass(frozen=True)
class Hit:
    """`keyword`, as it was given, may have been said in the utterance `id`, from `start` to `end` seconds into it.

    `confidence` is the probability that it was.
    """

    id: str
    keyword: str
    start: float
    end: float
    confidence: float


@dataclass(frozen=True)
class Failure:
    """An utterance that could not be done. `message` names its file and the cause."""

    id: str
    message: str
