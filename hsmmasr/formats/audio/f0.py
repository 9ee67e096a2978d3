"""Pitch contours from other trackers: a file NAME.f0 beside the audio."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...errors import file_error
from ..text import read_lines

SUFFIX = ".f0"
_UNVOICED = ("", "nan", "na", "--undefined--")
_PLAUSIBLE_HERTZ = 20, 5000
_SLACK_SECONDS = 0.1


def read_f0(
    path: Path, times: np.ndarray, seconds: float, offset: float | None = None
) -> np.ndarray:
    """Hertz at `times`, 0 where unvoiced, from lines of `time hertz` or of hertz alone.

    Values without times are spread evenly over `seconds` of audio. A segment starts at `offset` in its recording.
    """
    lines = [(number, line) for number, line in read_lines(path) if not line.startswith("#")]
    if lines and re.match(r"\"?[^\W\d]", lines[0][1]) and lines[0][1].lower() not in _UNVOICED:
        lines = lines[1:]  # a header
    rows = [_parse(path, number, line) for number, line in lines]
    if not rows or len({len(row) for row in rows}) > 1:
        raise file_error(path, "expected lines of `time hertz`, or of hertz alone")
    table = np.array(rows)
    hertz = np.where(table[:, -1] > 0, table[:, -1], 0)
    if ((hertz > 0) & ((hertz < _PLAUSIBLE_HERTZ[0]) | (hertz > _PLAUSIBLE_HERTZ[1]))).any():
        raise file_error(
            path,
            f"holds values outside {_PLAUSIBLE_HERTZ[0]} to {_PLAUSIBLE_HERTZ[1]} Hz; is it log F0?",
        )
    if table.shape[1] == 1 and offset is not None:
        raise file_error(
            path, "needs a column of times, since the corpus cuts its recording into segments"
        )
    given = (
        table[:, 0] - (offset or 0)
        if table.shape[1] == 2
        else (np.arange(len(table)) + 0.5) * seconds / len(table)
    )
    if not (np.diff(given) > 0).all() or (offset is None and given[-1] > seconds + _SLACK_SECONDS):
        raise file_error(path, f"its times must rise, in seconds, within the audio's {seconds:.2f}")
    nearest = np.rint(np.interp(times, given, np.arange(len(given)))).astype(np.intp)
    # Some trackers list voiced frames only, so a gap is unvoiced.
    step = np.median(np.diff(given)) if len(given) > 1 else seconds
    return np.where(np.abs(given[nearest] - times) <= 0.75 * step, hertz[nearest], 0).astype(
        np.float32
    )


def _parse(path: Path, number: int, line: str) -> list[float]:
    spaced = ";" in line or re.search(r"[^,]\s", line)
    fields = re.split(r"\s*;\s*|\s+" if spaced else r",\s*", line)[:2]
    try:
        values = [
            0.0
            if each.strip('"').lower() in _UNVOICED
            else float(each.strip('"').replace(",", "."))
            for each in fields
        ]
    except ValueError:
        raise file_error(path, "expected `time hertz`, or hertz alone", number) from None
    return values
