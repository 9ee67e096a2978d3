"""Times as tables and subtitles write them, and the usual names of their columns."""

from __future__ import annotations

import re
import unicodedata

_TIME = re.compile(
    r"(?:(?:(\d{1,4}):)?(\d{1,4}):)?((?:\d{1,15}(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d{1,2})?)",
    re.ASCII,
)
_COLUMNS = {
    "start": "start|begin|beginning|offset|onset|from|tmin|xmin",
    "end": "end|stop|to|tmax|xmax",
    "duration": "duration|dur",
}
_MILLISECONDS = "ms|msec|msecs|millis|milliseconds"
_UNITS = f"{_MILLISECONDS}|s|sec|secs|seconds|ssmsec|hhmmss|hhmmssms"


def parse_time(text: str) -> float | None:
    """Seconds, mm:ss or hh:mm:ss, with a decimal point or comma."""
    match = _TIME.fullmatch(unicodedata.normalize("NFKC", text).strip())
    if not match:
        return None
    return round(
        3600 * int(match[1] or 0) + 60 * int(match[2] or 0) + float(match[3].replace(",", ".")), 9
    )


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def time_columns(names: list[str]) -> dict[str, tuple[int, float | None]]:
    """For `start`, `end` and `duration`: the column, and the seconds in its unit if its name gives one."""
    found: dict[str, tuple[int, float | None]] = {}
    for field, words in _COLUMNS.items():
        for word in words.split("|"):
            for column, name in enumerate(map(plain_name, names)):
                if match := re.fullmatch(f"{word}(?:time)?(?:in)?({_UNITS})?", name):
                    unit = match[1] and (0.001 if match[1] in _MILLISECONDS.split("|") else 1.0)
                    found.setdefault(field, (column, unit or None))
    # Beside an onset, an offset is the end.
    plain = list(map(plain_name, names))
    if "end" not in found and (onsets := [name for name in plain if name.startswith("onset")]):
        twin = onsets[0].replace("onset", "offset")
        if twin in plain and "start" in found:
            found["end"], found["start"] = (
                found["start"],
                (plain.index(onsets[0]), found["start"][1]),
            )
    return found
