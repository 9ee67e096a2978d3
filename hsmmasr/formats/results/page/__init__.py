"""A web page to listen to results in, which holds its own audio and fetches nothing.

A page has *tracks*, which are stretches of audio with tiers, and *lines* of words to click on. An
alignment or a draft has one track, and a search has a short one for each hit. The audio is in
chunks that the browser decodes only when they are needed, so an hour opens as quickly as a minute.
"""

from __future__ import annotations

import base64
import html
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import soundfile

from ....errors import HsmmasrError
from ....runtime.progress import log
from ....types.segment import Segment
from ...audio.files import read_audio

_FOLDER = Path(__file__).parent
# The page's script expects audio at this rate, in chunks of this length.
_RATE = 16000
_CHUNK_SECONDS = 30
# A page with more audio than this has it in Vorbis, which is lossy and smaller than FLAC.
_MAX_LOSSLESS_SECONDS = 300


@dataclass(frozen=True)
class Track:
    """A stretch of a recording.

    Attributes:
        audio: The recording's file.
        channel: Its channel, or None for all of them mixed.
        offset: The time in the file from which this track's times count.
        start: When the stretch begins.
        end: When it ends.
        tiers: The segments to draw under the spectrogram, by their tier's name.
    """

    audio: Path
    channel: int | None
    offset: float
    start: float
    end: float
    tiers: Mapping[str, Sequence[Segment]]


@dataclass(frozen=True)
class Line:
    """Words on one track, under a heading such as their speaker. Those with a mark are doubtful."""

    track: int
    heading: str
    words: Sequence[Segment]


def format_page(title: str, tracks: Sequence[Track], lines: Sequence[Line]) -> str:
    """Return the whole page."""
    is_short = sum(track.end - track.start for track in tracks) <= _MAX_LOSSLESS_SECONDS
    chunks: list[str] = []
    track_records = []
    for track in tracks:
        first_chunk = len(chunks)
        try:
            chunks += _encoded_chunks(track, "FLAC" if is_short else "OGG")
        except HsmmasrError as error:
            log.warning("%s; the page lacks its sound", error)

        track_records.append(
            {
                "start": track.start,
                "end": track.end,
                "chunks": list(range(first_chunk, len(chunks))),
                "tiers": [[name, _rows(segments)] for name, segments in track.tiers.items()],
            }
        )

    contents = {
        "rate": _RATE,
        "chunkSeconds": _CHUNK_SECONDS,
        "tracks": track_records,
        "lines": [[line.track, line.heading, _rows(line.words)] for line in lines],
    }
    return Template(_read("page.html")).substitute(
        title=html.escape(title),
        style=_read("page.css"),
        script=_read("page.js"),
        # Without a `<`, no text of the user's can end the element that holds it.
        contents=json.dumps(contents, separators=(",", ":")).replace("<", "\\u003c"),
        chunks="\n".join(f'<script type="text/plain">{chunk}</script>' for chunk in chunks),
    )


def _rows(segments: Sequence[Segment]) -> list[list[Any]]:
    return [
        [round(item.start, 3), round(item.end, 3), item.text, item.confidence, item.mark]
        for item in segments
    ]


def _encoded_chunks(track: Track, container: str) -> Iterator[str]:
    """Yield a track's audio as small files in Base64."""
    for start in np.arange(track.start, track.end, _CHUNK_SECONDS).tolist():
        end = min(start + _CHUNK_SECONDS, track.end)
        audio = read_audio(
            track.audio, track.offset + start, track.offset + end, _RATE, track.channel
        )
        file = io.BytesIO()
        samples = np.clip(audio.resampled(_RATE).samples, -1, 1)
        soundfile.write(file, samples, _RATE, format=container)
        yield base64.b64encode(file.getvalue()).decode()


def _read(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")
