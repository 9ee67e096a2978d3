"""The forms in which Python programs hand over audio."""

import array
import io

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr import HsmmasrError
from hsmmasr.formats.audio.in_memory import LiveAudioBuffer, read_audio_data
from tests.test_compatibility import FIXTURES

SPEECH, RATE = soundfile.read(FIXTURES / "prompt.flac", dtype="int16")
FLOATS = SPEECH / np.float32(2**15)

SAMPLES = {
    "int32": SPEECH.astype(np.int32),
    "int64": SPEECH.astype(np.int64),
    "big-endian": SPEECH.astype(">i2"),
    "64-bit values": SPEECH.astype(np.int64) << 48,
    "list": SPEECH.tolist(),
    "tuple of floats": tuple(FLOATS.tolist()),
    "list of pairs": [[each, each] for each in SPEECH.tolist()],
    "array.array": array.array("h", SPEECH.tolist()),
    "bytes": SPEECH.tobytes(),
    "bytearray": bytearray(SPEECH.tobytes()),
    "view of bytes": memoryview(SPEECH.tobytes()),
    "view of samples": memoryview(SPEECH),
}
REFUSED = {
    "subtract the value of silence": SPEECH.astype(np.uint16),
    "transpose": np.stack([SPEECH, SPEECH]),
    r"np.frombuffer\(data, np.float32\)": FLOATS.tobytes(),
    r"np.frombuffer\(data, np.int32\)": SPEECH.astype("<i4").tobytes(),
    "have 32 bits": (SPEECH.astype("<i4") << 16).tobytes(),
    r"np.frombuffer\(data, np.int64\)": SPEECH.astype("<i8").tobytes(),
    r"join\(pieces\)": [b"\1\2", b"\3\4"],
    "this tuple gives no such array": (SPEECH, RATE),
    "not of the type NoneType": None,
    "not a list of str": ["a.wav"],
    "NaN": [0.0, float("nan")],
}


def encoded(container):
    file = io.BytesIO()
    soundfile.write(file, SPEECH, RATE, format=container)
    return file.getvalue()


def streamed(samples, size=1001):
    audio = LiveAudioBuffer(RATE, RATE // 10)
    blocks = [
        block
        for start in range(0, len(samples), size)
        for block in audio.push(samples[start : start + size])
    ]
    return np.concatenate(blocks + audio.flush())


@pytest.mark.parametrize("form", SAMPLES)
def test_every_form_gives_the_same_samples(form):
    np.testing.assert_array_equal(read_audio_data(SAMPLES[form], RATE).samples, FLOATS)


@pytest.mark.parametrize("form", SAMPLES)
def test_every_form_can_be_streamed(form):
    np.testing.assert_array_equal(streamed(SAMPLES[form]), FLOATS)


def test_bytes_of_stray_bits_are_not_taken_for_wider_integers():
    stray = np.tile(np.int16([1, 0, 0, 0, 0, 0]), 500)

    np.testing.assert_array_equal(read_audio_data(stray.tobytes(), RATE).samples, stray / 2**15)


def test_32_bit_values_have_their_own_scale():
    np.testing.assert_array_equal(
        read_audio_data(SPEECH.astype(np.int32) << 16, RATE).samples, FLOATS
    )


def test_quiet_and_loud_pieces_of_a_stream_share_one_scale():
    values = np.concatenate([SPEECH.astype(np.int32) // 8, SPEECH.astype(np.int32) << 16])

    np.testing.assert_array_equal(streamed(values), values / 2**15)


@pytest.mark.parametrize(
    "container", ["WAV", "FLAC", "OGG", "MP3", "AIFF", "AU", "W64", "CAF", "NIST"]
)
@pytest.mark.parametrize("wrap", [bytes, io.BytesIO])
def test_the_bytes_of_a_file_are_decoded_at_its_own_rate(container, wrap):
    audio = read_audio_data(wrap(encoded(container)), 44100)

    assert audio.rate == RATE
    assert np.corrcoef(audio.samples, FLOATS)[0, 1] > 0.9


@pytest.mark.parametrize("advice", REFUSED)
def test_other_forms_are_refused_with_advice(advice):
    with pytest.raises(HsmmasrError, match=advice):
        read_audio_data(REFUSED[advice], RATE)
    with pytest.raises(HsmmasrError, match=advice):
        LiveAudioBuffer(RATE, RATE // 10).push(REFUSED[advice])


@pytest.mark.parametrize("form", ["list", "bytes"])
def test_samples_need_a_rate(form):
    with pytest.raises(HsmmasrError, match="need their sample_rate"):
        read_audio_data(SAMPLES[form], None)


def test_a_stream_refuses_the_bytes_of_a_file():
    with pytest.raises(HsmmasrError, match="without a header"):
        streamed(encoded("WAV"))


def test_a_file_open_as_text_is_named():
    refusal = pytest.raises(HsmmasrError, match=r"prompt\.flac: is open as text")

    with open(FIXTURES / "prompt.flac", encoding="utf-8") as file, refusal:
        read_audio_data(file, None)


def test_a_file_that_was_not_rewound_is_refused():
    file = io.BytesIO()
    file.write(encoded("WAV"))

    with pytest.raises(HsmmasrError, match=r"seek\(0\)"):
        read_audio_data(file, RATE)


def test_a_damaged_open_file_goes_by_its_own_name(tmp_path):
    (tmp_path / "broken.wav").write_bytes(encoded("WAV")[:20])

    with (
        open(tmp_path / "broken.wav", "rb") as file,
        pytest.raises(HsmmasrError, match=r"broken\.wav: "),
    ):
        read_audio_data(file, None)


def test_pitch_is_tracked_in_an_open_file_as_in_its_path():
    with open(FIXTURES / "prompt.flac", "rb") as file:
        contour = hsmmasr.track_pitch(file)

    np.testing.assert_array_equal(contour.f0, hsmmasr.track_pitch(FIXTURES / "prompt.flac").f0)
