"""The record that every corpus format is read into."""

from __future__ import annotations

import os
import re
import unicodedata
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..transcripts.timeline import Turn
from .transcript_words import as_words
from .transcript_words import split_words as split_words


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


def make_id(name: str) -> str:
    """An id that is one field of a line of text."""
    printable = os.fsencode(name).decode(errors="replace")
    return re.sub(r"\s", "_", unicodedata.normalize("NFC", printable))


def locate(name: str, *folders: Path) -> Path:
    """A path from an index file: in the first folder that has it, then in the working folder."""
    spellings = dict.fromkeys((name, unicodedata.normalize("NFD", name), name.replace("\\", "/")))
    candidates = [folder / spelling for folder in (*folders, Path()) for spelling in spellings]
    return next((path for path in candidates if os.path.exists(path)), candidates[0])


def with_distinct_ids(utterances: list[Utterance]) -> list[Utterance]:
    """Repeats are numbered. A file keeps the id that is its very name, before one whose spaces were replaced."""
    taken, seen, result = {each.id for each in utterances}, set(), list(utterances)
    for index, utterance in sorted(enumerate(utterances), key=lambda pair: pair[1].id != pair[1].path.stem):
        name, copy = utterance.id, 1
        while name in seen or (copy > 1 and name in taken):
            copy += 1
            name = f"{utterance.id}-{copy}"
        seen.add(name)
        result[index] = replace(utterance, id=name) if copy > 1 else utterance
    return result
