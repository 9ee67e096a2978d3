"""Lhotse's manifests: cuts, or supervisions beside their recordings.

    recordings      {"id": "r", "sources": [{"type": "file", "channels": [0], "source": "r.wav"}]}
    supervisions    {"id": "u", "recording_id": "r", "start": 1.5, "duration": 2, "text": "hi"}
    cuts            {"id": "c", "start": 1, "recording": {...}, "supervisions": [{...}]}

Each supervision is an utterance. Within a cut, its times count from the cut's start.
"""

from __future__ import annotations

import math
import re
import unicodedata
from pathlib import Path
from typing import Any

from ...errors import HsmmasrError, file_error
from ...types.utterance import Origin, Utterance
from ...types.words import split_words
from .manifest import read_json_objects
from .naming import locate, make_id
from .shell_commands import decoded_file

JsonObject = dict[str, Any]

_KIND_BY_FIELD = {
    "supervisions": "cuts",
    "tracks": "cuts",
    "sources": "recordings",
    "recording_id": "supervisions",
}
# A record with one of these belongs to an ordinary manifest or to our own results.
_FOREIGN_FIELDS = {"audio_filepath", "path", "audio", "file_name", "words"}
# Sums of times are rounded to microseconds, so that a supervision is the same in every cut.
_TIME_DECIMALS = 6


def lhotse_kind(path: Path) -> str | None:
    """Return `cuts`, `recordings` or `supervisions` by a file's first record, or else None."""
    if not re.search(r"\.jsonl?(\.gz)?$", path.name.lower()):
        return None
    try:
        _, first_record = next(read_json_objects(path), (0, {}))
    except HsmmasrError:
        return None

    if first_record.keys() & _FOREIGN_FIELDS:
        return None
    return next((kind for field, kind in _KIND_BY_FIELD.items() if field in first_record), None)


def read_lhotse(path: Path, kind: str) -> list[Utterance]:
    """Return the utterances of a manifest whose kind `lhotse_kind` has told.

    A manifest of recordings is read through the supervisions beside it, if there are any.
    """
    if kind == "recordings":
        supervisions = _sibling_manifest(path, kind, "supervisions")
        if supervisions.is_file():
            return read_lhotse(supervisions, "supervisions")
    recordings = _read_recordings_beside(path) if kind == "supervisions" else {}

    utterances = []
    for line_number, record in read_json_objects(path):
        try:
            if kind == "cuts":
                utterances += _cut_utterances(path, line_number, record)
            elif kind == "recordings":
                utterances.append(_utterance(path, line_number, record, {"start": 0} | record))
            elif record["recording_id"] in recordings:
                recording = recordings[record["recording_id"]]
                utterances.append(_utterance(path, line_number, recording, record))
            else:
                cause = f"'{record['recording_id']}' is not among the recordings"
                raise file_error(path, cause, line_number)
        except KeyError as error:
            raise file_error(path, f"lacks the field {error}", line_number) from None
        except (TypeError, ValueError, AttributeError, IndexError, OverflowError):
            raise file_error(path, f"is not one of Lhotse's {kind}", line_number) from None

    # Windows over a recording each list the supervisions that they touch.
    return list(dict.fromkeys(utterances))


def _sibling_manifest(path: Path, kind: str, other_kind: str) -> Path:
    """Return where the manifest of another kind should lie, gzipped or not."""
    if kind in path.name:
        name = path.name.replace(kind, other_kind).removesuffix(".gz")
    else:
        name = f"{other_kind}.jsonl"
    plain = path.with_name(name)
    return plain if plain.is_file() else path.with_name(f"{name}.gz")


def _read_recordings_beside(supervisions: Path) -> dict[str, JsonObject]:
    path = _sibling_manifest(supervisions, "supervisions", "recordings")
    if not path.is_file():
        cause = "has no manifest of recordings beside it, named like it with `recordings`"
        raise file_error(supervisions, cause)
    return {str(record.get("id")): record for _, record in read_json_objects(path)}


def _cut_utterances(path: Path, line_number: int, cut: JsonObject) -> list[Utterance]:
    """Return a cut's supervisions as utterances. A cut without any is one utterance itself."""
    if "tracks" in cut:
        cause = "mixes or pads audio as it is read; save the cuts' audio first"
        raise file_error(path, cause, line_number)

    supervisions = cut.get("supervisions") or [cut | {"start": 0}]
    return [
        _utterance(
            path,
            line_number,
            recording=cut["recording"],
            supervision={"channel": cut.get("channel")} | supervision,
            offset=float(cut["start"]),
        )
        for supervision in supervisions
    ]


def _utterance(
    path: Path,
    line_number: int,
    recording: JsonObject,
    supervision: JsonObject,
    offset: float = 0.0,
) -> Utterance:
    """Return the utterance of a supervision whose times count from `offset` seconds."""
    transforms = [transform["name"] for transform in recording.get("transforms") or ()]
    if changes := [name for name in transforms if name != "Resample"]:
        cause = f"changes its audio by {changes[0]}; save the audio first"
        raise file_error(path, cause, line_number)
    file_name, channel = _audio_source(path, line_number, recording, supervision)

    start = round(offset + float(supervision["start"]), _TIME_DECIMALS)
    end = round(start + float(supervision["duration"]), _TIME_DECIMALS)
    if not 0 <= start < end < math.inf:
        raise file_error(path, f"{start:g} to {end:g} is not a span of time", line_number)

    text = supervision.get("text")
    words = None if text is None else split_words(unicodedata.normalize("NFC", text))
    speaker = supervision.get("speaker")
    audio = locate(file_name, path.parent, path.parent.parent)
    origin = Origin(recording=make_id(str(recording["id"])))
    return Utterance(
        id=make_id(str(supervision["id"])),
        path=audio,
        words=words,
        speaker=str(speaker) if speaker else None,
        start=start,
        end=end,
        channel=channel,
        origin=origin,
    )


def _audio_source(
    path: Path, line_number: int, recording: JsonObject, supervision: JsonObject
) -> tuple[str, int | None]:
    """Return the file that holds a supervision's channel, and that channel's place in the file.

    Lhotse numbers the channels across all the files of a recording.
    """
    channel_id = supervision.get("channel")
    if isinstance(channel_id, list) and len(channel_id) == 1:
        channel_id = channel_id[0]

    sources = recording["sources"]
    source = next((source for source in sources if channel_id in source["channels"]), sources[0])
    channel = None
    if isinstance(channel_id, int) and len(source["channels"]) > 1:
        channel = source["channels"].index(channel_id)

    if source["type"] == "file":
        return source["source"], channel
    if source["type"] == "command":
        file_name, command_channel = decoded_file(source["source"].rstrip("| "), path, line_number)
        return file_name, channel if command_channel is None else command_channel
    raise file_error(path, f"has its audio as {source['type']}; only files are read", line_number)
