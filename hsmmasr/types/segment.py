"""A labelled span of time, and the marks that it can carry."""

from __future__ import annotations

from dataclasses import dataclass

# The values of `Segment.mark`, whose docstring explains them.
GUESSED = "guessed"
UNKNOWN = "unknown"
DOUBTFUL = "doubtful"
MISSING = "missing"
UNEXPECTED = "unexpected"
NEW = "new"


@dataclass(frozen=True)
class Segment:
    """A word, a phone, an HSMM state or a pause, with its times.

    Attributes:
        text: The label, such as the word `yes`, the phone `S`, or that phone's first state `S[1]`.
        start: When the segment begins, in seconds from the start of its utterance.
        end: When it ends, on the same clock.
        confidence: How sure the model is of the segment, from 0 to 1. It is None where none is
            estimated, as for states and pauses.
        mark: Empty, or the reason why a person should check the segment:

            - `guessed`: the lexicon lacks the word, and its pronunciation was guessed.
            - `unknown`: the word has no pronunciation, and the filler model covers it.
            - `doubtful`: the word fits its audio badly.
            - `missing`: the transcript has the word but the audio does not, so it has no length.
            - `unexpected`: the audio has this speech but the transcript does not.
            - `new`: the vocabulary lacks the word, and the recognizer spelled it from letters.
        speaker: Who says a recognized word, if the recording was diarized.
    """

    text: str
    start: float
    end: float
    confidence: float | None = None
    mark: str = ""
    speaker: str | None = None
