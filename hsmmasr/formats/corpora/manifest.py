"""Corpora that are listed in a CSV, TSV or JSON Lines file.

    path,text,speaker                                       a table with a header
    clips/a.wav,hello there,ann

    {"audio_filepath": "a.wav", "text": "hello there"}      JSON Lines, as NeMo writes it

    LJ001-0001|It cost $5.|It cost five dollars.            no header, as in LJSpeech

Each layout is first read into records whose fields have our own names.
"""

from __future__ import annotations

import json
import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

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
from .naming import locate, make_id

_MANIFEST_SUFFIXES = (".csv", ".tsv", ".jsonl", ".json", ".ndjson")
# Each field's usual names, in lower case and without spaces or underscores. Earlier names win.
_COLUMN_NAMES = {
    "path": (
        "audiofilepath audiopath audiofile wavfilename wavpath filename filepath path audio wav "
        "file"
    ),
    "text": "text normalizedtext transcript transcription sentence words annotation",
    "id": "id uttid utteranceid utt",
    "speaker": "speaker speakerid speakername spk spkid clientid participant",
    "channel": "channel channelid channelselector chan",
}
# Published corpora keep their audio beside the index: Common Voice in `clips`, LJSpeech in `wavs`.
_AUDIO_FOLDERS = ("clips", "wavs", "wav", "audio")
# These values of the channel field ask for a mix of all channels.
_ALL_CHANNELS = ("", "mono", "average", "both")
# Times are rounded to nanoseconds, which removes the error of converting their unit.
_TIME_DECIMALS = 9


class _ManifestRecord(NamedTuple):
    """One utterance's entry in a manifest."""

    line_number: int
    fields: dict[str, str]  # by the keys of `_COLUMN_NAMES`, and `start`, `end` and `duration`
    time_units: dict[str, float]  # the seconds in a time field's unit, if its column names one


def is_manifest(path: Path) -> bool:
    """Tell whether a file has a manifest's suffix, gzipped or not."""
    return path.name.lower().removesuffix(".gz").endswith(_MANIFEST_SUFFIXES)


def read_manifest(path: Path) -> list[Utterance]:
    """Return a manifest's utterances.

    Without an id column, an id is the audio file's base name, or its path where base names repeat.
    """
    records = list(_read_records(path))
    names = [Path(record.fields.get("path", "").replace("\\", "/")) for record in records]
    base_names_repeat = len({name.stem for name in names}) < len(set(names))

    utterances = []
    line_of_id: dict[str, int] = {}
    for record, name in zip(records, names, strict=True):
        line_number, fields, _ = record
        if not name.name:
            usual_names = ", ".join(_COLUMN_NAMES["path"].split())
            cause = f"names no audio file; the field for it is one of {usual_names}"
            raise file_error(path, cause, line_number)

        utterance_id = fields.get("id")
        if utterance_id and line_of_id.setdefault(utterance_id, line_number) != line_number:
            cause = f"the id '{utterance_id}' is already on line {line_of_id[utterance_id]}"
            raise file_error(path, cause, line_number)

        # Where the manifest left out the suffix, any point in the name belongs to the name.
        audio = _find_audio(fields["path"], path.parent)
        bare_name = name if audio.stem == name.name else name.with_name(name.stem)
        recording_id = make_id(bare_name.as_posix() if base_names_repeat else bare_name.name)

        start, end = _parse_span(path, record)
        utterance = Utterance(
            id=make_id(utterance_id or recording_id),
            path=audio,
            words=split_words(fields["text"]) if "text" in fields else None,
            speaker=fields.get("speaker") or None,
            start=start,
            end=end,
            channel=_parse_channel(path, record),
            origin=Origin(recording=recording_id),
        )
        utterances.append(utterance)
    return _with_channels_from_zero(path, utterances)


def lists_audio_files(path: Path) -> bool:
    """Tell whether a file with a manifest's suffix lists audio files, by its first lines.

    It might instead hold results, or lines of `id words`. A CSV file is always taken for a
    manifest.
    """
    head = [line for _, line in read_lines(path)[:HEADER_LINES]]
    if not head:
        return False
    if head[0].startswith(("{", "[")):
        json_keys = re.findall(r'"([^"]*)"\s*:', "".join(head))
        return "path" in _find_columns(json_keys)
    if ".csv" in path.name.lower():
        return True
    return any("path" in _find_columns(line.split("\t")) for line in head)


def lists_transcripts(path: Path) -> bool:
    """Tell whether a file that was found in a folder is a manifest with text."""
    try:
        first_record = next(_read_records(path), None)
    except HsmmasrError:
        return False
    return first_record is not None and {"path", "text"} <= first_record.fields.keys()


def read_json_objects(path: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each object with its line's number, from JSON Lines or from one JSON list."""
    lines = read_lines(path)
    if lines and lines[0][1].startswith("["):
        first_line_number = lines[0][0]
        lines = [(first_line_number, " ".join(line for _, line in lines))]

    for line_number, line in lines:
        try:
            value = json.loads(line)
            objects = value if line.startswith("[") else [value]
            # JSON can escape lone surrogates and NUL, which no path or output can hold.
            json.dumps(value, ensure_ascii=False).encode()
            if "\\u0000" in line or not all(isinstance(item, dict) for item in objects):
                raise ValueError
        except (ValueError, RecursionError):
            raise file_error(path, "expected one JSON object on each line", line_number) from None
        for item in objects:
            yield line_number, item


def _find_audio(name: str, folder: Path) -> Path:
    """Return the audio file that a manifest in `folder` names, with or without its suffix."""
    folders = [folder, *(folder / subfolder for subfolder in _AUDIO_FOLDERS)]
    path = locate(name, *folders)
    if os.path.isfile(path):
        return path
    return find_media(name, *folders) or path


def _parse_span(path: Path, record: _ManifestRecord) -> tuple[float, float | None]:
    """Return a record's start and end in seconds. An end of None is that of the file."""
    times = {}
    for field in ("start", "end", "duration"):
        text = record.fields.get(field)
        if not text:
            continue
        time = parse_time(text)
        if time is None:
            cause = f"the {field}, '{text}', is neither a number of seconds nor hh:mm:ss"
            raise file_error(path, cause, record.line_number)
        times[field] = round(time * record.time_units.get(field, 1.0), _TIME_DECIMALS)

    start = times.get("start", 0.0)
    end = times.get("end")
    # A duration without a start only describes the file.
    if end is None and "start" in times and "duration" in times:
        end = start + times["duration"]
    if end is not None and end <= start:
        raise file_error(path, f"{start} to {end} is not a span of time", record.line_number)
    return start, end


def _parse_channel(path: Path, record: _ManifestRecord) -> int | None:
    name = record.fields.get("channel", "")
    if name.lower() in _ALL_CHANNELS:
        return None
    try:
        return parse_channel(name)
    except ValueError:
        cause = f"the channel '{name}' is not a number from 0, A, B, left or right"
        raise file_error(path, cause, record.line_number) from None


def _with_channels_from_zero(path: Path, utterances: list[Utterance]) -> list[Utterance]:
    """Renumber channels that count from 1: none is 0, and the highest would otherwise not exist."""
    with_channel = [utterance for utterance in utterances if utterance.channel is not None]
    if not with_channel or any(utterance.channel == 0 for utterance in with_channel):
        return utterances
    highest = max(with_channel, key=lambda utterance: utterance.channel or 0)
    if highest.channel != read_channel_count(highest.path):
        return utterances

    log.info("%s: its channels are taken to count from 1", path)
    return [
        replace(utterance, channel=utterance.channel - 1) if utterance.channel else utterance
        for utterance in utterances
    ]


def _read_records(path: Path) -> Iterator[_ManifestRecord]:
    text = read_text(path)
    has_json_suffix = "json" in "".join(path.suffixes[-2:]).lower()
    if has_json_suffix or text.lstrip().startswith("{"):
        return _json_records(path)
    return _table_records(path, text.split("\n"))


def _find_columns(names: list[str]) -> dict[str, int]:
    """Return the column of each field that a header's names, or an object's keys, include."""
    plain_names = [normalize_column_name(name) for name in names]
    columns = {}
    for field, usual_names in _COLUMN_NAMES.items():
        for name in usual_names.split():
            if name in plain_names:
                columns[field] = plain_names.index(name)
                break

    for field, (column, _) in find_time_columns(names).items():
        columns[field] = column
    return columns


def _time_units(names: list[str]) -> dict[str, float]:
    """Return the seconds in each time field's unit, where a name such as `start_ms` gives it."""
    return {field: unit for field, (_, unit) in find_time_columns(names).items() if unit}


def _json_records(path: Path) -> Iterator[_ManifestRecord]:
    # Objects mostly have the same keys, so each set of keys is interpreted only once.
    layouts = {}
    for line_number, item in read_json_objects(path):
        keys = tuple(item)
        if keys not in layouts:
            layouts[keys] = (_find_columns(list(keys)), _time_units(list(keys)))
        columns, time_units = layouts[keys]

        fields = {}
        for field, column in columns.items():
            value = item[keys[column]]
            # Hugging Face's data sets have "audio": {"path": ...}.
            if field == "path" and isinstance(value, dict):
                value = value.get("path")
            if isinstance(value, list | dict):
                raise file_error(path, f"the {field} must be text or a number", line_number)
            if value is not None:
                fields[field] = unicodedata.normalize("NFC", str(value).strip())
        yield _ManifestRecord(line_number, fields, time_units)


def _table_records(path: Path, lines: list[str]) -> Iterator[_ManifestRecord]:
    header = find_header(lines, _header_score)
    if header is None:
        yield from _headerless_records(path, lines)
        return

    header_line, delimiter, names = header
    columns = _find_columns(names)
    time_units = _time_units(names)
    for line_number, cells in read_rows(path, lines, header_line, delimiter, names):
        fields = {field: cells[column] for field, column in columns.items() if column < len(cells)}
        yield _ManifestRecord(line_number, fields, time_units)


def _header_score(names: list[str]) -> int:
    """Return how many fields a possible header names, or 0 if the audio is not among them."""
    columns = _find_columns(names)
    return len(columns) if "path" in columns else 0


def _headerless_records(path: Path, lines: list[str]) -> Iterator[_ManifestRecord]:
    """Read rows as corpora for speech synthesis have them.

    A row is `name|text`, `name|text|text as spoken`, `name|speaker|text` or `name|text|speaker`.
    """
    rows = _headerless_rows(path, lines)
    full_rows = [cells for _, cells in rows if len(cells) == 3 and cells[2]]
    speaker_column = _speaker_column(full_rows)
    if full_rows and speaker_column is None:
        log.info("%s: of its two transcripts of each clip, the second is taken", path)

    for line_number, cells in rows:
        if not 2 <= len(cells) <= 3:
            raise file_error(path, "expected: name|text, and perhaps |text as spoken", line_number)
        speaker = ""
        if speaker_column is not None and len(cells) == 3:
            speaker = cells.pop(speaker_column)
        fields = {"path": cells[0], "text": cells[-1] or cells[1], "speaker": speaker}
        yield _ManifestRecord(line_number, fields, time_units={})


def _speaker_column(rows: list[list[str]]) -> int | None:
    """Return the column, 1 or 2, that names speakers in rows of three cells, if either does.

    Speakers' names are single words, and they repeat where texts do not.
    """
    single_words = {}
    repeats = {}
    for column in (1, 2):
        values = [cells[column] for cells in rows]
        single_words[column] = all(len(value.split()) < 2 for value in values)
        repeats[column] = len(set(values)) <= len(values) / 2

    if single_words[1] and (not single_words[2] or (repeats[1] and not repeats[2])):
        return 1
    if single_words[2] and repeats[2] and not repeats[1]:
        return 2
    return None


def _headerless_rows(path: Path, lines: list[str]) -> list[NumberedRow]:
    """Split rows at bars, or as a spreadsheet would if that puts a recording in the first cell."""
    for delimiter in "|\t;,":
        title_lines = _count_title_lines(path, lines, delimiter)
        if title_lines is None:
            continue

        if delimiter == "|" and not lines[title_lines].startswith('"'):
            # Quotation marks belong to the text here, as in LJSpeech.
            rows = [
                (line_number, [cell.strip() for cell in line.split("|")])
                for line_number, line in enumerate(lines[title_lines:], title_lines + 1)
            ]
        else:
            rows = read_rows(path, lines, title_lines, delimiter)
            # A comma in the text must not pass for a further column.
            is_ragged = len({len(cells) for _, cells in rows}) > 1
            if is_ragged or (delimiter == "," and len(rows[0][1]) > 2):
                break

        # Empty cells after the third are a spreadsheet's padding.
        return [
            (line_number, cells[:3] + [cell for cell in cells[3:] if cell])
            for line_number, cells in rows
            if any(cells)
        ]
    raise file_error(
        path, "has no header row that names the audio column, such as: path,text,speaker"
    )


def _count_title_lines(path: Path, lines: list[str], delimiter: str) -> int | None:
    """Return how many lines precede the first row, or None if the delimiter is not the file's."""
    for index, line in enumerate(lines[:HEADER_LINES]):
        first_cell, _, rest = line.partition(delimiter)
        if not rest.strip(f" {delimiter}"):
            continue
        name = first_cell.strip(' "')
        if name and (delimiter == "|" or os.path.isfile(_find_audio(name, path.parent))):
            return index
        return None
    return None
