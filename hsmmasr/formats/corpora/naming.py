"""Utterances' ids and audio files' paths, which every corpus format derives in the same way."""

from __future__ import annotations

import os
import re
import unicodedata
from dataclasses import replace
from pathlib import Path

from ...types.utterance import Utterance


def make_id(name: str) -> str:
    """Return a name as an id, which is printable and is one field of a line of text."""
    printable = os.fsencode(name).decode(errors="replace")
    return re.sub(r"\s", "_", unicodedata.normalize("NFC", printable))


def with_distinct_ids(utterances: list[Utterance]) -> list[Utterance]:
    """Return the utterances with any repeated ids numbered: `a`, `a-2`, `a-3`.

    A file whose very name is the id keeps it. So `a_b.wav` goes before `a b.wav`.
    """
    original_ids = {utterance.id for utterance in utterances}
    by_claim = sorted(enumerate(utterances), key=lambda pair: pair[1].id != pair[1].path.stem)

    renamed = list(utterances)
    assigned_ids = set()
    for index, utterance in by_claim:
        new_id = utterance.id
        copy = 1
        while new_id in assigned_ids or (copy > 1 and new_id in original_ids):
            copy += 1
            new_id = f"{utterance.id}-{copy}"
        assigned_ids.add(new_id)
        if copy > 1:
            renamed[index] = replace(utterance, id=new_id)
    return renamed


def locate(name: str, *folders: Path) -> Path:
    """Resolve a path from an index file in the first folder that has it, or in the working folder.

    The name is also tried with macOS's decomposed accents, and with Windows's backslashes turned. A
    file that is nowhere gets its path in the first folder.
    """
    spellings = dict.fromkeys((name, unicodedata.normalize("NFD", name), name.replace("\\", "/")))
    for folder in (*folders, Path()):
        for spelling in spellings:
            if os.path.exists(folder / spelling):
                return folder / spelling
    return Path(*folders[:1], name)
