"""The names and suffixes of the formats that hold one recording each."""

from __future__ import annotations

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
