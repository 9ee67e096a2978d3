"""MP4, Matroska and whatever else libsndfile does not know, decoded by PyAV or an installed ffmpeg."""

from __future__ import annotations

import re
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...errors import HsmmasrError
from ...runtime.progress import log

if TYPE_CHECKING:
    from av.audio.stream import AudioStream

# The sample rate, and samples of shape (time, channels).
Blocks = Generator[tuple[int, np.ndarray], None, None]
# No playlists and no network: a recording must not make the decoder open anything else.
_ALLOWED = {
    "protocol_whitelist": "file",
    "format_whitelist": "mov,matroska,avi,asf,mpeg,mpegts,flv,mxf,rm,dv,ogg,aac,ac3,eac3,amr,ape,wv,tta,shn,dss,"
    "nistsphere,wav,w64,caf,aiff,au,mp3,flac",
}
_BLOCK = 2**16
# Time stamps jitter by less than this; a longer gap is time without sound.
_GAP_SECONDS = 0.1
# Matroska counts in milliseconds, so tracks that start closer together than that start together.
_START_SECONDS = 0.001
# FFmpeg's AV_DISPOSITION_DEFAULT.
_DEFAULT_FLAG = 1
_SOUND_TRACK_LINE = re.compile(r"^ +Stream #0:\d+\S*: Audio: .*$", re.MULTILINE)
_CONVERT = "convert it with: ffmpeg -i FILE out.wav"
_UNREADABLE = (
    f"cannot be read as audio: its format is unknown, or it is damaged; if it plays, {_CONVERT}"
)


def decode_container(path: Path, *, quiet: bool = False) -> Blocks:
    """Decode the sound track that a player would choose. Silence stands where it starts late or has gaps.

    `quiet` leaves out the warnings, for a look at a file that is going to be read again.
    """
    try:
        import av  # noqa: F401
    except ImportError:
        if program := shutil.which("ffmpeg"):
            return _with_ffmpeg(program, path, quiet)
        raise HsmmasrError(
            "is not audio that can be read without a decoder; for MP4, M4A, MOV, MKV or WebM, run "
            f"`pip install 'hsmmasr[media]'` or install ffmpeg, or elsewhere {_CONVERT}"
        ) from None
    return _with_pyav(path, quiet)


def _chosen_track(path: Path, defaults: Sequence[bool], quiet: bool) -> int:
    """Return the number of the first sound track that is marked as a default, or else 0."""
    number = defaults.index(True) if any(defaults) else 0
    if len(defaults) > 1 and not quiet:
        log.warning(
            "%s: has %d sound tracks, and track %d is read, counting from 0; "
            "extract another with: ffmpeg -i FILE -map 0:a:NUMBER out.wav",
            path,
            len(defaults),
            number,
        )
    return number


def _is_default(track: AudioStream) -> bool:
    # Old releases of PyAV do not tell, and later ones give either a number or a flag.
    disposition = getattr(track, "disposition", 0)
    return bool(getattr(disposition, "value", disposition) & _DEFAULT_FLAG)


def _starts_late(track: AudioStream, origin: float) -> bool:
    """Whether the picture, or another track, starts first. A codec's own delay moves the origin too."""
    if track.start_time is None or track.time_base is None:
        return False
    return float(track.start_time * track.time_base) - origin > _START_SECONDS


def _with_pyav(path: Path, quiet: bool) -> Blocks:
    import av

    seconds, damaged = 0.0, False
    try:
        with av.open(
            f"file:{path.absolute()}", container_options=_ALLOWED, metadata_errors="ignore"
        ) as container:
            if not container.streams.audio:
                raise HsmmasrError("has no sound track")
            tracks = container.streams.audio
            track = tracks[_chosen_track(path, [_is_default(each) for each in tracks], quiet)]
            origin = (container.start_time or 0) / av.time_base
            jitter = 0.0 if _starts_late(track, origin) else _GAP_SECONDS

            for packet in container.demux(track):
                try:
                    frames = packet.decode()
                except av.InvalidDataError:
                    frames, damaged = [], True
                for frame in (each for each in frames if isinstance(each, av.AudioFrame)):
                    rate, block = frame.sample_rate, _as_floats(frame.to_ndarray())
                    block = block.T if frame.format.is_planar else block.reshape(frame.samples, -1)
                    gap = (frame.time or 0.0) - origin - seconds
                    for left in range(round(gap * rate) if gap > jitter else 0, 0, -_BLOCK):
                        seconds += min(left, _BLOCK) / rate
                        yield rate, np.zeros((min(left, _BLOCK), block.shape[1]), np.float32)
                    seconds += len(block) / rate
                    jitter = _GAP_SECONDS
                    yield rate, block
            if track.duration and track.time_base:
                damaged |= float(track.duration * track.time_base) > 1.05 * seconds + 0.5
            elif len(container.streams) == 1:
                damaged |= (container.duration or 0) / av.time_base > 1.05 * seconds + 0.5
    except av.FFmpegError:
        if not seconds:
            raise HsmmasrError(_UNREADABLE) from None
        damaged = True
    if damaged and not quiet:
        log.warning("%s: damaged or cut off; %.2f s of audio were read", path, seconds)


def _as_floats(samples: np.ndarray) -> np.ndarray:
    if samples.dtype.kind == "f":
        return samples
    half = np.float32(2.0 ** (8 * samples.dtype.itemsize - 1))
    return samples / half - (samples.dtype.kind == "u")


def _with_ffmpeg(program: str, path: Path, quiet: bool) -> Blocks:
    source = [each for key in _ALLOWED for each in (f"-{key}", _ALLOWED[key])]
    source += ["-i", f"file:{path.absolute()}"]

    # Given no output, ffmpeg only lists the tracks.
    listing = subprocess.run(
        [program, "-nostdin", "-hide_banner", *source], capture_output=True, check=False
    ).stderr
    tracks = _SOUND_TRACK_LINE.findall(listing.decode(errors="replace"))
    number = _chosen_track(path, ["(default)" in line for line in tracks], quiet)

    command = [
        program,
        "-nostdin",
        "-v",
        "error",
        *source,
        "-map",
        f"0:a:{number}",
        "-map_metadata",
        "-1",
    ]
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
    if (failed or complaint) and not quiet:
        log.warning("%s: damaged or cut off; ffmpeg says: %s", path, complaint.partition("\n")[0])
