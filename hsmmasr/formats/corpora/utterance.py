"""The record that every corpus format is read into."""

from __future__ import annotations

import os
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

from .transcript_words import as_words
from .transcript_words import split_words as split_words

AUDIO_SUFFIXES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".aiff", ".aif", ".aifc", ".sph", ".nist", ".au", ".oga")
# Found so that the user is told how to convert them.
UNREADABLE_SUFFIXES = (".m4a", ".aac", ".wma", ".webm", ".amr")


@dataclass(frozen=True)
class Utterance:
    """A recording, or its span from `start` to `end` seconds. `words` is None where there is no transcript.

    `transcript` is the file that they came from, if it is this recording's alone.
    """

    id: str
    path: Path
    words: tuple[str, ...] | None = None
    speaker: str | None = None
    start: float = 0.0
    end: float | None = None
    transcript: Path | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        """Paths may be given as text, and words as one string or any sequence."""
        object.__setattr__(self, "path", Path(self.path))
        if self.transcript is not None:
            object.__setattr__(self, "transcript", Path(self.transcript))
        if self.words is not None:
            object.__setattr__(self, "words", as_words(self.words))


def make_id(name: str) -> str:
    """An id that is one field of a line of text."""
    printable = os.fsencode(name).decode(errors="replace")
    return re.sub(r"\s", "_", unicodedata.normalize("NFC", printable))


def locate(name: str, *folders: Path) -> Path:
    """A path from an index file: in the first folder that has it, then in the working folder."""
    spellings = dict.fromkeys((name, unicodedata.normalize("NFD", name), name.replace("\\", "/")))
    candidates = [folder / spelling for folder in (*folders, Path()) for spelling in spellings]
    return next((path for path in candidates if os.path.exists(path)), candidates[0])
