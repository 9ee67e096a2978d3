"""The unit of a corpus: a recording or a span of one, with its transcript and its speaker."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from .words import as_words

# One speaker's share of a turn: the speaker's name, if the transcript gives it, and their text.
Voice = tuple[str | None, str]


@dataclass(frozen=True)
class Turn:
    """An entry of a timed transcript, such as a subtitle or an interval of a TextGrid.

    Attributes:
        text: The text, without the markup of its format.
        start: When the turn begins, in seconds from the start of the recording.
        end: When it ends. This is infinite for a turn that lasts to the end of the audio.
        voices: The text divided among its speakers, where several speak one after another.
        cue: For a subtitle, its index among the cues of its file.
        channel: The audio channel, counting from 0, if the transcript names one.
    """

    text: str
    start: float
    end: float
    voices: tuple[Voice, ...] = ()
    cue: int | None = None
    channel: int | None = None


@dataclass(frozen=True)
class Origin:
    """Where an utterance came from, according to a corpus's index or a timed transcript.

    Writers need this to put results back into the recording and the transcript.

    Attributes:
        recording: The id of the recording that the utterance is a part of.
        side: The name of the utterance's channel in CTM files, such as `A`.
        turn: The turn of a timed transcript that the utterance was made from.
        speaker: The speaker to whom the transcript assigns that turn.
        fault: The error message, if the utterance has a transcript that could not be read.
    """

    recording: str | None = None
    side: str | None = None
    turn: Turn | None = None
    speaker: str | None = None
    fault: str | None = None


@dataclass(frozen=True)
class Utterance:
    """A recording or a span of one, with its transcript and its speaker. It holds no samples.

    Paths may be passed as strings, and `words` as one string or as any sequence of words.

    Attributes:
        id: A name that is unique within the corpus. Results carry it too.
        path: The audio or video file.
        words: The transcript, or None if there is none.
        speaker: The speaker's name, or None if it is not known.
        start: When the utterance begins, in seconds from the start of the recording.
        end: When it ends, on the same clock. None means the end of the recording.
        transcript: The file that the words came from, if that file is this recording's alone.
        channel: The audio channel to read, counting from 0. With None, all channels are mixed.
        origin: What else the corpus says of the utterance. This field is internal.

    Example:
        ```python
        whole = Utterance("greeting", "greeting.wav", words="good morning", speaker="ann")
        part = Utterance("call-7", "call.flac", start=12.5, end=15.0, channel=1)
        ```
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
        # The class is frozen, so plain assignment is not allowed.
        object.__setattr__(self, "path", Path(self.path))
        if self.transcript is not None:
            object.__setattr__(self, "transcript", Path(self.transcript))
        if self.words is not None:
            object.__setattr__(self, "words", as_words(self.words))

    @property
    def recording(self) -> str:
        """The id of the recording of which this utterance is the whole or a part."""
        return self.origin.recording or self.id


def describe_location(utterance: Utterance) -> str:
    """Return an utterance's file and any span in it, for messages: `a.wav, 1.00 s to 2.50 s`."""
    if not utterance.start and utterance.end is None:
        return str(utterance.path)

    end = "the end" if utterance.end is None else f"{utterance.end:.2f} s"
    return f"{utterance.path}, {utterance.start:.2f} s to {end}"
