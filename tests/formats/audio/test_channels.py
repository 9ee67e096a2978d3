"""Channels that cancel, surround sound, and recordings with many microphones."""

import numpy as np
import pytest
import soundfile

from hsmmasr.formats.audio.files import read_audio
from hsmmasr.formats.audio.in_memory import LiveAudioBuffer, as_audio
from tests.formats.audio.signals import RATE, stream_samples

SAMPLE_COUNT = 3 * RATE


def noise(seed):
    return np.random.default_rng(seed).uniform(-0.2, 0.2, SAMPLE_COUNT).astype(np.float32)


DIALOGUE = noise(0)
MUSIC = noise(1)
BASS = (0.5 * np.sin(2 * np.pi * 60 * np.arange(SAMPLE_COUNT) / RATE)).astype(np.float32)
SILENCE = np.zeros(SAMPLE_COUNT, np.float32)


@pytest.fixture(params=["file", "array", "stream"])
def to_mono(request, tmp_path):
    """A function from channels to mono samples, by each of the three ways that audio comes in."""

    def mix(*channels):
        samples = np.column_stack(channels)
        if request.param == "array":
            return as_audio(samples, RATE).samples
        if request.param == "stream":
            return stream_samples(samples, RATE, piece_length=777)

        path = tmp_path / "a.wav"
        soundfile.write(path, samples, RATE, "FLOAT")
        return read_audio(path).samples

    return mix


def test_ordinary_stereo_gives_exactly_the_mean(to_mono, caplog):
    # Channels are mixed in windows of 0.1 s. Without five samples, the last window is incomplete.
    left = DIALOGUE[:-5]
    right = MUSIC[:-5]

    mono = to_mono(left, right)

    np.testing.assert_array_equal(mono, (left + right) / 2)
    assert not caplog.text


def test_a_stretch_that_cancels_is_taken_from_the_first_channel(to_mono):
    right = DIALOGUE.copy()
    right[RATE : RATE + RATE // 2] *= -1

    np.testing.assert_array_equal(to_mono(DIALOGUE, right), DIALOGUE)


def test_the_second_channel_is_mixed_in_again_after_a_stretch_that_cancels(to_mono):
    left = np.concatenate([DIALOGUE, SILENCE])
    right = np.concatenate([-DIALOGUE, MUSIC])

    mono = to_mono(left, right)

    np.testing.assert_array_equal(mono, np.concatenate([DIALOGUE, MUSIC / 2]))


def test_stray_bits_in_silence_do_not_count_as_cancelling(to_mono):
    left = SILENCE.copy()
    left[::500] = 2**-15

    assert not to_mono(left, -left).any()


@pytest.mark.parametrize("rear_count", [2, 3, 4])
def test_surround_sound_gives_its_centre(rear_count, to_mono, caplog):
    rear_channels = [MUSIC] * rear_count

    mono = to_mono(MUSIC, MUSIC, DIALOGUE, BASS, *rear_channels)

    np.testing.assert_array_equal(mono, DIALOGUE)
    assert "only the centre, channel 2, is read; --channel" in caplog.text


@pytest.mark.parametrize(
    "channels",
    [
        pytest.param([noise(seed) for seed in range(6)], id="six microphones"),
        pytest.param([DIALOGUE, MUSIC] + [SILENCE] * 4, id="stereo in six channels"),
        pytest.param([noise(seed) for seed in range(4)], id="four microphones"),
    ],
)
def test_many_channels_that_are_not_surround_sound_are_mixed(channels, to_mono, caplog):
    mono = to_mono(*channels)

    np.testing.assert_allclose(mono, np.mean(channels, axis=0), atol=1e-7)
    assert f"has {len(channels)} channels, which are mixed; --channel" in caplog.text


def test_ogg_has_its_centre_second(tmp_path):
    path = tmp_path / "a.ogg"
    soundfile.write(path, np.column_stack([MUSIC, DIALOGUE, MUSIC, MUSIC, MUSIC, SILENCE]), RATE)

    mono = read_audio(path).samples

    # Vorbis is lossy, so the samples only resemble the original.
    assert np.corrcoef(mono, DIALOGUE)[0, 1] > 0.9


def test_a_segment_without_dialogue_is_read_from_the_centre_too(tmp_path):
    path = tmp_path / "a.flac"
    centre = np.concatenate([SILENCE[:RATE], DIALOGUE[RATE:]])
    soundfile.write(path, np.column_stack([MUSIC, MUSIC, centre, BASS, MUSIC, MUSIC]), RATE)

    first_second = read_audio(path, start=0, end=1)

    assert not first_second.samples.any()


def test_a_named_channel_of_surround_sound_is_read_without_a_warning(tmp_path, caplog):
    path = tmp_path / "a.wav"
    surround = np.column_stack([MUSIC, MUSIC, DIALOGUE, BASS, MUSIC, MUSIC])
    soundfile.write(path, surround, RATE, "FLOAT")

    front_left = read_audio(path, channel=0)

    np.testing.assert_array_equal(front_left.samples, MUSIC)
    assert not caplog.text


def test_a_stream_may_change_its_number_of_channels():
    stereo_piece = np.column_stack([DIALOGUE, DIALOGUE])[:2000]
    mono_piece = DIALOGUE[2000:]
    buffer = LiveAudioBuffer(RATE, block=RATE // 10)

    blocks = buffer.push(stereo_piece) + buffer.push(mono_piece)

    np.testing.assert_array_equal(np.concatenate(blocks), DIALOGUE)
