"""NIST's rich transcription time marks, RTTM, as far as they say who speaks when.

    SPEAKER interview 1 0.460 1.060 <NA> <NA> Ann <NA> <NA>

The fields are the kind of line, the recording, its channel, the start, the duration, and in the
eighth place the speaker. Lines of other kinds are passed over.
"""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

from ...errors import file_error
from ...types.diarization import Diarization
from ...types.segment import Segment
from ..text import read_lines
from ..times import parse_time
from .timeline import check_span

SUFFIX = ".rttm"
_SPEAKER_FIELD = 7
# The sum of a start and a duration is rounded to microseconds.
_TIME_DECIMALS = 6


def read_rttm(path: Path) -> list[Diarization]:
    """Return the turns of each recording that a file names. An empty file has none."""
    turns_by_recording = defaultdict(list)
    for number, line in read_lines(path):
        fields = line.split()
        is_other_kind = len(fields) > _SPEAKER_FIELD and re.fullmatch("[A-Z_/-]+", fields[0])
        if not fields or line.startswith(";") or (is_other_kind and fields[0] != "SPEAKER"):
            continue

        start = duration = None
        if len(fields) > _SPEAKER_FIELD and fields[0].upper() == "SPEAKER":
            start, duration = map(parse_time, fields[3:5])
        if start is None or duration is None:
            cause = "expected: SPEAKER recording channel start duration <NA> <NA> speaker"
            raise file_error(path, cause, number)

        end = round(start + duration, _TIME_DECIMALS)
        check_span(path, start, end, number)
        turns_by_recording[fields[1]].append(Segment(fields[_SPEAKER_FIELD], start, end))

    return [
        Diarization(recording, tuple(sorted(turns, key=lambda turn: turn.start)))
        for recording, turns in turns_by_recording.items()
    ]


def format_rttm(diarization: Diarization) -> str:
    """Return a line for each turn. A space in a name would part its field, so it becomes `_`."""
    recording = "_".join(diarization.id.split())
    lines = []
    for turn in diarization.turns:
        start = round(turn.start, 3)
        duration = round(turn.end, 3) - start
        speaker = "_".join(turn.text.split())
        lines.append(
            f"SPEAKER {recording} 1 {start:.3f} {duration:.3f} <NA> <NA> {speaker} <NA> <NA>\n"
        )
    return "".join(lines)
