"""The names and suffixes of the formats that hold one recording each."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

SUFFIXES = {
    "textgrid": ".TextGrid",
    "eaf": ".eaf",
    "json": ".json",
    "ctm": ".ctm",
    "lab": ".lab",
    "hts": ".states.lab",
    "srt": ".srt",
    "vtt": ".vtt",
}
DRAFTS = ("textgrid", "eaf", "srt", "vtt")


def form_named(name: str) -> str:
    return {"elan": "eaf", "webvtt": "vtt"}.get(name.lower(), name.lower())


def form_of(path: Path | None, forms: Collection[str]) -> str | None:
    """Return the one of the `forms` that a file's suffix names, if it names one. A folder names none."""
    if path is None or path.is_dir():
        return None
    name = path.name.lower()
    form = "hts" if name.endswith(SUFFIXES["hts"]) else path.suffix.lower().removeprefix(".")
    form = "json" if form == "jsonl" else form
    return form if form in forms else None
