"""MP4, Matroska and whatever else libsndfile does not know, decoded by PyAV or by ffmpeg.

Both decoders are optional. PyAV is used if it is installed, and otherwise an `ffmpeg` on the PATH.
"""

from __future__ import annotations

import re
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from ...errors import HsmmasrError
from ...runtime.progress import log

if TYPE_CHECKING:
    from av import AudioFrame
    from av.audio.stream import AudioStream
    from av.container import InputContainer

# Decoded audio, block by block: the sample rate, and samples of shape (time, channels).
Blocks = Generator[tuple[int, np.ndarray], None, None]

CONVERSION_ADVICE = "convert it with: ffmpeg -i FILE out.wav"
_UNREADABLE = (
    "cannot be read as audio: its format is unknown, or it is damaged; "
    f"if it plays, {CONVERSION_ADVICE}"
)
_NO_SOUND_TRACK = "has no sound track"

# No playlists and no network: a recording must not make the decoder open anything else.
_INPUT_OPTIONS = {
    "protocol_whitelist": "file",
    "format_whitelist": (
        "mov,matroska,avi,asf,mpeg,mpegts,flv,mxf,rm,dv,ogg,aac,ac3,eac3,amr,ape,wv,tta,shn,dss,"
        "nistsphere,wav,w64,caf,aiff,au,mp3,flac"
    ),
}
# The most samples in a block of silence or of ffmpeg's output, which bounds the memory they take.
_BLOCK_SAMPLES = 2**16

# Time stamps jitter by less than this. A longer gap between two frames is time without sound.
_MAX_JITTER_SECONDS = 0.1
# Matroska counts in milliseconds, so tracks that start closer together than that start together.
_START_RESOLUTION_SECONDS = 0.001
# A track counts as cut off if its stated length is more than this factor times the decoded length,
# plus these seconds. Tighter bounds would warn of files whose stated length is merely inexact.
_LENGTH_TOLERANCE_FACTOR = 1.05
_LENGTH_TOLERANCE_SECONDS = 0.5
# FFmpeg's AV_DISPOSITION_DEFAULT.
_DEFAULT_TRACK_FLAG = 1

# Matches ffmpeg's line for a sound track: `  Stream #0:1(eng): Audio: aac, 48000 Hz (default)`.
_SOUND_TRACK_LINE = re.compile(r"^ +Stream #0:\d+\S*: Audio: .*$", re.MULTILINE)
# The header of the AU format. The fields that are not skipped are the offset of the samples, the
# sample rate and the number of channels.
_AU_HEADER = struct.Struct(">4xI8xII")
# Only ffmpeg's first complaints matter, so no more than this is read of them.
_MAX_COMPLAINT_BYTES = 2000


def decode_container(path: Path, *, quiet: bool = False) -> Blocks:
    """Decode the sound track that a player would choose.

    Silence is inserted where the track starts late or has gaps, so times agree with the picture.
    `quiet` leaves out the warnings, for a look at a file that is going to be read again.
    """
    try:
        import av  # noqa: F401
    except ImportError:
        if program := shutil.which("ffmpeg"):
            return _decode_with_ffmpeg(program, path, quiet=quiet)
        raise HsmmasrError(
            "is not audio that can be read without a decoder; for MP4, M4A, MOV, MKV or WebM, run "
            f"`pip install 'hsmmasr[media]'` or install ffmpeg, or elsewhere {CONVERSION_ADVICE}"
        ) from None
    return _decode_with_pyav(path, quiet=quiet)


def _choose_track(path: Path, is_default: Sequence[bool], *, quiet: bool) -> int:
    """Return the index of the first sound track that is marked as a default, or else 0."""
    index = is_default.index(True) if any(is_default) else 0
    if len(is_default) > 1 and not quiet:
        log.warning(
            "%s: has %d sound tracks, and track %d is read, counting from 0; "
            "extract another with: ffmpeg -i FILE -map 0:a:NUMBER out.wav",
            path,
            len(is_default),
            index,
        )
    return index


class _TrackReader:
    """Decodes one sound track with PyAV, and keeps count of how far it has come.

    Attributes:
        seconds: The duration of the blocks so far, with the silence that was inserted.
        is_damaged: Whether a packet could not be decoded, or the track ended too soon.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self.is_damaged = False

    def read(self, container: InputContainer, track: AudioStream) -> Blocks:
        """Yield the track's samples, with silence wherever its time stamps leave a gap."""
        import av

        origin = (container.start_time or 0) / av.time_base
        # A late start is no jitter, so it is filled however short it is.
        max_jitter = 0.0 if _starts_late(track, origin) else _MAX_JITTER_SECONDS

        for frame in self._decode_frames(container, track):
            rate = frame.sample_rate
            block = _frame_samples(frame)

            gap_seconds = (frame.time or 0.0) - origin - self.seconds
            if gap_seconds > max_jitter:
                for silence in _silent_blocks(round(gap_seconds * rate), block.shape[1]):
                    self.seconds += len(silence) / rate
                    yield rate, silence
            max_jitter = _MAX_JITTER_SECONDS

            self.seconds += len(block) / rate
            yield rate, block

        longest_plausible = _LENGTH_TOLERANCE_FACTOR * self.seconds + _LENGTH_TOLERANCE_SECONDS
        if _stated_seconds(container, track) > longest_plausible:
            self.is_damaged = True

    def _decode_frames(self, container: InputContainer, track: AudioStream) -> Iterator[AudioFrame]:
        import av

        for packet in container.demux(track):
            try:
                frames = packet.decode()
            except av.InvalidDataError:
                self.is_damaged = True
                continue
            yield from (frame for frame in frames if isinstance(frame, av.AudioFrame))


def _decode_with_pyav(path: Path, *, quiet: bool) -> Blocks:
    import av

    reader = _TrackReader()
    url = f"file:{path.absolute()}"
    try:
        with av.open(url, container_options=_INPUT_OPTIONS, metadata_errors="ignore") as container:
            tracks = container.streams.audio
            if not tracks:
                raise HsmmasrError(_NO_SOUND_TRACK)
            index = _choose_track(path, [_is_default(track) for track in tracks], quiet=quiet)
            yield from reader.read(container, tracks[index])
    except av.FFmpegError:
        if not reader.seconds:
            raise HsmmasrError(_UNREADABLE) from None
        reader.is_damaged = True

    if reader.is_damaged and not quiet:
        log.warning("%s: damaged or cut off; %.2f s of audio were read", path, reader.seconds)


def _is_default(track: AudioStream) -> bool:
    # Old releases of PyAV do not tell, and later ones give either a number or a flag.
    disposition = getattr(track, "disposition", 0)
    flags = getattr(disposition, "value", disposition)
    return bool(flags & _DEFAULT_TRACK_FLAG)


def _starts_late(track: AudioStream, origin: float) -> bool:
    """Return whether the picture or another track starts before this one.

    `origin` is the container's start in seconds. A codec's own delay moves that too, and so does
    not count as a late start.
    """
    if track.start_time is None or track.time_base is None:
        return False
    return float(track.start_time * track.time_base) - origin > _START_RESOLUTION_SECONDS


def _stated_seconds(container: InputContainer, track: AudioStream) -> float:
    """Return the duration that the file states for a track, or 0 if it states none."""
    import av

    if track.duration and track.time_base:
        return float(track.duration * track.time_base)
    if len(container.streams) == 1:
        return (container.duration or 0) / av.time_base
    return 0.0


def _frame_samples(frame: AudioFrame) -> np.ndarray:
    """Return a frame's samples as floats with a full scale of 1, of shape (time, channels)."""
    samples = frame.to_ndarray()
    dtype = samples.dtype
    if dtype.kind != "f":
        samples = samples / np.float32(2.0 ** (8 * dtype.itemsize - 1))
    if dtype.kind == "u":
        samples = samples - 1

    if frame.format.is_planar:
        return samples.T
    return samples.reshape(frame.samples, -1)


def _silent_blocks(length: int, channels: int) -> Iterator[np.ndarray]:
    for start in range(0, length, _BLOCK_SAMPLES):
        block_length = min(_BLOCK_SAMPLES, length - start)
        yield np.zeros((block_length, channels), np.float32)


def _decode_with_ffmpeg(program: str, path: Path, *, quiet: bool) -> Blocks:
    input_arguments = []
    for option, value in _INPUT_OPTIONS.items():
        input_arguments += [f"-{option}", value]
    input_arguments += ["-i", f"file:{path.absolute()}"]

    track_lines = _list_sound_tracks(program, input_arguments)
    track = _choose_track(path, ["(default)" in line for line in track_lines], quiet=quiet)

    command = [program, "-nostdin", "-v", "error", *input_arguments]
    command += ["-map", f"0:a:{track}", "-map_metadata", "-1"]
    # This filter inserts silence for a late start and for gaps.
    command += ["-af", "aresample=async=1:first_pts=0"]
    # Write big-endian floats to standard output as AU, whose header needs no length.
    command += ["-c:a", "pcm_f32be", "-f", "au", "-"]

    with (
        tempfile.TemporaryFile() as messages,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=messages) as process,
    ):
        assert process.stdout is not None
        header = process.stdout.read(_AU_HEADER.size)
        has_output = len(header) == _AU_HEADER.size
        if has_output:
            yield from _read_au_blocks(header, process.stdout)

        exit_status = process.wait()
        messages.seek(0)
        complaints = messages.read(_MAX_COMPLAINT_BYTES).decode(errors="replace").strip()

    if "matches no streams" in complaints:
        raise HsmmasrError(_NO_SOUND_TRACK)
    if not has_output:
        raise HsmmasrError(_UNREADABLE)
    if (exit_status != 0 or complaints) and not quiet:
        first_complaint, _, _ = complaints.partition("\n")
        log.warning("%s: damaged or cut off; ffmpeg says: %s", path, first_complaint)


def _list_sound_tracks(program: str, input_arguments: list[str]) -> list[str]:
    """Return the line with which ffmpeg describes each sound track."""
    # Without an output, ffmpeg only describes its input.
    command = [program, "-nostdin", "-hide_banner", *input_arguments]
    description = subprocess.run(command, capture_output=True, check=False).stderr
    return _SOUND_TRACK_LINE.findall(description.decode(errors="replace"))


def _read_au_blocks(header: bytes, stream: IO[bytes]) -> Blocks:
    """Yield the big-endian floats of an AU stream whose fixed `header` has been read."""
    data_offset, rate, channels = _AU_HEADER.unpack(header)
    stream.read(data_offset - _AU_HEADER.size)

    frame_bytes = 4 * channels
    while data := stream.read(_BLOCK_SAMPLES * frame_bytes):
        whole_frames = len(data) // frame_bytes
        samples = np.frombuffer(data, ">f4", count=whole_frames * channels)
        yield rate, samples.astype(np.float32).reshape(-1, channels)
