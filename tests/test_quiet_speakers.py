"""In live audio, a much quieter voice is speech, and a faint noise is not."""

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.features.endpoints import Endpointer, is_voiced
from tests.test_compatibility import FIXTURES

SPEECH, RATE = soundfile.read(FIXTURES / "prompt.flac", dtype="float32")
TEXT = "press star to cancel"
ROOM_NOISE = 1e-5


def silence(seconds):
    return np.zeros(round(seconds * RATE))


def in_a_room(*pieces):
    samples = np.concatenate(pieces)
    return samples + np.random.default_rng(0).normal(0, ROOM_NOISE, len(samples))


@pytest.fixture(scope="module")
def recognizer():
    return hsmmasr.Recognizer(FIXTURES / "version2.model", FIXTURES / "version2.graph")


@pytest.mark.parametrize("decibels", [30, 40])
@pytest.mark.parametrize("pause", [0.2, 1.0])
def test_a_quiet_reply_is_recognized_once(decibels, pause, recognizer):
    talk = in_a_room(SPEECH, silence(pause), SPEECH * 10 ** (-decibels / 20), silence(1), SPEECH)
    stream = recognizer.stream(RATE)

    results = stream.accept(talk) + stream.finish()

    assert [each.text for each in results] == [TEXT] * 3


@pytest.mark.parametrize("seconds", [0.01, 0.5], ids=["click", "breath"])
def test_a_faint_noise_after_speech_starts_no_utterance(seconds):
    noise = np.random.default_rng(1).normal(0, SPEECH.std() / 100, round(seconds * RATE))
    talk = in_a_room(SPEECH, silence(1), noise, silence(1))
    endpointer = Endpointer(RATE, 0.6)

    cuts = [
        endpointer.push(talk[start : start + endpointer.block])
        for start in range(0, len(talk), endpointer.block)
    ]

    assert sum(map(bool, [*cuts, endpointer.flush()])) == 1


@pytest.mark.parametrize("rate", [8000, 44100])
@pytest.mark.parametrize("hertz", [80, 200, 350])
def test_a_periodic_sound_is_voiced(hertz, rate):
    sawtooth = np.arange(rate // 10) * hertz / rate % 1

    assert is_voiced(sawtooth, rate)


def test_silence_is_not_voiced():
    assert not is_voiced(silence(0.1), RATE)
