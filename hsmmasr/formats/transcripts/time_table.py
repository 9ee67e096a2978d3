"""Transcripts that are tables of times and text.

    1.200   3.400   hello                                   Audacity's labels
    tx@Ann  Ann  00:00:01.200  1.2  00:00:03.400  3.4  hi   ELAN's export, with each time twice

    start_ms,end_ms,speaker,text                            any table whose header names the times
    1200,3400,Ann,hello

Times are seconds, `hh:mm:ss` or milliseconds.
"""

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

# Each column's usual names, in lower case and without spaces or underscores. Earlier names win.
_TEXT_COLUMNS = (
    "text",
    "transcript",
    "transcription",
    "annotation",
    "sentence",
    "utterance",
    "label",
    "value",
    "words",
)
_TIER_COLUMNS = ("tier", "tiername", "tierid")
_SPEAKER_COLUMNS = ("speaker", "participant", "speakerid", "spk", "name")
_UNUSED_COLUMNS = ("file", "filepath", "filename", "path", "audio", "id", "channel", "annotator")

# A line with a cell of this many characters is prose, and not a header.
_PROSE_CELL_LENGTH = 60
# Whether a file is a table is judged from this many characters, and this many rows, at its start.
_SNIFFED_CHARACTERS = 2000
_SNIFFED_ROWS = 5
# Without a header, the start time must lie within this many first columns.
_MAX_START_COLUMNS = 4
# Utterances seldom last a minute, so whole numbers that lie further apart are milliseconds.
_LONGEST_USUAL_SECONDS = 60
# Times are rounded to nanoseconds, which removes the error of converting their unit.
_TIME_DECIMALS = 9

# `1.2,3.4` or `1,2;3,4`. Prose has numbers between commas too, but hardly two fractions with no
# space between them.
_TWO_FRACTIONS = re.compile(r'\d[.:]\d+"?,"?\d+[.:]\d|\d[.:,]\d+"?;"?\d+[.:,]\d')
# The two times of a row whose tabs have become spaces: `1.2 3.4 hello`.
_SPACED_TIMES = re.compile(r"\s*(\d[\d:]*[.,]\d+) +(\d[\d:]*[.,]\d+)(?: +|$)")
# Audacity puts a label's frequencies after a backslash, and ELAN the file's name after `#`.
_COMMENT_LINE = re.compile(r'"?(\\"?[\s,;]|#)')


class _TimedLabel(NamedTuple):
    """One label of a table, with its times still as they were written."""

    line: int
    tier: str  # empty if the table names none, as is the speaker
    speaker: str
    start: str
    end: str  # or the duration, in a table without ends
    text: str


class _RowLayout(NamedTuple):
    """The columns of a row's start, end and text."""

    start: int
    end: int
    text: int


def parse_time_table(path: Path, text: str) -> list[Tier] | None:
    """Return the tiers of a table of times, or None if the text is no such table."""
    lines = text.split("\n")

    if header := find_header(lines, _header_score):
        header_line, delimiter, names = header
        rows = read_rows(path, lines, header_line, delimiter, names)
        labels = list(_labels_by_header(names, rows))
        times = find_time_columns(names)
        _, unit = times["start"]
        return _build_tiers(path, labels, unit, ends_are_durations="end" not in times)

    has_table_suffix = path.suffix.lower() in (".csv", ".tsv")
    is_spreadsheet = has_table_suffix or _TWO_FRACTIONS.search(text[:_SNIFFED_CHARACTERS])
    delimiters = "\t;," if is_spreadsheet else "\t"
    for delimiter in delimiters:
        rows = _headerless_rows(path, lines, delimiter)
        if labels := _labels_by_position(path, rows):
            return _build_tiers(path, labels, unit=None, ends_are_durations=False)
    return None


def _header_score(names: list[str]) -> int:
    """Return how many times a possible header names, or 0 if it is no header.

    A header names the start, and the end or the duration, and some other column.
    """
    times = find_time_columns(names)
    if "start" not in times or not 1 < len(times) < len(names):
        return 0
    if any(len(name) >= _PROSE_CELL_LENGTH for name in names):
        return 0
    return len(times)


def _labels_by_header(names: list[str], rows: list[NumberedRow]) -> Iterator[_TimedLabel]:
    """Yield the labels of a table whose header has these names."""
    times = find_time_columns(names)
    start_column, _ = times["start"]
    end_column, _ = times.get("end") or times["duration"]
    tier_columns = _find_columns(names, _TIER_COLUMNS)
    speaker_columns = _find_columns(names, _SPEAKER_COLUMNS)
    named_text_columns = _find_columns(names, _TEXT_COLUMNS)
    text_columns = named_text_columns[:1] or _guess_text_columns(names)

    for line_number, cells in rows:
        cells = cells + [""] * (len(names) - len(cells))
        tier = cells[tier_columns[0]] if tier_columns else ""
        speaker = cells[speaker_columns[0]] if speaker_columns else ""
        for column in text_columns:
            if not cells[column]:
                continue
            column_tier = "" if named_text_columns else names[column]
            yield _TimedLabel(
                line=line_number,
                tier=tier or speaker or column_tier,
                speaker=speaker,
                start=cells[start_column],
                end=cells[end_column],
                text=cells[column],
            )


def _find_columns(names: list[str], usual_names: Sequence[str]) -> list[int]:
    plain_names = [normalize_column_name(name) for name in names]
    return [plain_names.index(name) for name in usual_names if name in plain_names]


def _guess_text_columns(names: list[str]) -> list[int]:
    """Return the columns with text, where the header calls none of them so.

    ELAN can give each tier a column of its own, so every unexplained column is a tier. But if a
    column names the tier or the speaker, only the last unexplained one has text.
    """
    naming_columns = _find_columns(names, _TIER_COLUMNS + _SPEAKER_COLUMNS)
    explained = naming_columns + _find_columns(names, _UNUSED_COLUMNS)
    unexplained = [
        column
        for column, name in enumerate(names)
        if name and column not in explained and not find_time_columns([name])
    ]
    return unexplained[-1:] if naming_columns else unexplained


def _headerless_rows(path: Path, lines: Sequence[str], delimiter: str) -> list[NumberedRow]:
    """Return the rows as this delimiter splits them, or nothing if the first ones have no times."""
    # Comments are blanked rather than dropped, so that lines keep their numbers.
    lines = ["" if _COMMENT_LINE.match(line) else line for line in lines]
    if delimiter == "\t" and all(_SPACED_TIMES.match(line) for line in lines if line.strip()):
        lines = [
            _SPACED_TIMES.sub("\\1\t\\2\t", line, count=1) if line.strip() else "" for line in lines
        ]

    first_lines = [line for line in lines if line.strip()][:_SNIFFED_ROWS]
    if not any(_row_layout(line.split(delimiter)) for line in first_lines):
        return []
    return read_rows(path, lines, 0, delimiter)


def _row_layout(cells: list[str]) -> _RowLayout | None:
    """Return where a row has its times and its text, or None without two adjacent times."""
    is_time = [parse_time(cell.strip('" ')) is not None for cell in cells]
    for start in range(min(len(cells) - 1, _MAX_START_COLUMNS)):
        if is_time[start] and is_time[start + 1]:
            break
    else:
        return None

    text = start + 2
    while text < len(cells) and is_time[text]:
        text += 1
    if text == len(cells) and text - start > 2:  # The text is itself a number.
        text -= 1

    # ELAN may write each time in several notations, and add the duration. The end is then the next
    # cell in the start's notation.
    notations = [_time_notation(cell) for cell in cells[start:text]]
    end = start + 1
    if len(notations) > 3 and notations[0] in notations[1:]:
        end = start + notations.index(notations[0], 1)
    return _RowLayout(start, end, text)


def _time_notation(cell: str) -> tuple[bool, bool]:
    """Return whether a time has a colon, and whether it has a fraction."""
    return ":" in cell, "." in cell or "," in cell


def _labels_by_position(path: Path, rows: list[NumberedRow]) -> list[_TimedLabel]:
    """Return the labels of rows without a header, or nothing if under half the rows have times."""
    layouts = list(filter(None, (_row_layout(cells) for _, cells in rows)))
    if not layouts or len(layouts) < len(rows) / 2:
        return []
    layout = statistics.mode(layouts)

    # A row with one cell has no times, so this stops at the first row that has.
    while _is_title(rows[0][1]):
        line_number, _ = rows.pop(0)
        log.info("%s, line %d: taken for a title", path, line_number)

    labels = []
    for line_number, cells in rows:
        cells = cells + [""] * (layout.text + 1 - len(cells))
        # Before the times may stand a running number, the tier and the speaker.
        names = [cell for cell in cells[: layout.start] if not cell.isdecimal()]
        # ELAN may add its file's name after the text.
        texts = [cell for cell in cells[layout.text :] if not cell.lower().endswith(".eaf")]
        label = _TimedLabel(
            line=line_number,
            tier=names[0] if names else "",
            speaker=names[1] if len(names) > 1 else "",
            start=cells[layout.start],
            end=cells[layout.end],
            text=" ".join(texts).strip(),
        )
        labels.append(label)
    return labels


def _is_title(cells: list[str]) -> bool:
    return sum(1 for cell in cells if cell) == 1


def _build_tiers(
    path: Path, labels: list[_TimedLabel], unit: float | None, *, ends_are_durations: bool
) -> list[Tier]:
    """Group labels into tiers. `unit` is the seconds in their times' unit, if a header gave it."""
    spans = []
    for label in labels:
        start = parse_time(label.start)
        end = parse_time(label.end)
        if start is None or end is None:
            cause = f"'{label.start}' to '{label.end}' is not a span of time"
            raise file_error(path, cause, label.line)
        if ends_are_durations:
            end += start
        check_span(path, start, end, label.line)
        spans.append((start, end))

    if unit is None:
        unit = _guess_unit(path, labels, spans)

    groups: dict[tuple[str, str], list[Turn]] = {}
    for label, span in zip(labels, spans, strict=True):
        start, end = (round(time * unit, _TIME_DECIMALS) for time in span)
        groups.setdefault((label.tier, label.speaker), []).append(Turn(label.text, start, end))

    # Where rows name a speaker and no tier, or neither, all of them are speech.
    return [
        Tier(
            name=name or speaker or "text",
            turns=tuple(turns),
            speaker=speaker or None,
            speech=True if name == speaker else None,
        )
        for (name, speaker), turns in groups.items()
    ]


def _guess_unit(path: Path, labels: list[_TimedLabel], spans: list[tuple[float, float]]) -> float:
    """Return 0.001 if the times look like milliseconds, and otherwise 1."""
    are_integers = all(start.is_integer() and end.is_integer() for start, end in spans)
    # `01:05` and `65.00` are whole numbers too, but milliseconds are not written so.
    look_like_seconds = any(re.search(r":|[.,]\d\d+$", label.end) for label in labels)
    if not spans or not are_integers or look_like_seconds:
        return 1.0

    if statistics.median(end - start for start, end in spans) <= _LONGEST_USUAL_SECONDS:
        return 1.0
    log.info("%s: the times are read as milliseconds", path)
    return 0.001
