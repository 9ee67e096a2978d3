"""Kaldi data folders: wav.scp, with optional text, utt2spk, segments and reco2file_and_channel."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

from ...errors import file_error
from ...types.utterance import Origin, Utterance
from ...types.words import split_words
from ..selection import parse_channel
from ..text import read_lines
from .commands import decoded_file
from .utterance import locate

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
    utterances, index = _read_recordings(folder / "wav.scp"), "wav.scp"
    texts, speakers = (_optional_table(folder / name) for name in ("text", "utt2spk"))
    if (folder / "segments").exists():
        utterances, index = _read_segments(folder / "segments", utterances), "segments"
    for name, (number, _) in texts.items():
        if name not in utterances:
            raise file_error(folder / "text", f"'{name}' is not in {index}", number)
    return [
        replace(
            utterance,
            words=split_words(texts[name][1]) if name in texts else None,
            speaker=speakers[name][1] if name in speakers else None,
        )
        for name, utterance in utterances.items()
    ]


def _optional_table(path: Path) -> Table:
    return read_table(path) if path.exists() else {}


def _read_recordings(path: Path) -> dict[str, Utterance]:
    recordings, sides = {}, _optional_table(path.with_name("reco2file_and_channel"))
    for name, (number, entry) in read_table(path).items():
        if not entry:
            raise file_error(path, f"'{name}' has no audio file", number)
        file, channel = (
            decoded_file(entry[:-1], path, number)
            if entry.endswith("|")
            else (entry.strip('"'), None)
        )
        called = sides[name][1].split() if name in sides else []
        origin = Origin(called[0], called[1]) if len(called) > 1 else Origin(name)
        recordings[name] = Utterance(
            name, locate(file, path.parent), channel=channel, origin=origin
        )
    return recordings


def _read_segments(path: Path, recordings: dict[str, Utterance]) -> dict[str, Utterance]:
    segments = {}
    for name, (number, rest) in read_table(path).items():
        try:
            recording, first, last, *side = rest.split(None, 3)
            start, end = (float(time.replace(",", ".")) for time in (first, last))
            channel = parse_channel(side[0]) if side else None
        except ValueError:
            raise file_error(
                path, "expected: utterance recording start end, and perhaps a channel", number
            ) from None
        if recording not in recordings:
            raise file_error(path, f"'{recording}' is not in wav.scp", number)
        if not (0 <= start < math.inf and (end == -1 or start < end < math.inf)):
            raise file_error(path, f"{start:g} to {end:g} is not a span of time", number)
        whole = recordings[recording]
        channel = channel if whole.channel is None else whole.channel
        segments[name] = replace(
            whole, id=name, start=start, end=None if end == -1 else end, channel=channel
        )
    return segments
