"""Finding the streams in MP3, Ogg and FLAC files whose first header does not give the whole length.

That happens when files are joined, as by `cat a.mp3 b.mp3`, and when an encoder writes to a pipe
and so cannot go back to fill in the length. This module only finds where each stream lies.
libsndfile then decodes each as a file of its own.

It is done here because the libraries get joined MP3 files wrong. libsndfile, miniaudio and
pedalboard stop at the end of the first file, without an error. FFmpeg, and so PyAV, reads on, but
keeps the encoder's padding at the joints, so that all later times drift.

An MP3 stream is a run of frames, each with a header of four bytes that gives its size. Most
encoders make the first frame a silent one with a Xing tag, which states the number of frames.
"""

from __future__ import annotations

import io
import itertools
import mmap
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

# From a format's signature to the bytes that each of its streams starts with.
_STREAM_STARTS = {
    # A page of version 0, flagged as the first of its stream, at position 0.
    b"OggS": b"OggS\0\2" + bytes(8),
    # The header of a STREAMINFO block, which has 34 bytes.
    b"fLaC": b"fLaC\0\0\0\x22",
}
# FLAC states its number of samples, or 0 if that is unknown, in the low 36 bits of these bytes.
_FLAC_LENGTH_BYTES = slice(21, 26)
_FLAC_LENGTH_MASK = 2**36 - 1

# Matches the start of a Layer III frame of MPEG 2.5, 2 or 1, or of an ID3v2 tag.
_MP3_FRAME_OR_TAG = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]|ID3[\2-\4]\0")
_FRAME_HEADER_BYTES = 4
_ID3_HEADER_BYTES = 10
# A Xing tag starts with its name, flags whose lowest bit says that a count follows, and that count.
_XING_TAG = struct.Struct(">4sII")
_XING_NAMES = (b"Xing", b"Info")
# Other bytes may look like a frame's header by chance, so it takes this many frames in a row to
# start a stream. A shorter stream is dropped too: encoders differ by a frame or two in what they
# count, and so leave such scraps after a stream's stated end.
_MIN_FRAMES = 3


class _MpegVersion(NamedTuple):
    """What the standard lays down for the Layer III frames of one version of MPEG.

    Attributes:
        rates: The sample rate in hertz for each rate index of a header.
        kilobits: The bit rate in kbit/s for each bit rate index.
        frame_samples: The number of samples in a frame.
        mono_side_bytes: The size of the side information that follows a mono frame's header.
        stereo_side_bytes: The same for a frame of two channels.
    """

    rates: tuple[int, ...]
    kilobits: tuple[int, ...]
    frame_samples: int
    mono_side_bytes: int
    stereo_side_bytes: int


_MPEG_1 = _MpegVersion(
    rates=(44100, 48000, 32000),
    kilobits=(0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    frame_samples=1152,
    mono_side_bytes=17,
    stereo_side_bytes=32,
)
_MPEG_2 = _MpegVersion(
    rates=(22050, 24000, 16000),
    kilobits=(0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    frame_samples=576,
    mono_side_bytes=9,
    stereo_side_bytes=17,
)
_MPEG_2_5 = _MPEG_2._replace(rates=(11025, 12000, 8000))
_VERSIONS_BY_BITS = {0b11: _MPEG_1, 0b10: _MPEG_2, 0b00: _MPEG_2_5}


@dataclass(frozen=True)
class EncodedStream:
    """A range of a file's bytes that can be decoded as a file of its own.

    Attributes:
        start: The offset of its first byte.
        end: The offset just after its last byte.
        header: Bytes to put before the range, so that the decoder knows the length.
    """

    start: int
    end: int
    header: bytes = b""

    def read(self, path: Path) -> BinaryIO:
        """Return the stream, with its header, as a file in memory."""
        with open(path, "rb") as file:
            file.seek(self.start)
            return io.BytesIO(self.header + file.read(self.end - self.start))


class _Mp3Frame(NamedTuple):
    """What the header of an MP3 frame says.

    Attributes:
        size: The frame's length in bytes, with its header.
        tag_offset: Where in the frame a Xing tag would start.
        layout: The sample rate, and whether the frame is mono. These never change within a stream.
    """

    size: int
    tag_offset: int
    layout: tuple[int, bool]


@dataclass
class _Mp3Run:
    """The frames of one MP3 stream, as far as the file has been scanned.

    Attributes:
        start: The offset of the first frame.
        end: The offset just after the latest frame.
        stated_frames: The number of frames that a Xing tag states, or 0 if none does.
        audio_frames: The number of frames so far, not counting the one with the Xing tag.
    """

    start: int
    end: int
    stated_frames: int
    audio_frames: int = 0

    @property
    def is_complete(self) -> bool:
        """Whether the run has all the frames that its Xing tag states."""
        return self.stated_frames > 0 and self.audio_frames == self.stated_frames


def find_streams(path: Path) -> list[EncodedStream]:
    """Return the streams of a file that has several, or that does not state its length.

    The list is empty if the file needs no help: if it is one stream that states its length, or is
    not MP3, Ogg or FLAC.
    """
    with open(path, "rb") as file:
        head = file.read(_ID3_HEADER_BYTES)
        is_ogg_or_flac = head[:4] in _STREAM_STARTS
        if not is_ogg_or_flac and not _MP3_FRAME_OR_TAG.match(head):
            return []

        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            if is_ogg_or_flac:
                return _find_ogg_or_flac_streams(data)
            return _find_mp3_streams(data)


def starts_with_mp3_frames(data: bytes) -> bool:
    """Return whether bytes are MP3 without a leading tag, which has no other signature."""
    return _starts_a_run(data, 0)


def _find_ogg_or_flac_streams(data: mmap.mmap) -> list[EncodedStream]:
    signature = data[:4]
    starts = [0]
    while (start := data.find(_STREAM_STARTS[signature], starts[-1] + 1)) > 0:
        starts.append(start)

    lacks_length = signature == b"fLaC" and _stated_flac_samples(data) == 0
    if len(starts) == 1 and not lacks_length:
        return []
    return [EncodedStream(start, end) for start, end in itertools.pairwise([*starts, len(data)])]


def _stated_flac_samples(data: mmap.mmap) -> int:
    return int.from_bytes(data[_FLAC_LENGTH_BYTES], "big") & _FLAC_LENGTH_MASK


def _find_mp3_streams(data: mmap.mmap) -> list[EncodedStream]:
    # An ID3 tag may also stand before FLAC.
    if data[:3] == b"ID3":
        tag_end = _id3_tag_end(data, 0)
        if data[tag_end : tag_end + 4] == b"fLaC":
            return []

    runs = [run for run in _find_runs(data) if run.stated_frames or run.audio_frames >= _MIN_FRAMES]
    if len(runs) == 1 and runs[0].stated_frames:
        return []

    streams = []
    for run in runs:
        header = b""
        if not run.stated_frames:
            first_header = data[run.start : run.start + _FRAME_HEADER_BYTES]
            header = _make_xing_frame(first_header, run.audio_frames)
        streams.append(EncodedStream(run.start, run.end, header))
    return streams


def _find_runs(data: mmap.mmap) -> list[_Mp3Run]:
    """Divide a file's frames into streams.

    A stream ends after its stated frames, at the next Xing tag, or where the layout changes.
    """
    runs: list[_Mp3Run] = []
    previous_layout = None
    for offset, frame in _scan_frames(data):
        frame_end = offset + frame.size
        stated_frames = _stated_frame_count(data, offset, frame)
        has_tag = stated_frames is not None

        if has_tag or frame.layout != previous_layout or runs[-1].is_complete:
            # A tag without a count is left out, since the stream will get one with a count.
            start = frame_end if stated_frames == 0 else offset
            runs.append(_Mp3Run(start=start, end=frame_end, stated_frames=stated_frames or 0))

        runs[-1].end = frame_end
        if not has_tag:
            runs[-1].audio_frames += 1
        previous_layout = frame.layout
    return runs


def _scan_frames(data: mmap.mmap) -> Iterator[tuple[int, _Mp3Frame]]:
    """Yield each MP3 frame with its offset, passing over ID3 tags and junk."""
    offset = 0
    follows_a_frame = False
    while offset < len(data):
        frame = _parse_frame_header(data[offset : offset + _FRAME_HEADER_BYTES])
        if frame is not None and (follows_a_frame or _starts_a_run(data, offset)):
            yield offset, frame
            offset += frame.size
            follows_a_frame = True
            continue

        follows_a_frame = False
        if data[offset : offset + 3] == b"ID3":
            offset = _id3_tag_end(data, offset)
        elif candidate := _MP3_FRAME_OR_TAG.search(data, offset + 1):
            offset = candidate.start()
        else:
            return


def _starts_a_run(data: mmap.mmap | bytes, offset: int) -> bool:
    """Return whether `_MIN_FRAMES` frames of one layout follow each other from this offset."""
    layouts = set()
    for _ in range(_MIN_FRAMES):
        frame = _parse_frame_header(data[offset : offset + _FRAME_HEADER_BYTES])
        if frame is None:
            return False
        layouts.add(frame.layout)
        offset += frame.size
    return len(layouts) == 1


# A file repeats a few distinct headers thousands of times.
@lru_cache(maxsize=4096)
def _parse_frame_header(header: bytes) -> _Mp3Frame | None:
    """Return what four bytes say as the header of an MP3 frame, or None if they are not one.

    Their bits are `11111111 111VVLLC BBBBRRP. MM......`: the Version, the Layer, the lack of a
    Checksum, the indices of the Bit rate and the sample Rate, a byte of Padding, and the Mode.
    """
    if len(header) < _FRAME_HEADER_BYTES or header[0] != 0xFF:
        return None
    if not _MP3_FRAME_OR_TAG.match(header):
        return None

    version = _VERSIONS_BY_BITS[(header[1] >> 3) & 0b11]
    bit_rate_index = header[2] >> 4
    rate_index = (header[2] >> 2) & 0b11
    padding_bytes = (header[2] >> 1) & 1
    is_mono = (header[3] >> 6) == 0b11

    # The bit rate index 0 leaves the frame's size open, and the other two values are reserved.
    if bit_rate_index in (0, 15) or rate_index == 3:
        return None

    rate = version.rates[rate_index]
    bytes_per_second = version.kilobits[bit_rate_index] * 1000 // 8
    side_bytes = version.mono_side_bytes if is_mono else version.stereo_side_bytes
    return _Mp3Frame(
        size=version.frame_samples * bytes_per_second // rate + padding_bytes,
        tag_offset=_FRAME_HEADER_BYTES + side_bytes,
        layout=(rate, is_mono),
    )


def _id3_tag_end(data: mmap.mmap, offset: int) -> int:
    """Return the offset just after the ID3v2 tag that starts at `offset`."""
    body_start = offset + _ID3_HEADER_BYTES

    # The header ends with the body's size, in four bytes of seven bits each.
    body_size = 0
    for byte in data[body_start - 4 : body_start]:
        body_size = (body_size << 7) | (byte & 0x7F)
    return body_start + body_size


def _stated_frame_count(data: mmap.mmap, offset: int, frame: _Mp3Frame) -> int | None:
    """Return the count in a frame's Xing tag: 0 if the tag has none, and None without a tag."""
    tag_start = offset + frame.tag_offset
    tag = data[tag_start : tag_start + _XING_TAG.size]
    if len(tag) < _XING_TAG.size or not tag.startswith(_XING_NAMES):
        return None

    _, flags, frame_count = _XING_TAG.unpack(tag)
    return frame_count if flags & 1 else 0


def _make_xing_frame(first_header: bytes, frame_count: int) -> bytes:
    """Return a frame that states the length of the stream whose first frame has this header.

    Without one, the decoder guesses the length from the first frame's bit rate, and stops there.
    """
    header = bytearray(first_header)
    header[1] |= 1  # No checksum follows.
    header[2] &= 0b0000_1100  # Of the third byte, only the sample rate stays.
    header[2] |= 0b1001_0000  # This bit rate makes the frame large enough for the tag.

    frame = _parse_frame_header(bytes(header))
    assert frame is not None
    tag = _XING_TAG.pack(b"Xing", 1, frame_count)
    contents = bytes(header).ljust(frame.tag_offset, b"\0") + tag
    return contents.ljust(frame.size, b"\0")
