"""Lhotse's manifests: cuts, or supervisions beside their recordings."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...errors import HsmmasrError, file_error
from ...types.utterance import Origin, Utterance
from ...types.words import split_words
from .commands import decoded_file
from .manifest import json_lines
from .utterance import locate, make_id

Fields = dict[str, Any]
_KINDS = {
    "supervisions": "cuts",
    "tracks": "cuts",
    "sources": "recordings",
    "recording_id": "supervisions",
}


def lhotse_kind(path: Path) -> str | None:
    """`cuts`, `recordings` or `supervisions`, by the fields of the first record."""
    if not re.search(r"\.jsonl?(\.gz)?$", path.name.lower()):
        return None
    try:
        first = next(json_lines(path), (0, {}))[1]
    except HsmmasrError:
        return None
    if first.keys() & {"audio_filepath", "path", "audio", "file_name", "words"}:
        return None
    return next((kind for field, kind in _KINDS.items() if field in first), None)


def read_lhotse(path: Path, kind: str) -> list[Utterance]:
    if kind == "recordings" and _twin(path, kind, "supervisions").is_file():
        path, kind = _twin(path, kind, "supervisions"), "supervisions"
    recordings = {}
    if kind == "supervisions":
        if not (twin := _twin(path, kind, "recordings")).is_file():
            raise file_error(
                path, "has no manifest of recordings beside it, named like it with `recordings`"
            )
        recordings = {str(each.get("id")): each for _, each in json_lines(twin)}
    utterances: list[Utterance] = []
    for number, record in json_lines(path):
        try:
            if kind == "cuts":
                utterances += _cut(path, number, record)
            elif kind == "recordings":
                utterances.append(_utterance(path, number, record, {"start": 0} | record, 0.0))
            elif record["recording_id"] not in recordings:
                raise file_error(
                    path, f"'{record['recording_id']}' is not among the recordings", number
                )
            else:
                utterances.append(
                    _utterance(path, number, recordings[record["recording_id"]], record, 0.0)
                )
        except KeyError as error:
            raise file_error(path, f"lacks the field {error}", number) from None
        except (TypeError, ValueError, AttributeError, IndexError, OverflowError):
            raise file_error(path, f"is not one of Lhotse's {kind}", number) from None
    # Windows over a recording each list the supervisions that they touch.
    return list(dict.fromkeys(utterances))


def _twin(path: Path, kind: str, other: str) -> Path:
    name = (
        path.name.replace(kind, other).removesuffix(".gz")
        if kind in path.name
        else f"{other}.jsonl"
    )
    return path.with_name(name if path.with_name(name).is_file() else f"{name}.gz")


def _cut(path: Path, number: int, cut: Fields) -> Iterator[Utterance]:
    if "tracks" in cut:
        raise file_error(
            path, "mixes or pads audio as it is read; save the cuts' audio first", number
        )
    for part in cut.get("supervisions") or [cut | {"start": 0}]:
        yield _utterance(
            path,
            number,
            cut["recording"],
            {"channel": cut.get("channel")} | part,
            float(cut["start"]),
        )


def _utterance(
    path: Path, number: int, recording: Fields, part: Fields, offset: float
) -> Utterance:
    if changes := [
        each["name"] for each in recording.get("transforms") or () if each["name"] != "Resample"
    ]:
        raise file_error(path, f"changes its audio by {changes[0]}; save the audio first", number)
    wanted = part.get("channel")
    wanted = wanted[0] if isinstance(wanted, list) and len(wanted) == 1 else wanted
    sources = recording["sources"]
    source = next((each for each in sources if wanted in each["channels"]), sources[0])
    channel = (
        source["channels"].index(wanted)
        if isinstance(wanted, int) and len(source["channels"]) > 1
        else None
    )
    if source["type"] == "command":
        name, chosen = decoded_file(source["source"].rstrip("| "), path, number)
        channel = channel if chosen is None else chosen
    elif source["type"] == "file":
        name = source["source"]
    else:
        raise file_error(path, f"has its audio as {source['type']}; only files are read", number)
    start = round(offset + float(part["start"]), 6)
    end = round(start + float(part["duration"]), 6)
    if not 0 <= start < end < math.inf:
        raise file_error(path, f"{start:g} to {end:g} is not a span of time", number)
    words = (
        None
        if part.get("text") is None
        else split_words(unicodedata.normalize("NFC", part["text"]))
    )
    speaker = str(part["speaker"]) if part.get("speaker") else None
    audio, origin = (
        locate(name, path.parent, path.parent.parent),
        Origin(make_id(str(recording["id"]))),
    )
    return Utterance(
        make_id(str(part["id"])), audio, words, speaker, start, end, channel=channel, origin=origin
    )
