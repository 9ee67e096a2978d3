"""MP4, Matroska and whatever else libsndfile does not know, decoded by PyAV or an installed ffmpeg."""

from __future__ import annotations

import shutil
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import HsmmasrError
from ...runtime.progress import log

# The sample rate, and samples of shape (time, channels).
Blocks = Iterator[tuple[int, np.ndarray]]
# No playlists and no network: a recording must not make the decoder open anything else.
_ALLOWED = {
    "protocol_whitelist": "file",
    "format_whitelist": "mov,matroska,avi,asf,mpeg,mpegts,flv,mxf,rm,dv,ogg,aac,ac3,eac3,amr,ape,wv,tta,shn,dss,"
    "nistsphere,wav,w64,caf,aiff,au,mp3,flac",
}
_BLOCK = 2**16
# Time stamps jitter by less than this; a longer gap is time without sound.
_GAP_SECONDS = 0.1
_CONVERT = "convert it with: ffmpeg -i FILE out.wav"
_UNREADABLE = f"cannot be read as audio: its format is unknown, or it is damaged; if it plays, {_CONVERT}"


def decode_container(path: Path) -> Blocks:
    """The first sound track, on the file's clock: silence stands where the track starts late or has gaps."""
    try:
        import av  # noqa: F401
    except ImportError:
        if program := shutil.which("ffmpeg"):
            return _with_ffmpeg(program, path)
        raise HsmmasrError(
            "is not audio that can be read without a decoder; for MP4, M4A, MOV, MKV or WebM, run "
            f"`pip install 'hsmmasr[media]'` or install ffmpeg, or elsewhere {_CONVERT}"
        ) from None
    return _with_pyav(path)


def _with_pyav(path: Path) -> Blocks:
    import av

    seconds, damaged = 0.0, False
    try:
        with av.open(f"file:{path.absolute()}", container_options=_ALLOWED, metadata_errors="ignore") as container:
            if not container.streams.audio:
                raise HsmmasrError("has no sound track")
            if len(container.streams.audio) > 1:
                log.warning("%s: has %d sound tracks; the first is read", path, len(container.streams.audio))
            track, origin = container.streams.audio[0], (container.start_time or 0) / av.time_base
            for packet in container.demux(track):
                try:
                    frames = packet.decode()
                except av.InvalidDataError:
                    frames, damaged = [], True
                for frame in (each for each in frames if isinstance(each, av.AudioFrame)):
                    rate, block = frame.sample_rate, _as_floats(frame.to_ndarray())
                    block = block.T if frame.format.is_planar else block.reshape(frame.samples, -1)
                    gap = (frame.time or 0.0) - origin - seconds
                    for left in range(round(gap * rate) if gap > _GAP_SECONDS else 0, 0, -_BLOCK):
                        seconds += min(left, _BLOCK) / rate
                        yield rate, np.zeros((min(left, _BLOCK), block.shape[1]), np.float32)
                    seconds += len(block) / rate
                    yield rate, block
            if track.duration and track.time_base:
                damaged |= float(track.duration * track.time_base) > 1.05 * seconds + 0.5
            elif len(container.streams) == 1:
                damaged |= (container.duration or 0) / av.time_base > 1.05 * seconds + 0.5
    except av.FFmpegError:
        if not seconds:
            raise HsmmasrError(_UNREADABLE) from None
        damaged = True
    if damaged:
        log.warning("%s: damaged or cut off; %.2f s of audio were read", path, seconds)


def _as_floats(samples: np.ndarray) -> np.ndarray:
    if samples.dtype.kind == "f":
        return samples
    half = np.float32(2.0 ** (8 * samples.dtype.itemsize - 1))
    return samples / half - (samples.dtype.kind == "u")


def _with_ffmpeg(program: str, path: Path) -> Blocks:
    command = [program, "-nostdin", "-v", "error", *(each for key in _ALLOWED for each in (f"-{key}", _ALLOWED[key]))]
    command += ["-i", f"file:{path.absolute()}", "-map", "0:a:0", "-map_metadata", "-1"]
    command += ["-af", "aresample=async=1:first_pts=0", "-c:a", "pcm_f32be", "-f", "au", "-"]
    with (
        tempfile.TemporaryFile() as messages,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=messages) as process,
    ):
        assert process.stdout is not None
        if len(head := process.stdout.read(24)) == 24:
            _, offset, _, _, rate, channels = struct.unpack(">6I", head)
            process.stdout.read(offset - 24)
            while data := process.stdout.read(_BLOCK * 4 * channels):
                whole = np.frombuffer(data, ">f4", len(data) // (4 * channels) * channels)
                yield rate, whole.astype(np.float32).reshape(-1, channels)
        failed = process.wait()
        messages.seek(0)
        complaint = messages.read(2000).decode(errors="replace").strip()
    if "matches no streams" in complaint:
        raise HsmmasrError("has no sound track")
    if len(head) < 24:
        raise HsmmasrError(_UNREADABLE)
    if failed or complaint:
        log.warning("%s: damaged or cut off; ffmpeg says: %s", path, complaint.partition("\n")[0])
