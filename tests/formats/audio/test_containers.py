"""Video, joined and piped files, and single channels."""

import shutil
import struct
import subprocess
import sys

import numpy as np
import pytest

from hsmmasr import HsmmasrError
from hsmmasr.formats.audio.files import read_audio, read_duration
from tests.formats.audio.test_files import TONE, encoded, read
from tests.formats.test_text_inputs import write

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
STEREO = encoded(np.column_stack([TONE / 10, TONE]))


def level(audio):
    return np.sqrt(2 * np.square(audio.samples).mean())


@pytest.fixture(scope="module")
def converted(tmp_path_factory):
    source = write(tmp_path_factory.mktemp("media"), {"a.wav": STEREO})
    outputs = [
        "a.m4a",
        "a.webm",
        "-c:a",
        "pcm_s16le",
        "-af",
        "asetpts=PTS+1/TB",
        "-map",
        "0",
        "-map",
        "1",
        "late.mkv",
    ]
    picture = ["-f", "lavfi", "-i", "color=s=16x16:d=2:r=2"]
    outputs = ["-vn", outputs[0], "-vn", *outputs[1:]]
    subprocess.run(
        ["ffmpeg", "-v", "error", "-i", source, *picture, *outputs], cwd=source.parent, check=True
    )
    return source.parent


@needs_ffmpeg
@pytest.mark.parametrize("decoder", ["av", "ffmpeg"])
@pytest.mark.parametrize(("name", "delay"), [("a.m4a", 0), ("a.webm", 0), ("late.mkv", 1)])
def test_containers_are_read_on_their_own_clock(
    name, delay, decoder, converted, tmp_path, monkeypatch
):
    if decoder == "ffmpeg":
        monkeypatch.setitem(sys.modules, "av", None)
    path = write(tmp_path, {name: (converted / name).read_bytes()})
    assert read_duration(path) == pytest.approx(1 + delay, abs=0.07)
    assert level(read_audio(path, delay + 0.25, delay + 0.75, 16000, 1)) == pytest.approx(
        0.5, abs=0.05
    )


def test_without_a_decoder_the_advice_names_both(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(HsmmasrError, match=r"a.mp4: .*hsmmasr\[media\]'` or install ffmpeg"):
        read(b"\0\0\0\x20ftypisom" + bytes(100), tmp_path, "a.mp4")


@pytest.mark.parametrize(
    ("container", "subtype"), [("MP3", None), ("OGG", "VORBIS"), ("OGG", "OPUS"), ("FLAC", None)]
)
def test_joined_files_are_read_to_the_end(container, subtype, tmp_path):
    whole = read(
        encoded(TONE, container, subtype) + encoded(TONE / 5, container, subtype), tmp_path
    )
    assert whole.seconds == 2 and level(
        read_audio(tmp_path / "sound.wav", 1.25, 1.75)
    ) == pytest.approx(0.1, abs=0.01)


def test_streams_that_do_not_state_their_length(tmp_path, caplog):
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, 8000)
    mp3 = encoded(np.concatenate([noise, np.zeros(40000)]), "MP3", None)
    assert 3 <= read(mp3[mp3.index(mp3[:2], 100) :], tmp_path).seconds < 3.2
    flac, wav = (
        bytearray(encoded(TONE, "FLAC", None)),
        bytearray(encoded(np.zeros((16000, 2)), "WAV", "PCM_24")),
    )
    flac[22:26], wav[40:44] = bytes(4), struct.pack("<I", 0x7FFFEFFC)
    assert read(flac, tmp_path).seconds == read(wav, tmp_path).seconds == 1 and not caplog.text


@pytest.mark.parametrize("container", ["MP3", "FLAC"])
def test_a_cut_off_stream_is_never_silent(container, tmp_path, caplog):
    data = encoded(np.tile(TONE, 4), container, None)
    try:
        assert (
            read(data[: len(data) // 2], tmp_path).seconds < 3
            and "sound.wav: cut off" in caplog.text
        )
    except HsmmasrError as error:
        assert "sound.wav: cannot be read" in str(error)


def test_a_named_channel_is_used(tmp_path):
    path = write(tmp_path, {"a.wav": STEREO})
    assert [level(read_audio(path, channel=each)) for each in (0, 1)] == pytest.approx(
        [0.05, 0.5], abs=0.001
    )
    with pytest.raises(HsmmasrError, match=r"a\.wav: has 2 channels, so there is no channel 2"):
        read_audio(path, channel=2)


def test_an_end_beyond_the_audio_is_announced_or_refused(tmp_path, caplog):
    path = write(tmp_path, {"a.wav": STEREO})
    assert read_audio(path, 0, 1.2).seconds == 1 and not caplog.text
    assert read_audio(path, 0, 3).seconds == 1 and "ends at 3 s" in caplog.text
    with pytest.raises(HsmmasrError, match="milliseconds"):
        read_audio(path, 0, 1000)
