"""Media containers, and audio files that were joined, streamed or cut off."""

import shutil
import struct
import subprocess
import sys

import numpy as np
import pytest

from hsmmasr import HsmmasrError
from hsmmasr.formats.audio.files import read_audio, read_duration
from tests.formats.audio.signals import RATE, TONE, WAV_DATA_LENGTH, encode_audio, save_and_read
from tests.support.input_files import write_files

# The tone has an amplitude of 0.05 on the left, and of 0.5 on the right.
STEREO_WAV = encode_audio(np.column_stack([TONE / 10, TONE]))
# These bytes of a FLAC file hold the lower 32 bits of its number of samples.
FLAC_SAMPLE_COUNT = slice(22, 26)


def amplitude(audio):
    """Return the amplitude of a sine from its mean power, which lossy codecs preserve."""
    return np.sqrt(2 * np.square(audio.samples).mean())


@pytest.fixture
def stereo_path(tmp_path):
    return write_files(tmp_path, {"a.wav": STEREO_WAV})


@pytest.fixture(scope="module")
def media_folder(tmp_path_factory):
    """A folder with the stereo tone as M4A, as WebM, and in a video whose sound starts 1 s late."""
    folder = tmp_path_factory.mktemp("media")
    source = write_files(folder, {"a.wav": STEREO_WAV})

    command = ["ffmpeg", "-v", "error", "-i", source]
    command += ["-f", "lavfi", "-i", "color=s=16x16:d=2:r=2"]  # Two seconds of blank picture.
    command += ["-vn", "a.m4a"]
    command += ["-vn", "a.webm"]
    command += ["-c:a", "pcm_s16le", "-af", "asetpts=PTS+1/TB", "-map", "0", "-map", "1"]
    command += ["late.mkv"]
    subprocess.run(command, cwd=folder, check=True)
    return folder


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
@pytest.mark.parametrize("decoder", ["av", "ffmpeg"])
@pytest.mark.parametrize(("name", "delay"), [("a.m4a", 0), ("a.webm", 0), ("late.mkv", 1)])
def test_containers_are_read_on_their_own_clock(
    name, delay, decoder, media_folder, tmp_path, monkeypatch
):
    if decoder == "ffmpeg":
        monkeypatch.setitem(sys.modules, "av", None)
    path = write_files(tmp_path, {name: (media_folder / name).read_bytes()})

    duration = read_duration(path)
    middle = read_audio(path, start=delay + 0.25, end=delay + 0.75, max_rate=RATE, channel=1)

    assert duration == pytest.approx(1 + delay, abs=0.07)
    assert amplitude(middle) == pytest.approx(0.5, abs=0.05)


def test_without_a_decoder_the_advice_names_both(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    monkeypatch.setenv("PATH", "")
    mp4_header = b"\0\0\0\x20ftypisom" + bytes(100)

    with pytest.raises(HsmmasrError, match=r"a.mp4: .*hsmmasr\[media\]'` or install ffmpeg"):
        save_and_read(mp4_header, tmp_path, "a.mp4")


@pytest.mark.parametrize(
    ("container", "subtype"), [("MP3", None), ("OGG", "VORBIS"), ("OGG", "OPUS"), ("FLAC", None)]
)
def test_joined_files_are_read_to_the_end(container, subtype, tmp_path):
    loud = encode_audio(TONE, container, subtype)
    quiet = encode_audio(TONE / 5, container, subtype)
    path = write_files(tmp_path, {"sound.wav": loud + quiet})

    whole = read_audio(path)
    inside_second_file = read_audio(path, start=1.25, end=1.75)

    assert whole.seconds == 2
    assert amplitude(inside_second_file) == pytest.approx(0.1, abs=0.01)


def test_an_mp3_without_a_stated_length_is_read_to_the_end(tmp_path, caplog):
    """Noise takes more bits than silence, so a length guessed from the start would be too short."""
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, 8000)
    mp3 = encode_audio(np.concatenate([noise, np.zeros(40000)]), "MP3", None)
    # The first frame states the length, and every frame starts with the same two bytes.
    second_frame = mp3.index(mp3[:2], 100)

    audio = save_and_read(mp3[second_frame:], tmp_path)

    assert 3 <= audio.seconds < 3.2
    assert not caplog.text


def test_a_flac_without_a_stated_length_is_read_to_the_end(tmp_path, caplog):
    flac = bytearray(encode_audio(TONE, "FLAC", None))
    flac[FLAC_SAMPLE_COUNT] = bytes(4)

    assert save_and_read(flac, tmp_path).seconds == 1
    assert not caplog.text


def test_a_placeholder_length_may_be_rounded_to_whole_frames(tmp_path, caplog):
    wav = bytearray(encode_audio(np.zeros((RATE, 2)), "WAV", "PCM_24"))
    # This is the placeholder 0x7FFFF000, rounded down to a multiple of a frame's six bytes.
    wav[WAV_DATA_LENGTH] = struct.pack("<I", 0x7FFFEFFC)

    assert save_and_read(wav, tmp_path).seconds == 1
    assert not caplog.text


@pytest.mark.parametrize("container", ["MP3", "FLAC"])
def test_a_cut_off_stream_gives_a_warning_or_an_error(container, tmp_path, caplog):
    four_seconds = encode_audio(np.tile(TONE, 4), container, None)
    first_half = four_seconds[: len(four_seconds) // 2]

    try:
        audio = save_and_read(first_half, tmp_path)
    except HsmmasrError as error:
        assert "sound.wav: cannot be read" in str(error)
    else:
        assert audio.seconds < 3
        assert "sound.wav: cut off" in caplog.text


@pytest.mark.parametrize(("channel", "expected"), [(0, 0.05), (1, 0.5)])
def test_a_named_channel_is_read_alone(channel, expected, stereo_path):
    audio = read_audio(stereo_path, channel=channel)

    assert amplitude(audio) == pytest.approx(expected, abs=0.001)


def test_a_channel_that_the_file_lacks_is_refused(stereo_path):
    with pytest.raises(HsmmasrError, match=r"a\.wav: has 2 channels, so there is no channel 2"):
        read_audio(stereo_path, channel=2)


def test_an_end_just_beyond_the_audio_is_accepted(stereo_path, caplog):
    assert read_audio(stereo_path, start=0, end=1.2).seconds == 1
    assert not caplog.text


def test_an_end_well_beyond_the_audio_gives_a_warning(stereo_path, caplog):
    assert read_audio(stereo_path, start=0, end=3).seconds == 1
    assert "ends at 3 s" in caplog.text


def test_an_end_that_looks_like_milliseconds_is_refused(stereo_path):
    with pytest.raises(HsmmasrError, match="milliseconds"):
        read_audio(stereo_path, start=0, end=1000)
