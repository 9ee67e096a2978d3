"""Pitch contours that other trackers have written, in a file `NAME.f0` beside the audio.

Each line holds `time hertz`, or hertz alone. The file may have a header and `#` comments.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...errors import file_error
from ..text import read_lines

SUFFIX = ".f0"

# What trackers write for an unvoiced frame, apart from zero or a negative number.
_UNVOICED_LABELS = ("", "nan", "na", "--undefined--")
# No voice lies outside these bounds. Log F0, which some trackers write, lies below them.
_MIN_HERTZ = 20
_MAX_HERTZ = 5000
# A contour may end this long after its audio. One that ends later is refused, since its times are
# not in seconds or not of this recording.
_MAX_OVERSHOOT_SECONDS = 0.1
# Some trackers list only voiced frames. So a time counts as unvoiced if it lies further than this
# many of the contour's steps from any listed time. Within a voiced stretch, none is beyond 0.5.
_MAX_DISTANCE_STEPS = 0.75

# A header starts with a letter, perhaps after a quotation mark.
_HEADER_START = re.compile(r'"?[^\W\d]')


def read_f0(
    path: Path, times: np.ndarray, seconds: float, offset: float | None = None
) -> np.ndarray:
    """Return the pitch in hertz at each of the `times`, of shape (frames,), and 0 where unvoiced.

    Args:
        path: The contour's file.
        times: The times of the frames, in seconds from the start of the audio, of shape (frames,).
        seconds: The duration of the audio. Values without times are spread evenly over it.
        offset: Where the audio starts in its recording, if it is a segment of a longer one.
    """
    table = _read_table(path)
    hertz = _checked_hertz(path, table[:, -1])
    contour_times = _contour_times(path, table, seconds, offset)

    row_positions = np.interp(times, contour_times, np.arange(len(contour_times)))
    nearest_rows = np.rint(row_positions).astype(np.intp)

    step = np.median(np.diff(contour_times)) if len(contour_times) > 1 else seconds
    is_listed = np.abs(contour_times[nearest_rows] - times) <= _MAX_DISTANCE_STEPS * step
    return np.where(is_listed, hertz[nearest_rows], 0).astype(np.float32)


def _read_table(path: Path) -> np.ndarray:
    """Return the file's numbers, of shape (rows, 2), or (rows, 1) if it has no times."""
    lines = [(number, line) for number, line in read_lines(path) if not line.startswith("#")]
    if lines:
        _, first_line = lines[0]
        if _HEADER_START.match(first_line) and first_line.lower() not in _UNVOICED_LABELS:
            del lines[0]

    rows = [_parse_row(path, number, line) for number, line in lines]
    if len({len(row) for row in rows}) != 1:
        raise file_error(path, "expected lines of `time hertz`, or of hertz alone")
    return np.array(rows)


def _parse_row(path: Path, line_number: int, line: str) -> list[float]:
    """Return the first two numbers of a line, or its only one."""
    # Commas separate the fields of `0.5, 120`, but are decimal in `0,5 120` and in `0,5;120`.
    if ";" in line or re.search(r"[^,]\s", line):
        fields = re.split(r"\s*;\s*|\s+", line)
    else:
        fields = re.split(r",\s*", line)

    try:
        return [_parse_number(field) for field in fields[:2]]
    except ValueError:
        raise file_error(path, "expected `time hertz`, or hertz alone", line_number) from None


def _parse_number(field: str) -> float:
    field = field.strip('"')
    if field.lower() in _UNVOICED_LABELS:
        return 0.0
    return float(field.replace(",", "."))


def _checked_hertz(path: Path, values: np.ndarray) -> np.ndarray:
    """Return the values with 0 for each unvoiced frame, and refuse any that cannot be hertz."""
    hertz = np.where(values > 0, values, 0)
    voiced = hertz[hertz > 0]
    if (voiced < _MIN_HERTZ).any() or (voiced > _MAX_HERTZ).any():
        cause = f"holds values outside {_MIN_HERTZ} to {_MAX_HERTZ} Hz; is it log F0?"
        raise file_error(path, cause)
    return hertz


def _contour_times(
    path: Path, table: np.ndarray, seconds: float, offset: float | None
) -> np.ndarray:
    """Return the time of each row, in seconds from the start of the audio, of shape (rows,)."""
    row_count, column_count = table.shape
    if column_count == 2:
        times = table[:, 0] - (offset or 0)
    elif offset is None:
        times = (np.arange(row_count) + 0.5) * seconds / row_count
    else:
        cause = "needs a column of times, since the corpus cuts its recording into segments"
        raise file_error(path, cause)

    is_rising = (np.diff(times) > 0).all()
    ends_too_late = offset is None and times[-1] > seconds + _MAX_OVERSHOOT_SECONDS
    if not is_rising or ends_too_late:
        raise file_error(path, f"its times must rise, in seconds, within the audio's {seconds:.2f}")
    return times
