"""The names and suffixes of the output formats that hold one recording each.

The command line needs these for its help, so this module imports nothing heavy.
"""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

FORM_SUFFIXES = {
    "textgrid": ".TextGrid",
    "eaf": ".eaf",
    "json": ".json",
    "ctm": ".ctm",
    "lab": ".lab",
    "hts": ".states.lab",
    "srt": ".srt",
    "vtt": ".vtt",
    "html": ".html",
}
# The format of the one table that holds all the phones of a corpus, and the formats of alignments.
TABLE_FORM = "csv"
ALIGNMENT_FORMS = (*FORM_SUFFIXES, TABLE_FORM)
# The formats in which recognition writes a draft of a transcript, for a person to correct.
DRAFT_FORMS = ("textgrid", "eaf", "srt", "vtt", "html")
# The formats of who speaks when: those that list any number of recordings, and those with tiers.
TURN_LIST_FORMS = ("rttm", "json")
TURN_FORMS = (*TURN_LIST_FORMS, "textgrid", "eaf")
# The characters in a line of a subtitle, unless the user chooses. Broadcasters mostly allow this.
LINE_WIDTH = 42

_FORM_ALIASES = {"elan": "eaf", "webvtt": "vtt"}


def canonical_form(name: str) -> str:
    """Return our name for a format that the user has named: `ELAN` gives `eaf`."""
    name = name.lower()
    return _FORM_ALIASES.get(name, name)


def form_from_suffix(path: Path | None, forms: Collection[str]) -> str | None:
    """Return the format that a file's suffix names, if it is among `forms`. A folder names none."""
    if path is None or path.is_dir():
        return None

    suffix = path.suffix.lower()
    if path.name.lower().endswith(FORM_SUFFIXES["hts"]):
        form = "hts"
    elif suffix == ".jsonl":
        form = "json"
    else:
        form = suffix.removeprefix(".")
    return form if form in forms else None
