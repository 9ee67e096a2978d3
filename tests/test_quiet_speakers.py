"""In live audio, a much quieter voice is speech, and a faint noise is not."""

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.features.endpoints import Endpointer, is_voiced
from tests.support.fixture_files import FIXTURES

SPEECH, RATE = soundfile.read(FIXTURES / "prompt.flac", dtype="float32")
TEXT = "press star to cancel"
# The standard deviation of the background, which keeps pauses from being digital silence.
ROOM_NOISE = 1e-5


def silence(seconds):
    return np.zeros(round(seconds * RATE))


def in_a_room(*pieces):
    """Join pieces of audio, and add the room's noise."""
    samples = np.concatenate(pieces)
    return samples + np.random.default_rng(0).normal(0, ROOM_NOISE, len(samples))


def count_utterances(samples):
    """Return how many utterances the endpointer cuts the samples into."""
    endpointer = Endpointer(RATE, pause_seconds=0.6)

    # Each call returns the blocks of an utterance that has just ended, or none.
    endings = []
    for start in range(0, len(samples), endpointer.block):
        endings.append(endpointer.push(samples[start : start + endpointer.block]))
    endings.append(endpointer.flush())

    return len([blocks for blocks in endings if blocks])


@pytest.fixture(scope="module")
def recognizer():
    return hsmmasr.Recognizer(FIXTURES / "version2.model", FIXTURES / "version2.graph")


@pytest.mark.parametrize("decibels", [30, 40])
@pytest.mark.parametrize("pause_seconds", [0.2, 1.0])
def test_a_quiet_reply_is_recognized_once(decibels, pause_seconds, recognizer):
    quiet_reply = SPEECH * 10 ** (-decibels / 20)
    samples = in_a_room(SPEECH, silence(pause_seconds), quiet_reply, silence(1), SPEECH)
    stream = recognizer.stream(RATE)

    results = stream.accept(samples) + stream.finish()

    assert [result.text for result in results] == [TEXT] * 3


@pytest.mark.parametrize("seconds", [0.01, 0.5], ids=["click", "breath"])
def test_a_faint_noise_after_speech_starts_no_utterance(seconds):
    noise = np.random.default_rng(1).normal(0, SPEECH.std() / 100, round(seconds * RATE))
    samples = in_a_room(SPEECH, silence(1), noise, silence(1))

    assert count_utterances(samples) == 1


@pytest.mark.parametrize("rate", [8000, 44100])
@pytest.mark.parametrize("hertz", [80, 200, 350])
def test_a_periodic_sound_is_voiced(hertz, rate):
    sawtooth = np.arange(rate // 10) * hertz / rate % 1

    assert is_voiced(sawtooth, rate)


def test_silence_is_not_voiced():
    assert not is_voiced(silence(0.1), RATE)
