"""Audio as people bring it."""

import io
import struct

import numpy as np
import pytest
import soundfile
import soxr

from hsmmasr import HsmmasrError, Utterance
from hsmmasr.config.settings import FeatureSettings
from hsmmasr.features.analysis import analyze, analyzer_for
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.formats.audio.pipe import read_pipe
from hsmmasr.types.audio import Audio

TONE = (0.5 * np.sin(np.arange(16000) * 0.2)).astype(np.float32)
WAV_KINDS = [
    ("WAV", kind)
    for kind in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW")
] + [("WAVEX", "PCM_24")]
OTHER_KINDS = [
    ("FLAC", None),
    ("OGG", "VORBIS"),
    ("OGG", "OPUS"),
    ("MP3", None),
    ("AIFF", None),
    ("NIST", None),
]


def encoded(samples=TONE, container="WAV", subtype="PCM_16"):
    data = io.BytesIO()
    soundfile.write(data, samples, 16000, subtype, format=container)
    return data.getvalue()


def read(data, tmp_path, name="sound.wav"):
    (tmp_path / name).write_bytes(data)
    return read_audio(tmp_path / name)


@pytest.mark.parametrize("name", ["sound.WAV", "sound.mp3", "sound.raw"])
@pytest.mark.parametrize(("container", "subtype"), WAV_KINDS + OTHER_KINDS)
def test_encodings_are_read_by_content_on_one_scale(container, subtype, name, tmp_path):
    audio = read(encoded(TONE, container, subtype), tmp_path, name)
    assert (audio.rate, len(audio.samples)) == (16000, 16000) and np.abs(
        audio.samples - TONE
    ).mean() < 0.02


@pytest.mark.parametrize(("container", "subtype"), WAV_KINDS)
def test_a_pipe_gives_what_a_file_does(container, subtype, tmp_path):
    data = encoded(np.column_stack([TONE, TONE / 2]), container, subtype)
    rate, blocks = read_pipe(io.BytesIO(data + b"LIST\4\0\0\0INFO"), None)
    assert (
        rate == 16000
        and (np.vstack(list(blocks)).mean(axis=1) == read(data, tmp_path).samples).all()
    )


@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0xFFFFFFFF])
def test_placeholder_lengths_are_read_to_the_end(length, tmp_path, caplog):
    data = bytearray(encoded())
    data[4:8] = data[40:44] = struct.pack("<I", length)
    assert len(read(data, tmp_path).samples) == 16000 and not caplog.text
    assert sum(map(len, read_pipe(io.BytesIO(data), None)[1])) == 16000


def test_extra_chunks_are_passed_over_and_a_cut_off_file_warns(tmp_path, caplog):
    data = encoded()
    padded = (
        data[:12]
        + b"JUNK\4\0\0\0abcd"
        + data[12:36]
        + b"LIST\4\0\0\0INFO"
        + data[36:]
        + b"LIST\4\0\0\0INFO"
    )
    assert (
        read(padded, tmp_path).samples == read(data, tmp_path).samples
    ).all() and not caplog.text
    assert len(read(data[:10045], tmp_path).samples) == 5000 and "sound.wav: cut off" in caplog.text


def test_an_empty_recording_with_a_trailing_chunk_has_no_samples(tmp_path):
    assert not len(read(encoded(TONE[:0]) + b"LIST\4\0\0\0INFO", tmp_path).samples)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\0\0\0\x20ftypM4A " + bytes(100), "convert it with: ffmpeg"),
        (b"", "is empty"),
        (encoded(np.append(TONE, np.nan), "WAV", "FLOAT"), "NaN or infinite"),
        (encoded(np.append(TONE, np.inf), "WAV", "FLOAT"), "NaN or infinite"),
        (encoded()[:24] + struct.pack("<I", 5) + encoded()[28:], "sample rate"),
    ],
    ids=["m4a", "empty", "nan", "inf", "rate"],
)
def test_unreadable_audio_is_named(data, message, tmp_path):
    with pytest.raises(HsmmasrError, match=f"sound.wav: .*{message}"):
        read(data, tmp_path)


def test_a_segment_is_cut_at_its_times(tmp_path):
    whole = read(encoded(), tmp_path).samples
    assert (read_audio(tmp_path / "sound.wav", 0.25, 0.5).samples == whole[4000:8000]).all()
    with pytest.raises(HsmmasrError, match="after the end"):
        read_audio(tmp_path / "sound.wav", 2, 3)


@pytest.mark.parametrize("kind", ["mfcc", "mcep"])
def test_long_audio_in_pieces_equals_the_whole(kind, monkeypatch):
    analyzer, audio = (
        analyzer_for(FeatureSettings(kind, 16000)),
        Audio(np.random.default_rng(0).normal(size=16123).astype(np.float32), 16000),
    )
    whole = analyzer(audio).cepstra
    monkeypatch.setattr("hsmmasr.features.analysis._PIECE_FRAMES", 7)
    np.testing.assert_allclose(analyzer(audio).cepstra, whole, atol=2e-3)


CHANGES = {
    "very quiet": lambda x: x / 300,
    "clipped": lambda x: np.clip(x * 2.5, -1, 1),
    "offset": lambda x: x / 2 + 0.3,
    "stereo": lambda x: np.column_stack([x, x]),
    "one silent channel": lambda x: np.column_stack([0 * x, x]),
    "channels out of phase": lambda x: np.column_stack([x, -x]),
    "integers": lambda x: (x * 32767).astype(np.int16),
}


@pytest.mark.parametrize("change", CHANGES)
def test_level_and_channels_keep_the_words(change, recognizer, spoken):
    assert recognizer.recognize(CHANGES[change](spoken[0]), 8000).text == spoken[1]


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 96000])
def test_padding_moves_the_times_and_rates_do_not_drift(rate, recognizer, spoken, tmp_path):
    clean = recognizer.recognize(spoken[0], 8000)
    soundfile.write(
        tmp_path / "late.wav", np.pad(soxr.resample(spoken[0], 8000, rate), (30 * rate, rate)), rate
    )
    late = recognizer.recognize(tmp_path / "late.wav")
    assert late.text == clean.text
    np.testing.assert_allclose(
        [each.start - 30 for each in late.words[1:]],
        [each.start for each in clean.words[1:]],
        atol=0.021,
    )


@pytest.mark.parametrize("level", [0, 1e-4, 1e-2])
def test_no_speech_gives_no_words(level, recognizer):
    noise = np.random.default_rng(0).normal(size=24000) * level
    assert (
        recognizer.recognize(noise, 8000).words
        == recognizer.recognize(np.pad(noise, 4000), 8000).words
        == ()
    )


def test_edge_silence_is_optional(recognizer, spoken, prompts):
    words = recognizer.recognize(spoken[0], 8000).words
    cut = recognizer.recognize(
        Utterance("cut", prompts / "vm-newpassword.wav", None, None, words[1].start, words[8].end)
    )
    assert cut.text == "enter your new password followed by the pound" and cut.words[0].start < 0.05


def test_a_narrow_band_is_announced(prompts, caplog):
    analyze(
        analyzer_for(FeatureSettings(sample_rate=16000)),
        Utterance("a", prompts / "vm-newpassword.wav"),
    )
    assert "vm-newpassword.wav: sampled at 8000 Hz" in caplog.text


def test_a_file_gives_the_same_result_alone_in_a_batch_and_with_other_jobs(recognizer, prompts):
    batches = [list(recognizer.recognize_all(prompts, jobs=jobs)) for jobs in (1, 3)]
    assert (
        batches[0]
        == batches[1]
        == [recognizer.recognize(path) for path in sorted(prompts.glob("*.wav"))]
    )
