"""MP3, Ogg and FLAC that was joined or written to a pipe, whose first header does not give the whole length."""

from __future__ import annotations

import io
import mmap
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

_STREAM_STARTS = {b"OggS": b"OggS\0\2" + bytes(8), b"fLaC": b"fLaC\0\0\0\x22"}
_KILOBITS = {
    True: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    False: (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_MP3_MARK = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]|ID3[\2-\4]\0")
_COUNTS = (b"Xing", b"Info")


@dataclass(frozen=True)
class Part:
    """A range of bytes that is a whole stream once `header` stands before it."""

    start: int
    end: int
    header: bytes = b""

    def read(self, path: Path) -> BinaryIO:
        with open(path, "rb") as file:
            file.seek(self.start)
            return io.BytesIO(self.header + file.read(self.end - self.start))


class _Frame(NamedTuple):
    """Of MP3. `tag` is where a first frame keeps its count of frames. `layout` is the same throughout a stream."""

    size: int
    tag: int
    layout: tuple[int, bool]


def parts_of(path: Path) -> list[Part]:
    """The streams in the file, or nothing if it is one stream that states its length, or of another format."""
    with open(path, "rb") as file:
        head = file.read(26)
        if head[:4] not in _STREAM_STARTS and not _MP3_MARK.match(head):
            return []
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            if head[:4] not in _STREAM_STARTS:
                return _mp3_parts(data)
            starts = [0]
            while (found := data.find(_STREAM_STARTS[head[:4]], starts[-1] + 1)) > 0:
                starts.append(found)
            unknown_length = head[:4] == b"fLaC" and not int.from_bytes(head[21:26], "big") % 2**36
            parts = [
                Part(start, end)
                for start, end in zip(starts, [*starts[1:], len(data)], strict=True)
            ]
    return parts if len(parts) > 1 or unknown_length else []


@lru_cache(maxsize=4096)
def _frame(head: bytes) -> _Frame | None:
    if len(head) < 4 or head[0] != 0xFF or not _MP3_MARK.match(head):
        return None
    version, bitrate, rate_index, mono = (
        head[1] >> 3 & 3,
        head[2] >> 4,
        head[2] >> 2 & 3,
        head[3] >> 6 == 3,
    )
    if bitrate in (0, 15) or rate_index == 3:
        return None
    mpeg1, rate = version == 3, (44100, 48000, 32000)[rate_index] >> {3: 0, 2: 1, 0: 2}[version]
    size = (144000 if mpeg1 else 72000) * _KILOBITS[mpeg1][bitrate] // rate + (head[2] >> 1 & 1)
    return _Frame(size, 4 + ((17 if mono else 32) if mpeg1 else (9 if mono else 17)), (rate, mono))


def _after_tag(data: mmap.mmap, at: int) -> int:
    return (
        at
        + 10
        + sum((byte & 127) << 7 * (3 - place) for place, byte in enumerate(data[at + 6 : at + 10]))
    )


def _frames(data: mmap.mmap) -> Iterator[tuple[int, _Frame]]:
    """After a tag or junk, a frame counts only if two more follow it."""
    at, in_step = 0, False
    while at < len(data):
        frame = _frame(data[at : at + 4])
        if frame and (in_step or _starts_a_run(data, at)):
            yield at, frame
            at, in_step = at + frame.size, True
        elif data[at : at + 3] == b"ID3":
            at, in_step = _after_tag(data, at), False
        else:
            found = _MP3_MARK.search(data, at + 1)
            at, in_step = found.start() if found else len(data), False


def starts_with_mp3_frames(data: bytes) -> bool:
    return _starts_a_run(data, 0)


def _starts_a_run(data: mmap.mmap | bytes, at: int) -> bool:
    layouts: set[tuple[int, bool]] = set()
    for _ in range(3):
        if (frame := _frame(data[at : at + 4])) is None:
            return False
        at, layouts = at + frame.size, layouts | {frame.layout}
    return len(layouts) == 1


def _stated_count(data: mmap.mmap, at: int, frame: _Frame) -> int | None:
    tag = data[at + frame.tag : at + frame.tag + 12]
    return (
        int.from_bytes(tag[8:], "big") * (tag[7] & 1)
        if len(tag) == 12 and tag[:4] in _COUNTS
        else None
    )


def _mp3_parts(data: mmap.mmap) -> list[Part]:
    """A stream ends where its stated frames do, where another states its own, or where the layout changes."""
    if data[:3] == b"ID3" and data[_after_tag(data, 0) : _after_tag(data, 0) + 4] == b"fLaC":
        return []
    streams: list[list[int]] = []  # start, end, frames, stated frames
    layout = None
    for at, frame in _frames(data):
        stated = _stated_count(data, at, frame)
        if stated is not None or frame.layout != layout or 0 < streams[-1][3] == streams[-1][2]:
            streams.append([at + (frame.size if stated == 0 else 0), at, 0, stated or 0])
        streams[-1][1:3], layout = (
            (at + frame.size, streams[-1][2] + (stated is None)),
            frame.layout,
        )
    # Encoders differ by a frame or two in what they count.
    streams = [each for each in streams if each[2] > 2 or each[3]]
    if len(streams) == 1 and streams[0][3]:
        return []
    return [
        Part(start, end, b"" if stated else _counting_frame(data[start : start + 4], count))
        for start, end, count, stated in streams
    ]


def _counting_frame(head: bytes, count: int) -> bytes:
    """Without one, the decoder guesses the length from the first frame's bit rate, and stops there."""
    head = bytes((head[0], head[1] | 1, head[2] & 0x0C | 0x90, head[3]))
    frame = _frame(head)
    assert frame is not None
    return (head.ljust(frame.tag, b"\0") + b"Xing" + struct.pack(">II", 1, count)).ljust(
        frame.size, b"\0"
    )
