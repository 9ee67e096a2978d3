"""Tables of times and text: Audacity's labels, ELAN's export, and any with columns named for start and end."""

from __future__ import annotations

import re
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ...errors import file_error
from ...runtime.progress import log
from ...types.utterance import Turn
from ..delimited import NumberedRow, find_header, read_rows
from ..times import find_time_columns, normalize_column_name, parse_time
from .timeline import Tier, check_span

_NAMES = {
    "text": (
        "text",
        "transcript",
        "transcription",
        "annotation",
        "sentence",
        "utterance",
        "label",
        "value",
        "words",
    ),
    "tier": ("tier", "tiername", "tierid"),
    "speaker": ("speaker", "participant", "speakerid", "spk", "name"),
    "other": ("file", "filepath", "filename", "path", "audio", "id", "channel", "annotator"),
}
# No utterances last a minute as a rule, so whole numbers this far apart are milliseconds.
_LONGEST_USUAL_SECONDS = 60
_FILE_NAME = re.compile(r"\.eaf$", re.IGNORECASE)
_TWO_FRACTIONS = re.compile(r'\d[.:]\d+"?,"?\d+[.:]\d|\d[.:,]\d+"?;"?\d+[.:,]\d')
_SPACED_ROW = re.compile(r"\s*(\d[\d:]*[.,]\d+) +(\d[\d:]*[.,]\d+)(?: +|$)")


class _Entry(NamedTuple):
    line: int
    tier: str
    speaker: str
    start: str
    end: str
    text: str


def parse_time_table(path: Path, text: str) -> list[Tier] | None:
    """None where the text is no such table."""
    lines = text.split("\n")
    if header := find_header(lines, _timed_columns):
        skipped, delimiter, names = header
        rows, times = read_rows(path, lines, skipped, delimiter, names), find_time_columns(names)
        entries = list(_named_entries(names, rows))
        return _tiers(path, entries, times["start"][1], lengths="end" not in times)
    # Prose has numbers between commas too, but hardly two fractions with no space between them.
    is_sheet = path.suffix.lower() in (".csv", ".tsv") or _TWO_FRACTIONS.search(text[:2000])
    for delimiter in "\t;," if is_sheet else "\t":
        if entries := _unnamed_entries(path, _rows_without_header(path, lines, delimiter)):
            return _tiers(path, entries, None, lengths=False)
    return None


def _timed_columns(names: list[str]) -> int:
    times = find_time_columns(names)
    return (
        len(times)
        if "start" in times
        and len(names) > len(times) > 1
        and all(len(name) < 60 for name in names)
        else 0
    )


def _named_entries(names: list[str], rows: list[NumberedRow]) -> Iterator[_Entry]:
    """ELAN can give each tier a column of its own; so any column is one, unless a column names the tier."""
    times, plain = find_time_columns(names), list(map(normalize_column_name, names))
    found = {
        field: [plain.index(name) for name in known if name in plain]
        for field, known in _NAMES.items()
    }
    taken = {*found["tier"], *found["speaker"], *found["other"]}
    free = [
        k
        for k, name in enumerate(names)
        if name and k not in taken and not find_time_columns([name])
    ]
    columns = found["text"][:1] or (free[-1:] if found["tier"] or found["speaker"] else free)
    for number, cells in rows:
        cells = cells + [""] * (len(names) - len(cells))
        tier, speaker = (
            cells[found[field][0]] if found[field] else "" for field in ("tier", "speaker")
        )
        start, end = cells[times["start"][0]], cells[(times.get("end") or times["duration"])[0]]
        for column in (each for each in columns if cells[each]):
            own = "" if found["text"] else names[column]
            yield _Entry(number, tier or speaker or own, speaker, start, end, cells[column])


def _rows_without_header(path: Path, lines: Sequence[str], delimiter: str) -> list[NumberedRow]:
    """Audacity puts a label's frequencies after a backslash, and ELAN the file's name after #."""
    kept = ["" if re.match(r'"?(\\"?[\s,;]|#)', line) else line for line in lines]
    if delimiter == "\t" and all(_SPACED_ROW.match(line) for line in kept if line.strip()):
        kept = [
            _SPACED_ROW.sub("\\1\t\\2\t", line, count=1) if line.strip() else "" for line in kept
        ]
    is_table = any(
        _times_at(line.split(delimiter)) for line in [each for each in kept if each.strip()][:5]
    )
    return read_rows(path, kept, 0, delimiter) if is_table else []


def _times_at(cells: list[str]) -> tuple[int, int, int] | None:
    """The columns of start, end and text. ELAN may write each time in several forms, and add the duration."""
    times = [parse_time(cell.strip('" ')) for cell in cells]
    first = next((k for k in range(min(len(cells) - 1, 4)) if None not in times[k : k + 2]), None)
    if first is None:
        return None
    last = next((k for k in range(first, len(cells)) if times[k] is None), len(cells))
    last -= last == len(cells) and last - first > 2  # the text is a number
    forms = [(":" in cell, bool(re.search("[.,]", cell))) for cell in cells[first:last]]
    step = (
        next((k for k in range(1, len(forms)) if forms[k] == forms[0]), 1) if len(forms) > 3 else 1
    )
    return first, first + step, last


def _unnamed_entries(path: Path, rows: list[NumberedRow]) -> list[_Entry]:
    """Before the times stand the tier and the speaker, if anything does."""
    layouts = [each for _, cells in rows if (each := _times_at(cells))]
    if 2 * len(layouts) < len(rows) or not layouts:
        return []
    start, end, text = statistics.mode(layouts)
    while rows and not _times_at(rows[0][1]) and sum(map(bool, rows[0][1])) == 1:
        log.info("%s, line %d: taken for a title", path, rows.pop(0)[0])
    entries = []
    for number, cells in rows:
        cells = cells + [""] * (text + 1 - len(cells))
        tier, speaker = (*(each for each in cells[:start] if not each.isdecimal()), "", "")[:2]
        words = " ".join(each for each in cells[text:] if not _FILE_NAME.search(each)).strip()
        entries.append(_Entry(number, tier, speaker, cells[start], cells[end], words))
    return entries


def _tiers(path: Path, entries: list[_Entry], unit: float | None, *, lengths: bool) -> list[Tier]:
    spans = []
    for each in entries:
        start, end = parse_time(each.start), parse_time(each.end)
        if start is None or end is None:
            raise file_error(
                path, f"'{each.start}' to '{each.end}' is not a span of time", each.line
            )
        spans.append((start, end + start * lengths))
        check_span(path, *spans[-1], each.line)
    whole = all(time.is_integer() for span in spans for time in span) and not any(
        re.search(r":|[.,]\d\d+$", each.end) for each in entries
    )
    if (
        not unit
        and whole
        and spans
        and statistics.median(b - a for a, b in spans) > _LONGEST_USUAL_SECONDS
    ):
        log.info("%s: the times are read as milliseconds", path)
        unit = 0.001
    groups: dict[tuple[str, str], list[Turn]] = {}
    for each, span in zip(entries, spans, strict=True):
        start, end = (round(time * (unit or 1), 9) for time in span)
        groups.setdefault((each.tier, each.speaker), []).append(Turn(each.text, start, end))
    # Where rows name a speaker and no tier, or neither, all of them are speech.
    return [
        Tier(
            name or speaker or "text",
            tuple(turns),
            speaker or None,
            True if name == speaker else None,
        )
        for (name, speaker), turns in groups.items()
    ]
