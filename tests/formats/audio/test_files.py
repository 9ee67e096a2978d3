"""Reading audio files and pipes: encodings, odd WAV headers, and files that cannot be read."""

import io
import struct

import numpy as np
import pytest

from hsmmasr import HsmmasrError
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.formats.audio.pipe import read_pipe
from tests.formats.audio.signals import (
    RATE,
    TONE,
    WAV_DATA_LENGTH,
    WAV_FILE_LENGTH,
    WAV_SAMPLE_RATE,
    encode_audio,
    save_and_read,
)
from tests.support.input_files import write_files

# Each encoding is a container and a subtype, by libsndfile's names.
WAV_ENCODINGS = [
    ("WAV", "PCM_U8"),
    ("WAV", "PCM_16"),
    ("WAV", "PCM_24"),
    ("WAV", "PCM_32"),
    ("WAV", "FLOAT"),
    ("WAV", "DOUBLE"),
    ("WAV", "ULAW"),
    ("WAV", "ALAW"),
    ("WAVEX", "PCM_24"),
]
OTHER_ENCODINGS = [
    ("FLAC", None),
    ("OGG", "VORBIS"),
    ("OGG", "OPUS"),
    ("MP3", None),
    ("AIFF", None),
    ("NIST", None),
]

# A WAV chunk is a name, a length of four bytes, and its content. These two hold no audio.
LIST_CHUNK = b"LIST\4\0\0\0INFO"
JUNK_CHUNK = b"JUNK\4\0\0\0abcd"


def wav_with_header_value(value, *fields):
    """Return the tone as a WAV file in whose header these fields hold `value`."""
    wav = bytearray(encode_audio())
    for field in fields:
        wav[field] = struct.pack("<I", value)
    return bytes(wav)


@pytest.mark.parametrize("name", ["sound.WAV", "sound.mp3", "sound.raw"])
@pytest.mark.parametrize(("container", "subtype"), WAV_ENCODINGS + OTHER_ENCODINGS)
def test_every_encoding_is_read_on_one_scale_whatever_its_name(container, subtype, name, tmp_path):
    audio = save_and_read(encode_audio(TONE, container, subtype), tmp_path, name)

    assert audio.rate == RATE
    assert len(audio.samples) == len(TONE)
    assert np.abs(audio.samples - TONE).mean() < 0.02


@pytest.mark.parametrize(("container", "subtype"), WAV_ENCODINGS)
def test_a_pipe_gives_the_samples_that_a_file_does(container, subtype, tmp_path):
    wav = encode_audio(np.column_stack([TONE, TONE / 2]), container, subtype)
    from_file = save_and_read(wav, tmp_path).samples

    rate, blocks = read_pipe(io.BytesIO(wav + LIST_CHUNK), raw_rate=None)
    from_pipe = np.vstack(list(blocks)).mean(axis=1)

    assert rate == RATE
    np.testing.assert_array_equal(from_pipe, from_file)


@pytest.mark.parametrize("placeholder", [0, 0x7FFFF000, 0xFFFFFFFF])
class TestPlaceholderLengths:
    """A program that writes WAV to a pipe cannot go back to fill in the header's lengths."""

    @pytest.fixture
    def wav(self, placeholder):
        return wav_with_header_value(placeholder, WAV_FILE_LENGTH, WAV_DATA_LENGTH)

    def test_a_file_is_read_to_the_end(self, wav, tmp_path, caplog):
        audio = save_and_read(wav, tmp_path)

        assert len(audio.samples) == len(TONE)
        assert not caplog.text

    def test_a_pipe_is_read_to_the_end(self, wav):
        _, blocks = read_pipe(io.BytesIO(wav), raw_rate=None)

        assert sum(len(block) for block in blocks) == len(TONE)


def test_chunks_without_audio_are_skipped(tmp_path, caplog):
    wav = encode_audio()
    riff_header = wav[:12]
    format_chunk = wav[12:36]
    data_chunk = wav[36:]
    padded_wav = riff_header + JUNK_CHUNK + format_chunk + LIST_CHUNK + data_chunk + LIST_CHUNK

    padded = save_and_read(padded_wav, tmp_path)
    plain = save_and_read(wav, tmp_path)

    np.testing.assert_array_equal(padded.samples, plain.samples)
    assert not caplog.text


def test_a_cut_off_file_gives_its_whole_samples_and_a_warning(tmp_path, caplog):
    # This keeps the header, 5,000 samples of two bytes, and half of the next sample.
    cut_off_wav = encode_audio()[: 44 + 2 * 5000 + 1]

    audio = save_and_read(cut_off_wav, tmp_path)

    assert len(audio.samples) == 5000
    assert "sound.wav: cut off" in caplog.text


def test_an_empty_recording_with_a_trailing_chunk_has_no_samples(tmp_path):
    audio = save_and_read(encode_audio(TONE[:0]) + LIST_CHUNK, tmp_path)

    assert len(audio.samples) == 0


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\0\0\0\x20ftypM4A " + bytes(100), "convert it with: ffmpeg"),
        (b"", "is empty"),
        (encode_audio(np.append(TONE, np.nan), "WAV", "FLOAT"), "NaN or infinite"),
        (encode_audio(np.append(TONE, np.inf), "WAV", "FLOAT"), "NaN or infinite"),
        (wav_with_header_value(5, WAV_SAMPLE_RATE), "sample rate"),
    ],
    ids=["m4a", "empty", "nan", "inf", "rate"],
)
def test_unreadable_audio_is_refused_by_name(data, message, tmp_path):
    with pytest.raises(HsmmasrError, match=f"sound.wav: .*{message}"):
        save_and_read(data, tmp_path)


def test_a_segment_is_cut_at_its_times(tmp_path):
    path = write_files(tmp_path, {"sound.wav": encode_audio()})

    whole = read_audio(path)
    segment = read_audio(path, start=0.25, end=0.5)

    np.testing.assert_array_equal(segment.samples, whole.samples[4000:8000])


def test_a_segment_after_the_end_is_refused(tmp_path):
    path = write_files(tmp_path, {"sound.wav": encode_audio()})

    with pytest.raises(HsmmasrError, match="after the end"):
        read_audio(path, start=2, end=3)
