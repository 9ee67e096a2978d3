"""Kaldi data folders: wav.scp, with optional text, utt2spk and segments."""

from __future__ import annotations

import math
from pathlib import Path

from ...errors import file_error
from ..text import read_lines
from .utterance import Utterance, locate, split_words

Table = dict[str, tuple[int, str]]


def read_table(path: Path) -> Table:
    """Lines of `key rest` as key -> (line number, rest)."""
    table: Table = {}
    for number, line in read_lines(path):
        key, *rest = line.split(None, 1)
        if key in table:
            raise file_error(path, f"the id '{key}' is already on line {table[key][0]}", number)
        table[key] = number, "".join(rest)
    return table


def read_kaldi(folder: Path) -> list[Utterance]:
    recordings = _read_recordings(folder / "wav.scp")
    texts, speakers = (read_table(path) if path.exists() else {} for path in (folder / "text", folder / "utt2spk"))
    spans: dict[str, tuple[Path, float, float | None]] = {name: (path, 0.0, None) for name, path in recordings.items()}
    index = "wav.scp"
    if (folder / "segments").exists():
        spans, index = _read_segments(folder / "segments", recordings), "segments"
    for name, (number, _) in texts.items():
        if name not in spans:
            raise file_error(folder / "text", f"'{name}' is not in {index}", number)
    return [
        Utterance(
            name,
            path,
            split_words(texts[name][1]) if name in texts else None,
            speakers[name][1] if name in speakers else None,
            start,
            end,
        )
        for name, (path, start, end) in spans.items()
    ]


def _read_recordings(path: Path) -> dict[str, Path]:
    recordings = {}
    for name, (number, entry) in read_table(path).items():
        if not entry:
            raise file_error(path, f"'{name}' has no audio file", number)
        if entry.endswith("|"):
            raise file_error(path, "is a shell pipe, which is never run; name the audio file itself", number)
        recordings[name] = locate(entry.strip('"'), path.parent)
    return recordings


def _read_segments(path: Path, recordings: dict[str, Path]) -> dict[str, tuple[Path, float, float | None]]:
    spans: dict[str, tuple[Path, float, float | None]] = {}
    for name, (number, rest) in read_table(path).items():
        try:
            recording, *times = rest.split()
            start, end = (float(time.replace(",", ".")) for time in times)
        except ValueError:
            raise file_error(path, "expected: utterance recording start end", number) from None
        if recording not in recordings:
            raise file_error(path, f"'{recording}' is not in wav.scp", number)
        if not (0 <= start < math.inf and (end == -1 or start < end < math.inf)):
            raise file_error(path, f"{start:g} to {end:g} is not a span of time", number)
        spans[name] = recordings[recording], start, None if end == -1 else end
    return spans
