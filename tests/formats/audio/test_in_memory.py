"""The forms in which Python programs hand over audio: arrays, lists, bytes and open files."""

import array
import io

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr import HsmmasrError
from hsmmasr.formats.audio.in_memory import LiveAudioBuffer, read_audio_data
from tests.formats.audio.signals import encode_audio, stream_samples
from tests.support.fixture_files import FIXTURES
from tests.support.input_files import write_files

PROMPT = FIXTURES / "prompt.flac"
INTEGERS, RATE = soundfile.read(PROMPT, dtype="int16")
FLOATS = INTEGERS / np.float32(2**15)
WAV_BYTES = encode_audio(INTEGERS, rate=RATE)

# The length is odd, so that pieces of bytes end in the middle of a sample.
PIECE_LENGTH = 1001

# Each of these holds the same samples.
ACCEPTED_FORMS = {
    "int32": INTEGERS.astype(np.int32),
    "int64": INTEGERS.astype(np.int64),
    "big-endian": INTEGERS.astype(">i2"),
    "64-bit values": INTEGERS.astype(np.int64) << 48,
    "list": INTEGERS.tolist(),
    "tuple of floats": tuple(FLOATS.tolist()),
    "list of pairs": [[sample, sample] for sample in INTEGERS.tolist()],
    "array.array": array.array("h", INTEGERS.tolist()),
    "bytes": INTEGERS.tobytes(),
    "bytearray": bytearray(INTEGERS.tobytes()),
    "view of bytes": memoryview(INTEGERS.tobytes()),
    "view of samples": memoryview(INTEGERS),
}

# Each mistake is what a program passes, and a pattern for the advice that it gets.
MISTAKES = {
    "unsigned": (INTEGERS.astype(np.uint16), "subtract the value of silence"),
    "channels first": (np.stack([INTEGERS, INTEGERS]), "transpose"),
    "bytes of float32": (FLOATS.tobytes(), r"np.frombuffer\(data, np.float32\)"),
    "bytes of int32": (INTEGERS.astype("<i4").tobytes(), r"np.frombuffer\(data, np.int32\)"),
    "bytes of 32-bit values": ((INTEGERS.astype("<i4") << 16).tobytes(), "have 32 bits"),
    "bytes of int64": (INTEGERS.astype("<i8").tobytes(), r"np.frombuffer\(data, np.int64\)"),
    "list of bytes": ([b"\1\2", b"\3\4"], r"join\(pieces\)"),
    "samples with their rate": ((INTEGERS, RATE), "this tuple gives no such array"),
    "None": (None, "not of the type NoneType"),
    "list of paths": (["a.wav"], "not a list of str"),
    "NaN": ([0.0, float("nan")], "NaN"),
}


@pytest.mark.parametrize("form", ACCEPTED_FORMS)
def test_every_form_gives_the_same_samples(form):
    audio = read_audio_data(ACCEPTED_FORMS[form], RATE)

    np.testing.assert_array_equal(audio.samples, FLOATS)


@pytest.mark.parametrize("form", ACCEPTED_FORMS)
def test_every_form_can_be_streamed(form):
    samples = stream_samples(ACCEPTED_FORMS[form], RATE, PIECE_LENGTH)

    np.testing.assert_array_equal(samples, FLOATS)


def test_bytes_of_stray_bits_are_not_taken_for_wider_integers():
    """Every second sample is zero here, as are the upper halves of small 32-bit integers."""
    near_silence = np.tile(np.int16([1, 0, 0, 0, 0, 0]), 500)

    audio = read_audio_data(near_silence.tobytes(), RATE)

    np.testing.assert_array_equal(audio.samples, near_silence / 2**15)


def test_32_bit_values_have_their_own_scale():
    audio = read_audio_data(INTEGERS.astype(np.int32) << 16, RATE)

    np.testing.assert_array_equal(audio.samples, FLOATS)


def test_quiet_and_loud_pieces_of_a_stream_share_one_scale():
    quiet = INTEGERS.astype(np.int32) // 8
    loud = INTEGERS.astype(np.int32) << 16
    values = np.concatenate([quiet, loud])

    samples = stream_samples(values, RATE, PIECE_LENGTH)

    np.testing.assert_array_equal(samples, values / 2**15)


@pytest.mark.parametrize(
    "container", ["WAV", "FLAC", "OGG", "MP3", "AIFF", "AU", "W64", "CAF", "NIST"]
)
@pytest.mark.parametrize("wrap", [bytes, io.BytesIO])
def test_the_bytes_of_a_file_are_decoded_at_its_own_rate(container, wrap):
    data = encode_audio(INTEGERS, container, subtype=None, rate=RATE)

    audio = read_audio_data(wrap(data), sample_rate=44100)

    assert audio.rate == RATE
    assert np.corrcoef(audio.samples, FLOATS)[0, 1] > 0.9


@pytest.mark.parametrize("mistake", MISTAKES)
def test_other_forms_are_refused_with_advice(mistake):
    source, advice = MISTAKES[mistake]

    with pytest.raises(HsmmasrError, match=advice):
        read_audio_data(source, RATE)


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_stream_refuses_other_forms_with_the_same_advice(mistake):
    piece, advice = MISTAKES[mistake]
    buffer = LiveAudioBuffer(RATE, block=RATE // 10)

    with pytest.raises(HsmmasrError, match=advice):
        buffer.push(piece)


@pytest.mark.parametrize("form", ["list", "bytes"])
def test_samples_need_a_rate(form):
    with pytest.raises(HsmmasrError, match="need their sample_rate"):
        read_audio_data(ACCEPTED_FORMS[form], sample_rate=None)


def test_a_stream_refuses_the_bytes_of_a_file():
    with pytest.raises(HsmmasrError, match="without a header"):
        stream_samples(WAV_BYTES, RATE, PIECE_LENGTH)


def test_a_file_that_is_open_as_text_is_refused_by_name():
    with (
        open(PROMPT, encoding="utf-8") as file,
        pytest.raises(HsmmasrError, match=r"prompt\.flac: is open as text"),
    ):
        read_audio_data(file, sample_rate=None)


def test_a_file_that_was_not_rewound_is_refused():
    file = io.BytesIO()
    file.write(WAV_BYTES)

    with pytest.raises(HsmmasrError, match=r"seek\(0\)"):
        read_audio_data(file, RATE)


def test_a_damaged_open_file_is_refused_by_name(tmp_path):
    path = write_files(tmp_path, {"broken.wav": WAV_BYTES[:20]})

    with open(path, "rb") as file, pytest.raises(HsmmasrError, match=r"broken\.wav: "):
        read_audio_data(file, sample_rate=None)


def test_pitch_is_tracked_in_an_open_file_as_in_its_path():
    with open(PROMPT, "rb") as file:
        from_file = hsmmasr.track_pitch(file)
    from_path = hsmmasr.track_pitch(PROMPT)

    np.testing.assert_array_equal(from_file.f0, from_path.f0)
