"""The record that every corpus format is read into."""

from __future__ import annotations

import os
import re
import unicodedata
from dataclasses import replace
from pathlib import Path

from ...types.utterance import Utterance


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
    for index, utterance in sorted(
        enumerate(utterances), key=lambda pair: pair[1].id != pair[1].path.stem
    ):
        name, copy = utterance.id, 1
        while name in seen or (copy > 1 and name in taken):
            copy += 1
            name = f"{utterance.id}-{copy}"
        seen.add(name)
        result[index] = replace(utterance, id=name) if copy > 1 else utterance
    return result
