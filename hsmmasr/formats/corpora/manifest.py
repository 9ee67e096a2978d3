"""Corpora listed in a CSV, TSV or JSON Lines file."""

from __future__ import annotations

import json
import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import HsmmasrError, file_error
from ...runtime.progress import log
from ...types.utterance import Origin, Utterance
from ...types.words import split_words
from ..audio.files import read_channel_count
from ..audio.media_types import find_media
from ..delimited import HEADER_LINES, NumberedRow, find_header, read_rows
from ..selection import parse_channel
from ..text import read_lines, read_text
from ..times import find_time_columns, normalize_column_name, parse_time
from .utterance import locate, make_id

SUFFIXES = (".csv", ".tsv", ".jsonl", ".json", ".ndjson")
# Each field's usual names, lower case and without spaces or underscores.
_NAMES = {
    "path": "audiofilepath audiopath audiofile wavfilename wavpath filename filepath path audio wav file",
    "text": "text normalizedtext transcript transcription sentence words annotation",
    "id": "id uttid utteranceid utt",
    "speaker": "speaker speakerid speakername spk spkid clientid participant",
    "channel": "channel channelid channelselector chan",
}
_AUDIO_FOLDERS = ("clips", "wavs", "wav", "audio")
# A line's number, and its fields. `unit` is the seconds in the unit of its times.
Record = tuple[int, dict[str, str]]


def is_manifest(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(SUFFIXES)


def read_manifest(path: Path) -> list[Utterance]:
    """Without an id column, an id is the file's base name, or its path where base names repeat."""
    records = list(_records(path))
    names = [Path(record.get("path", "").replace("\\", "/")) for _, record in records]
    repeated, utterances = len({name.stem for name in names}) < len(set(names)), []
    lines_of: dict[str, int] = {}
    for (number, record), name in zip(records, names, strict=True):
        if not name.name:
            known = ", ".join(_NAMES["path"].split())
            raise file_error(
                path, f"names no audio file; the field for it is one of {known}", number
            )
        if record.get("id") and lines_of.setdefault(record["id"], number) != number:
            raise file_error(
                path, f"the id '{record['id']}' is already on line {lines_of[record['id']]}", number
            )
        audio = _audio(record["path"], path.parent)
        whole = name if audio.stem == name.name else name.with_name(name.stem)
        recording = make_id(whole.as_posix() if repeated else whole.name)
        utterances.append(
            Utterance(
                make_id(record.get("id") or recording),
                audio,
                split_words(record["text"]) if "text" in record else None,
                record.get("speaker") or None,
                *_span(path, number, record),
                channel=_channel(path, number, record.get("channel", "")),
                origin=Origin(recording),
            )
        )
    return _counted_from_zero(path, utterances)


def names_audio(path: Path) -> bool:
    lines = read_lines(path)
    if lines and lines[0][1][0] in "{[":
        return "path" in _fields(
            re.findall(r'"([^"]*)"\s*:', "".join(line for _, line in lines[:HEADER_LINES]))
        )
    return bool(lines) and (
        ".csv" in path.name.lower()
        or any("path" in _fields(line.split("\t")) for _, line in lines[:HEADER_LINES])
    )


def lists_transcripts(path: Path) -> bool:
    """Whether a file that was found in a folder is a manifest with text."""
    try:
        return {"path", "text"} <= next(_records(path), (0, {}))[1].keys()
    except HsmmasrError:
        return False


def json_lines(path: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    """An object on each line, or one list of objects."""
    lines = read_lines(path)
    if lines and lines[0][1][0] == "[":
        lines = [(lines[0][0], " ".join(line for _, line in lines))]
    for number, line in lines:
        try:
            value = json.loads(line)
            records = value if line[0] == "[" else [value]
            json.dumps(value, ensure_ascii=False).encode()  # no lone surrogates
            if not all(isinstance(each, dict) for each in records) or "\\u0000" in line:
                raise ValueError
        except (ValueError, RecursionError):
            raise file_error(path, "expected one JSON object on each line", number) from None
        yield from ((number, each) for each in records)


def _records(path: Path) -> Iterator[Record]:
    text = read_text(path)
    if "json" in "".join(path.suffixes[-2:]).lower() or text.lstrip()[:1] == "{":
        return _json_records(path)
    return _table_records(path, text.split("\n"))


def _fields(names: list[str]) -> dict[str, int]:
    plain = list(map(normalize_column_name, names))
    found = {
        field: [plain.index(name) for name in known.split() if name in plain]
        for field, known in _NAMES.items()
    }
    times = {field: column for field, (column, _) in find_time_columns(names).items()}
    return {field: columns[0] for field, columns in found.items() if columns} | times


def _units(names: list[str]) -> dict[str, str]:
    return {
        f"{field} unit": str(unit) for field, (_, unit) in find_time_columns(names).items() if unit
    }


def _audio(name: str, folder: Path) -> Path:
    """Published corpora keep their audio in a folder beside the index, and may leave out its suffix."""
    folders = folder, *(folder / each for each in _AUDIO_FOLDERS)
    path = locate(name, *folders)
    if os.path.isfile(path):
        return path
    return find_media(name, *folders) or path


def _span(path: Path, number: int, record: dict[str, str]) -> tuple[float, float | None]:
    """A duration without a start only describes the file."""
    times: dict[str, float] = {}
    for key in (each for each in ("start", "end", "duration") if record.get(each)):
        if (time := parse_time(record[key])) is None:
            raise file_error(
                path,
                f"the {key}, '{record[key]}', is neither a number of seconds nor hh:mm:ss",
                number,
            )
        times[key] = round(time * float(record.get(f"{key} unit", 1)), 9)
    start, end = times.get("start", 0.0), times.get("end")
    if end is None and {"start", "duration"} <= times.keys():
        end = start + times["duration"]
    if end is not None and end <= start:
        raise file_error(path, f"{start} to {end} is not a span of time", number)
    return start, end


def _channel(path: Path, number: int, name: str) -> int | None:
    try:
        return None if name.lower() in ("", "mono", "average", "both") else parse_channel(name)
    except ValueError:
        raise file_error(
            path, f"the channel '{name}' is not a number from 0, A, B, left or right", number
        ) from None


def _counted_from_zero(path: Path, utterances: list[Utterance]) -> list[Utterance]:
    """Channels count from 1 where none is 0 and the highest would otherwise not exist."""
    named = [each for each in utterances if each.channel is not None]
    highest = max(named, key=lambda each: each.channel or 0, default=None)
    if (
        not highest
        or not all(each.channel for each in named)
        or highest.channel != read_channel_count(highest.path)
    ):
        return utterances
    log.info("%s: its channels are taken to count from 1", path)
    return [
        replace(each, channel=each.channel - 1) if each.channel else each for each in utterances
    ]


def _json_records(path: Path) -> Iterator[Record]:
    layouts: dict[tuple[str, ...], tuple[dict[str, int], dict[str, str]]] = {}
    for number, record in json_lines(path):
        if (keys := tuple(record)) not in layouts:
            layouts[keys] = _fields(list(keys)), _units(list(keys))
        fields = {field: record[keys[column]] for field, column in layouts[keys][0].items()}
        if isinstance(fields.get("path"), dict):
            fields["path"] = fields["path"].get("path")
        if nested := [field for field, value in fields.items() if isinstance(value, list | dict)]:
            raise file_error(path, f"the {nested[0]} must be text or a number", number)
        texts = {field: str(value).strip() for field, value in fields.items() if value is not None}
        yield (
            number,
            {field: unicodedata.normalize("NFC", text) for field, text in texts.items()}
            | layouts[keys][1],
        )


def _table_records(path: Path, lines: list[str]) -> Iterator[Record]:
    header = find_header(
        lines, lambda names: len(fields) if "path" in (fields := _fields(names)) else 0
    )
    if header is None:
        yield from _unnamed_records(path, lines)
        return
    skipped, delimiter, names = header
    columns, units = _fields(names), _units(names)
    for number, cells in read_rows(path, lines, skipped, delimiter, names):
        yield (
            number,
            {field: cells[column] for field, column in columns.items() if column < len(cells)}
            | units,
        )


def _rows_without_header(path: Path, lines: list[str]) -> list[NumberedRow]:
    """Parted by bars or, where that finds a recording in the first column, as spreadsheets part them."""
    for delimiter in "|\t;,":
        firsts = [line.partition(delimiter) for line in lines[:HEADER_LINES]]
        starts = [
            (k, name.strip(' "'))
            for k, (name, _, rest) in enumerate(firsts)
            if rest.strip(f" {delimiter}")
        ]
        if (
            not starts
            or not starts[0][1]
            or (delimiter != "|" and not os.path.isfile(_audio(starts[0][1], path.parent)))
        ):
            continue
        skipped = starts[0][0]
        if delimiter != "|" or lines[skipped].startswith('"'):
            rows = read_rows(path, lines, skipped, delimiter)
            # A comma in the text must not pass for a further column.
            if len({len(cells) for _, cells in rows}) > 1 or (
                delimiter == "," and len(rows[0][1]) > 2
            ):
                break
        else:  # quotes belong to the text
            rows = [
                (k, [cell.strip() for cell in line.split("|")])
                for k, line in enumerate(lines, 1)
                if k > skipped
            ]
        return [
            (number, cells[:3] + list(filter(None, cells[3:])))
            for number, cells in rows
            if any(cells)
        ]
    raise file_error(
        path, "has no header row that names the audio column, such as: path,text,speaker"
    )


def _unnamed_records(path: Path, lines: list[str]) -> Iterator[Record]:
    """Without a header, as for speech synthesis: `name|text`, `name|text|as spoken` or `name|speaker|text`."""
    rows = _rows_without_header(path, lines)
    full = [cells for _, cells in rows if len(cells) == 3 and cells[2]]
    single = [all(len(cells[column].split()) < 2 for cells in full) for column in (1, 2)]
    repeats = [2 * len({cells[column] for cells in full}) <= len(full) for column in (1, 2)]
    is_name = (
        single[0] and (repeats[0] > repeats[1] or not single[1]),
        single[1] and repeats[1] > repeats[0],
    )
    speaker = 1 + is_name.index(True) if full and any(is_name) else 0
    if full and not speaker:
        log.info("%s: of its two transcripts of each clip, the second is taken", path)
    for number, cells in rows:
        if not 2 <= len(cells) <= 3:
            raise file_error(path, "expected: name|text, and perhaps |text as spoken", number)
        name = cells.pop(speaker) if speaker and len(cells) == 3 else ""
        yield number, {"path": cells[0], "text": cells[-1] or cells[1], "speaker": name}
