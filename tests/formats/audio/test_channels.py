"""Channels that cancel, surround sound, and recordings with many microphones."""

import numpy as np
import pytest
import soundfile

from hsmmasr.formats.audio.files import read_audio
from hsmmasr.formats.audio.in_memory import LiveAudioBuffer, as_audio

RATE = 16000
SAMPLES = 3 * RATE


def sound(seed):
    return np.random.default_rng(seed).uniform(-0.2, 0.2, SAMPLES).astype(np.float32)


DIALOGUE = sound(0)
MUSIC = sound(1)
BASS = (0.5 * np.sin(2 * np.pi * 60 * np.arange(SAMPLES) / RATE)).astype(np.float32)
SILENCE = np.zeros(SAMPLES, np.float32)


def live(channels, size=777):
    audio = LiveAudioBuffer(RATE, RATE // 10)
    blocks = [
        block
        for start in range(0, len(channels), size)
        for block in audio.push(channels[start : start + size])
    ]
    return np.concatenate(blocks + audio.flush())


@pytest.fixture(params=["file", "array", "stream"])
def mono_of(request, tmp_path):
    def from_file(channels):
        soundfile.write(tmp_path / "a.wav", channels, RATE, "FLOAT")
        return read_audio(tmp_path / "a.wav").samples

    ways = {
        "file": from_file,
        "array": lambda channels: as_audio(channels, RATE).samples,
        "stream": live,
    }
    return lambda *channels: ways[request.param](np.column_stack(channels))


def test_ordinary_stereo_gives_exactly_the_mean(mono_of, caplog):
    np.testing.assert_array_equal(mono_of(DIALOGUE[:-5], MUSIC[:-5]), (DIALOGUE + MUSIC)[:-5] / 2)
    assert not caplog.text


def test_a_stretch_that_cancels_is_taken_from_the_first_channel(mono_of):
    right = DIALOGUE.copy()
    right[RATE : RATE + RATE // 2] *= -1

    np.testing.assert_array_equal(mono_of(DIALOGUE, right), DIALOGUE)


def test_the_second_channel_is_heard_again_after_a_stretch_that_cancels(mono_of):
    left = np.concatenate([DIALOGUE, SILENCE])
    right = np.concatenate([-DIALOGUE, MUSIC])

    np.testing.assert_array_equal(mono_of(left, right), np.concatenate([DIALOGUE, MUSIC / 2]))


def test_stray_bits_in_silence_do_not_count_as_cancelling(mono_of):
    left = SILENCE.copy()
    left[::500] = 2**-15

    assert not mono_of(left, -left).any()


@pytest.mark.parametrize("rear_channels", [2, 3, 4])
def test_surround_sound_gives_its_centre(rear_channels, mono_of, caplog):
    mono = mono_of(MUSIC, MUSIC, DIALOGUE, BASS, *[MUSIC] * rear_channels)

    np.testing.assert_array_equal(mono, DIALOGUE)
    assert "only the centre, channel 2, is read; --channel" in caplog.text


@pytest.mark.parametrize(
    "channels",
    [
        [sound(seed) for seed in range(6)],
        [DIALOGUE, MUSIC, *[SILENCE] * 4],
        [sound(seed) for seed in range(4)],
    ],
    ids=["six microphones", "stereo in six channels", "four microphones"],
)
def test_other_channels_are_mixed_with_a_warning(channels, mono_of, caplog):
    np.testing.assert_allclose(mono_of(*channels), np.mean(channels, axis=0), atol=1e-7)
    assert f"has {len(channels)} channels, which are mixed; --channel" in caplog.text


def test_ogg_has_its_centre_second(tmp_path):
    soundfile.write(
        tmp_path / "a.ogg", np.column_stack([MUSIC, DIALOGUE, MUSIC, MUSIC, MUSIC, SILENCE]), RATE
    )

    assert np.corrcoef(read_audio(tmp_path / "a.ogg").samples, DIALOGUE)[0, 1] > 0.9


def test_a_segment_without_dialogue_is_read_from_the_centre_too(tmp_path):
    centre = np.concatenate([SILENCE[:RATE], DIALOGUE[RATE:]])
    soundfile.write(
        tmp_path / "a.flac", np.column_stack([MUSIC, MUSIC, centre, BASS, MUSIC, MUSIC]), RATE
    )

    assert not read_audio(tmp_path / "a.flac", 0, 1).samples.any()


def test_a_named_channel_of_surround_sound_is_read_without_a_warning(tmp_path, caplog):
    soundfile.write(
        tmp_path / "a.wav",
        np.column_stack([MUSIC, MUSIC, DIALOGUE, BASS, MUSIC, MUSIC]),
        RATE,
        "FLOAT",
    )

    np.testing.assert_array_equal(read_audio(tmp_path / "a.wav", channel=0).samples, MUSIC)
    assert not caplog.text


def test_a_stream_may_change_its_number_of_channels():
    audio = LiveAudioBuffer(RATE, RATE // 10)
    blocks = audio.push(np.column_stack([DIALOGUE, DIALOGUE])[:2000]) + audio.push(DIALOGUE[2000:])

    np.testing.assert_array_equal(np.concatenate(blocks), DIALOGUE)
