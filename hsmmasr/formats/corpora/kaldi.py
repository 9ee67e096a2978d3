"""Kaldi's data folders. Only `wav.scp` is required.

    wav.scp                 sw02001-A sph2pipe -f wav -p -c 1 sw02001.sph |
    reco2file_and_channel   sw02001-A sw02001 A
    segments                utt1 sw02001-A 0.98 11.56
    text                    utt1 hi um yeah
    utt2spk                 utt1 2001-A

Without `segments`, each recording is one utterance.
"""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

from ...errors import file_error
from ...types.utterance import Origin, Utterance
from ...types.words import split_words
from ..selection import parse_channel
from ..text import read_lines
from .naming import locate
from .shell_commands import decoded_file

# For each key, the number of its line and the rest of that line.
KaldiTable = dict[str, tuple[int, str]]

# A segment with this end time lasts to the end of its recording.
_OPEN_END = -1


def read_kaldi(folder: Path) -> list[Utterance]:
    """Return the utterances of a Kaldi data folder."""
    utterances = _read_recordings(folder / "wav.scp")
    texts = _read_optional_table(folder / "text")
    speakers = _read_optional_table(folder / "utt2spk")

    index_name = "wav.scp"
    if (folder / "segments").exists():
        index_name = "segments"
        utterances = _read_segments(folder / "segments", utterances)

    for utterance_id, (line_number, _) in texts.items():
        if utterance_id not in utterances:
            cause = f"'{utterance_id}' is not in {index_name}"
            raise file_error(folder / "text", cause, line_number)

    return [
        replace(
            utterance,
            words=split_words(texts[utterance_id][1]) if utterance_id in texts else None,
            speaker=speakers[utterance_id][1] if utterance_id in speakers else None,
        )
        for utterance_id, utterance in utterances.items()
    ]


def read_table(path: Path) -> KaldiTable:
    """Read a file with lines of `key rest`, in which no key may repeat."""
    table: KaldiTable = {}
    for line_number, line in read_lines(path):
        key, *rest = line.split(maxsplit=1)
        if key in table:
            cause = f"the id '{key}' is already on line {table[key][0]}"
            raise file_error(path, cause, line_number)
        table[key] = (line_number, "".join(rest))
    return table


def _read_optional_table(path: Path) -> KaldiTable:
    return read_table(path) if path.exists() else {}


def _read_recordings(path: Path) -> dict[str, Utterance]:
    """Return an utterance for each line of `wav.scp`, by its id."""
    ctm_names = _read_optional_table(path.with_name("reco2file_and_channel"))

    recordings = {}
    for recording_id, (line_number, source) in read_table(path).items():
        if not source:
            raise file_error(path, f"'{recording_id}' has no audio file", line_number)
        if source.endswith("|"):
            file_name, channel = decoded_file(source[:-1], path, line_number)
        else:
            file_name = source.strip('"')
            channel = None

        # CTM output names the recording and its side as `reco2file_and_channel` does.
        fields = ctm_names[recording_id][1].split() if recording_id in ctm_names else []
        if len(fields) >= 2:
            origin = Origin(recording=fields[0], side=fields[1])
        else:
            origin = Origin(recording=recording_id)

        recordings[recording_id] = Utterance(
            id=recording_id, path=locate(file_name, path.parent), channel=channel, origin=origin
        )
    return recordings


def _read_segments(path: Path, recordings: dict[str, Utterance]) -> dict[str, Utterance]:
    """Return an utterance for each line of `segments`, by its id."""
    segments = {}
    for utterance_id, (line_number, fields) in read_table(path).items():
        try:
            recording_id, start_text, end_text, *side = fields.split(maxsplit=3)
            start = float(start_text.replace(",", "."))
            end = float(end_text.replace(",", "."))
            channel = parse_channel(side[0]) if side else None
        except ValueError:
            cause = "expected: utterance recording start end, and perhaps a channel"
            raise file_error(path, cause, line_number) from None

        if recording_id not in recordings:
            raise file_error(path, f"'{recording_id}' is not in wav.scp", line_number)
        has_valid_end = end == _OPEN_END or start < end < math.inf
        if not (0 <= start < math.inf and has_valid_end):
            raise file_error(path, f"{start:g} to {end:g} is not a span of time", line_number)

        recording = recordings[recording_id]
        segments[utterance_id] = replace(
            recording,
            id=utterance_id,
            start=start,
            end=None if end == _OPEN_END else end,
            channel=channel if recording.channel is None else recording.channel,
        )
    return segments
