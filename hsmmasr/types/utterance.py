"""An utterance: a recording or a span of it, with what was said there."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from .words import as_words

# A speaker, where one is named, and what they say.
Voice = tuple[str | None, str]


@dataclass(frozen=True)
class Turn:
    """`text` is without the format's markup. `end` is infinite for a turn that lasts to the end of the audio.

    `voices` divides the text where several speak in turn. `cue` is a subtitle's place in its file.
    """

    text: str
    start: float
    end: float
    voices: tuple[Voice, ...] = ()
    cue: int | None = None
    channel: int | None = None


@dataclass(frozen=True)
class Origin:
    """What an index or a timed transcript says of an utterance besides.

    `side` is the channel's name in CTM. `speaker` is the one that the `turn` was given to. `fault` says why the
    transcript could not be read.
    """

    recording: str | None = None
    side: str | None = None
    turn: Turn | None = None
    speaker: str | None = None
    fault: str | None = None


@dataclass(frozen=True)
class Utterance:
    """A recording, or its span from `start` to `end` seconds. `words` is None where there is no transcript.

    `transcript` is the file that they came from, if it is this recording's alone. `channel` counts from 0; without it
    all channels are mixed. `origin` is internal.
    """

    id: str
    path: Path
    words: tuple[str, ...] | None = None
    speaker: str | None = None
    start: float = 0.0
    end: float | None = None
    transcript: Path | None = field(default=None, compare=False, repr=False)
    channel: int | None = None
    origin: Origin = field(default=Origin(), compare=False, repr=False)

    def __post_init__(self) -> None:
        """Paths may be given as text, and words as one string or any sequence."""
        object.__setattr__(self, "path", Path(self.path))
        if self.transcript is not None:
            object.__setattr__(self, "transcript", Path(self.transcript))
        if self.words is not None:
            object.__setattr__(self, "words", as_words(self.words))

    @property
    def recording(self) -> str:
        """The id of the recording that this is all or part of."""
        return self.origin.recording or self.id


def place_of(utterance: Utterance) -> str:
    """For messages: the file and, of a long one, the span."""
    if not utterance.start and utterance.end is None:
        return str(utterance.path)
    end = "the end" if utterance.end is None else f"{utterance.end:.2f} s"
    return f"{utterance.path}, {utterance.start:.2f} s to {end}"
