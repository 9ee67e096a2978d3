"""Which sound track of a video is read, and on which clock."""

import shutil
import sys
from fractions import Fraction

import av
import numpy as np
import pytest

from hsmmasr.formats.audio.files import read_audio

RATE = 16000


def sound(seed):
    return np.random.default_rng(seed).integers(-8000, 8000, RATE, dtype=np.int16)


def write_video(path, tracks, *, default=None, delay=0.0, layout="mono"):
    """Write one picture at time 0, and tracks of 16-bit samples that start `delay` seconds later."""
    with av.open(str(path), "w") as container:
        picture = container.add_stream("mpeg4", rate=25, width=16, height=16)
        streams = [container.add_stream("pcm_s16le", rate=RATE, layout=layout) for _ in tracks]
        if default is not None:
            streams[default].disposition = av.stream.Disposition.default

        container.mux(picture.encode(av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))))
        container.mux(picture.encode(None))
        for stream, samples in zip(streams, tracks, strict=True):
            frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), "s16", layout)
            frame.sample_rate = RATE
            frame.time_base = Fraction(1, RATE)
            frame.pts = round(delay * RATE)
            container.mux(stream.encode(frame))
            container.mux(stream.encode(None))
    return path


@pytest.fixture(params=["av", "ffmpeg"])
def samples_of(request, monkeypatch):
    if request.param == "ffmpeg" and not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg")

    def read(path):
        if request.param == "ffmpeg":
            monkeypatch.setitem(sys.modules, "av", None)
        return read_audio(path).samples * 2**15

    return read


@pytest.mark.parametrize(("default", "expected"), [(None, 0), (0, 0), (2, 2)])
def test_the_default_track_is_read_and_named(default, expected, samples_of, tmp_path, caplog):
    path = write_video(tmp_path / "film.mkv", [sound(0), sound(1), sound(2)], default=default)

    np.testing.assert_array_equal(samples_of(path), sound(expected))
    assert caplog.text.count(f"film.mkv: has 3 sound tracks, and track {expected} is read") == 1


@pytest.mark.parametrize("delay", [0, 0.02, 0.09, 0.5])
def test_silence_stands_before_a_track_that_starts_late(delay, samples_of, tmp_path):
    path = write_video(tmp_path / "film.mkv", [sound(0)], delay=delay)

    np.testing.assert_array_equal(samples_of(path), np.pad(sound(0), (round(delay * RATE), 0)))


def test_a_films_dialogue_is_read_from_its_centre(samples_of, tmp_path):
    channels = np.column_stack([sound(0), sound(1), sound(2), 0 * sound(3), sound(4), sound(5)])
    path = write_video(tmp_path / "film.mkv", [channels], layout="5.1")

    np.testing.assert_array_equal(samples_of(path), sound(2))
