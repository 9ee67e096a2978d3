"""Corpora listed in a CSV, TSV or JSON Lines file."""

from __future__ import annotations

import csv
import io
import json
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from ...errors import file_error
from ..text import read_lines, read_text
from .utterance import Utterance, locate, make_id, split_words

SUFFIXES = (".csv", ".tsv", ".jsonl", ".json", ".ndjson")
# Each field's usual names, lower case and without spaces or underscores.
_NAMES = {
    "path": (
        "audiofilepath",
        "audiopath",
        "audiofile",
        "wavfilename",
        "filename",
        "filepath",
        "path",
        "audio",
        "wav",
        "file",
    ),
    "text": ("text", "transcript", "transcription", "sentence", "words"),
    "id": ("id", "uttid", "utteranceid", "utt"),
    "speaker": ("speaker", "speakerid", "spk", "spkid", "clientid"),
    "start": ("start", "offset", "begin", "starttime"),
    "end": ("end", "stop", "endtime"),
    "duration": ("duration",),
}
_HEADER_LINES = 30
Record = tuple[int, dict[str, str]]


def read_manifest(path: Path) -> list[Utterance]:
    """Without an id column, an id is the file's base name, or its path where base names repeat."""
    lines = read_lines(path)
    is_json = "json" in path.suffix.lower() or (lines and lines[0][1][0] == "{")
    records = list(_json_records(path, lines) if is_json else _table_records(path))
    names = [Path(record.get("path", "").replace("\\", "/")) for _, record in records]
    repeated, utterances = len({name.stem for name in names}) < len(set(names)), []
    lines_of: dict[str, int] = {}
    for (number, record), name in zip(records, names, strict=True):
        if not name.name:
            raise file_error(
                path, f"names no audio file; the field for it is one of {', '.join(_NAMES['path'])}", number
            )
        if record.get("id") and lines_of.setdefault(record["id"], number) != number:
            raise file_error(path, f"the id '{record['id']}' is already on line {lines_of[record['id']]}", number)
        utterances.append(
            Utterance(
                make_id(record.get("id") or (name.with_suffix("").as_posix() if repeated else name.stem)),
                locate(record["path"], path.parent, path.parent / "clips"),
                split_words(record["text"]) if "text" in record else None,
                record.get("speaker") or None,
                *_span(path, number, record),
            )
        )
    return utterances


def names_audio(path: Path) -> bool:
    lines = read_lines(path)
    if lines and lines[0][1][0] == "{":
        return "path" in _fields(re.findall(r'"([^"]*)"\s*:', lines[0][1]))
    return bool(lines) and (
        path.suffix.lower() == ".csv" or any("path" in _fields(line.split("\t")) for _, line in lines[:_HEADER_LINES])
    )


def _fields(names: list[str]) -> dict[str, int]:
    plain = [re.sub(r"[\W_]", "", name.lower()) for name in names]
    found = {field: [plain.index(name) for name in known if name in plain] for field, known in _NAMES.items()}
    return {field: columns[0] for field, columns in found.items() if columns}


def _span(path: Path, number: int, record: dict[str, str]) -> tuple[float, float | None]:
    """A duration without a start only describes the file."""
    try:
        start, end, length = (
            float(record[key].replace(",", ".")) if record.get(key) else None for key in ("start", "end", "duration")
        )
    except ValueError:
        raise file_error(path, "start, end and duration must be numbers of seconds", number) from None
    if end is None and start is not None and length is not None:
        end = start + length
    if not 0 <= (start or 0) < (math.inf if end is None else end) or end == math.inf:
        raise file_error(path, f"{start} to {end} is not a span of time", number)
    return start or 0.0, end


def _json_records(path: Path, lines: list[tuple[int, str]]) -> Iterator[Record]:
    for number, line in lines:
        try:
            record = json.loads(line)
            values = list(record.values())
            fields = {field: values[column] for field, column in _fields(list(record)).items()}
            texts = {
                field: str(value).encode().decode().strip() for field, value in fields.items() if value is not None
            }
        except (ValueError, AttributeError, RecursionError):
            raise file_error(path, "expected one JSON object on each line", number) from None
        if nested := [field for field, value in fields.items() if isinstance(value, list | dict)]:
            raise file_error(path, f"the {nested[0]} must be text or a number", number)
        yield number, {field: unicodedata.normalize("NFC", text) for field, text in texts.items()}


def _table_records(path: Path) -> Iterator[Record]:
    lines = read_text(path).split("\n")
    skipped, delimiter, header = _find_header(path, lines)
    columns, text = _fields(header), "\n".join(lines[skipped:])
    try:
        rows = _rows(text, delimiter, quoted=True)
    except csv.Error as error:
        if delimiter != "\t":
            raise file_error(
                path, "a quotation mark is never closed, or has text after it", skipped + error.args[0]
            ) from None
        rows = _rows(text, delimiter, quoted=False)  # tab-separated files often leave quotes as they are
    for number, cells in ((skipped + number, [cell.strip() for cell in cells]) for number, cells in rows):
        if any(cells[len(header) :]):
            raise file_error(
                path, f"has more fields than the header; put text that holds {delimiter!r} in quotes", number
            )
        if any(cells) and cells != header:
            yield number, {field: cells[column] for field, column in columns.items() if column < len(cells)}


def _rows(text: str, delimiter: str, *, quoted: bool) -> list[tuple[int, list[str]]]:
    if not quoted:
        return [(number, line.split(delimiter)) for number, line in enumerate(text.split("\n"), 1)]
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    reader, rows, line = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True, skipinitialspace=True), [], 1
    try:
        for cells in reader:
            # Two stray quotes would otherwise swallow the rows between them.
            if delimiter == "\t" and any("\n" in cell and "\t" in cell for cell in cells):
                raise csv.Error
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error:
        raise csv.Error(line) from None
    return rows


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """Of the first lines, the one that names the most fields, the audio file among them."""
    candidates = [
        (number, delimiter, [cell.strip(' "\u00a0') for cell in line.split(delimiter)])
        for number, line in enumerate(lines[:_HEADER_LINES], 1)
        for delimiter in ",\t;|"
    ]
    headers = [each for each in candidates if "path" in _fields(each[2])]
    if not headers:
        raise file_error(path, "has no header row that names the audio column, such as: path,text,speaker")
    number, delimiter, header = max(headers, key=lambda each: len(_fields(each[2])))
    return number, delimiter, header[: max(index for index, name in enumerate(header) if name) + 1]
