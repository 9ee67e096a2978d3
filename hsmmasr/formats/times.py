"""Times as tables and subtitles write them, and the usual names of their columns."""

from __future__ import annotations

import re
import unicodedata

# A column's index, and the length of its unit in seconds if the column's name gives a unit.
TimeColumn = tuple[int, float | None]

_TIME = re.compile(
    r"""
    (?:
        (?: (?P<hours>\d{1,4}) : )?
        (?P<minutes>\d{1,4}) :
    )?
    (?P<seconds>
        (?: \d{1,15} (?:[.,]\d*)? | [.,]\d+ )   # 12, 12.5, 12,5 or .5
        (?: [eE] [-+]? \d{1,2} )?               # an exponent
    )
    """,
    re.ASCII | re.VERBOSE,
)

# The words that begin the name of each kind of column, in order of preference.
_COLUMN_WORDS = {
    "start": ("start", "begin", "beginning", "offset", "onset", "from", "tmin", "xmin"),
    "end": ("end", "stop", "to", "tmax", "xmax"),
    "duration": ("duration", "dur"),
}
# The units that may end a column's name, with their lengths in seconds. Names have lost their
# punctuation by then, so `ssmsec` and `hhmmssms` stand for `ss.msec` and `hh:mm:ss.ms`.
_UNIT_SECONDS = {
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "milliseconds"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "seconds", "ssmsec", "hhmmss", "hhmmssms"), 1.0),
}


def parse_time(text: str) -> float | None:
    """Return the seconds in `ss`, `mm:ss` or `hh:mm:ss`, or None if the text is not a time.

    The seconds may have a decimal point or a decimal comma.
    """
    match = _TIME.fullmatch(unicodedata.normalize("NFKC", text).strip())
    if not match:
        return None

    hours = int(match["hours"] or 0)
    minutes = int(match["minutes"] or 0)
    seconds = float(match["seconds"].replace(",", "."))
    # Rounding to nanoseconds removes the error of the floating-point sum.
    return round(3600 * hours + 60 * minutes + seconds, 9)


def normalize_column_name(name: str) -> str:
    """Return only the letters and digits of a name, in lower case: `Start (ms)` gives `startms`."""
    return re.sub(r"[\W_]", "", name.lower())


def find_time_columns(names: list[str]) -> dict[str, TimeColumn]:
    """Return the `start`, `end` and `duration` columns of a header, as far as it has them."""
    names = [normalize_column_name(name) for name in names]

    columns = {}
    for kind, words in _COLUMN_WORDS.items():
        column = _find_column(names, words)
        if column is not None:
            columns[kind] = column

    # An offset on its own is the start, but beside an onset it is the end.
    if "start" in columns and "end" not in columns:
        onsets = [name for name in names if name.startswith("onset")]
        if onsets and onsets[0].replace("onset", "offset") in names:
            offset_index, unit_seconds = columns["start"]
            columns["start"] = (names.index(onsets[0]), unit_seconds)
            columns["end"] = (offset_index, unit_seconds)

    return columns


def _find_column(names: list[str], words: tuple[str, ...]) -> TimeColumn | None:
    """Find the column that is named by the earliest of the words, as `starttimeinms` by `start`."""
    units = "|".join(_UNIT_SECONDS)
    for word in words:
        pattern = re.compile(f"{word}(?:time)?(?:in)?(?P<unit>{units})?")
        for index, name in enumerate(names):
            if match := pattern.fullmatch(name):
                return index, _UNIT_SECONDS.get(match["unit"])
    return None
