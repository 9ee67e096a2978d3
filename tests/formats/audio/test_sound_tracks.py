"""Which sound track of a video is read, and on which clock."""

import shutil
import sys
from fractions import Fraction

import av
import numpy as np
import pytest

from hsmmasr.formats.audio.files import read_audio
from tests.formats.audio.signals import RATE


def noise(seed):
    """Return one second of 16-bit noise."""
    return np.random.default_rng(seed).integers(-8000, 8000, RATE, dtype=np.int16)


def write_video(path, tracks, *, default_track=None, delay=0.0, layout="mono"):
    """Write a video with one picture at time 0, and return its path.

    Args:
        path: The file to write.
        tracks: The 16-bit samples of each sound track, of shape (time,) or (time, channels).
        default_track: The index of the track to mark as the default, if any.
        delay: When the tracks start, in seconds.
        layout: FFmpeg's name for the channels of each track.
    """
    with av.open(str(path), "w") as container:
        video_stream = container.add_stream("mpeg4", rate=25, width=16, height=16)
        audio_streams = [
            container.add_stream("pcm_s16le", rate=RATE, layout=layout) for _ in tracks
        ]
        if default_track is not None:
            audio_streams[default_track].disposition = av.stream.Disposition.default

        picture = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
        container.mux(video_stream.encode(picture))
        container.mux(video_stream.encode(None))  # None flushes the encoder.

        for stream, samples in zip(audio_streams, tracks, strict=True):
            frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), "s16", layout)
            frame.sample_rate = RATE
            frame.time_base = Fraction(1, RATE)
            frame.pts = round(delay * RATE)
            container.mux(stream.encode(frame))
            container.mux(stream.encode(None))
    return path


@pytest.fixture(params=["av", "ffmpeg"])
def read_samples(request, monkeypatch):
    """A function that reads a video's samples on the 16-bit scale, with each of the decoders."""
    decoder = request.param
    if decoder == "ffmpeg" and not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg")

    def read(path):
        # PyAV is hidden only now, after it has written the video.
        if decoder == "ffmpeg":
            monkeypatch.setitem(sys.modules, "av", None)
        return read_audio(path).samples * 2**15

    return read


@pytest.mark.parametrize(("default_track", "expected_track"), [(None, 0), (0, 0), (2, 2)])
def test_the_default_track_is_read_and_named_once(
    default_track, expected_track, read_samples, tmp_path, caplog
):
    tracks = [noise(0), noise(1), noise(2)]
    path = write_video(tmp_path / "film.mkv", tracks, default_track=default_track)

    samples = read_samples(path)

    np.testing.assert_array_equal(samples, tracks[expected_track])
    message = f"film.mkv: has 3 sound tracks, and track {expected_track} is read"
    assert caplog.text.count(message) == 1


@pytest.mark.parametrize("delay", [0, 0.02, 0.09, 0.5])
def test_a_track_that_starts_late_is_preceded_by_silence(delay, read_samples, tmp_path):
    track = noise(0)
    path = write_video(tmp_path / "film.mkv", [track], delay=delay)

    samples = read_samples(path)

    np.testing.assert_array_equal(samples, np.pad(track, (round(delay * RATE), 0)))


def test_a_films_dialogue_is_read_from_its_centre(read_samples, tmp_path):
    centre = noise(2)
    silent_bass = np.zeros_like(centre)
    surround = np.column_stack([noise(0), noise(1), centre, silent_bass, noise(4), noise(5)])
    path = write_video(tmp_path / "film.mkv", [surround], layout="5.1")

    np.testing.assert_array_equal(read_samples(path), centre)
