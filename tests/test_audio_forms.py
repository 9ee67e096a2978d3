"""Recognition and alignment take audio that is in memory.

Each form's conversion to samples is tested in `formats/audio/test_in_memory.py`. Here a few forms
go the whole way through the public classes.
"""

import io

import numpy as np
import pytest
import soundfile

import hsmmasr
from tests.support.fixture_files import FIXTURES

MODEL = FIXTURES / "version2.model"
GRAPH = FIXTURES / "version2.graph"
PROMPT = FIXTURES / "prompt.flac"
TRANSCRIPT = "press star to cancel"


@pytest.fixture(params=["int64", "list", "bytes", "open file"])
def audio_and_rate(request):
    """The prompt in one form, made anew for each test because an open file is read only once."""
    samples, rate = soundfile.read(PROMPT, dtype="int16")
    forms = {
        "int64": samples.astype(np.int64),
        "list": samples.tolist(),
        "bytes": samples.tobytes(),
        "open file": io.BytesIO(PROMPT.read_bytes()),
    }
    return forms[request.param], rate


def test_every_form_is_recognized(audio_and_rate):
    audio, rate = audio_and_rate
    recognizer = hsmmasr.Recognizer(MODEL, GRAPH)

    assert recognizer.recognize(audio, rate).text == TRANSCRIPT


def test_every_form_is_aligned_as_the_file_is(audio_and_rate):
    audio, rate = audio_and_rate
    aligner = hsmmasr.Aligner(MODEL)

    from_memory = aligner.align(audio, TRANSCRIPT, rate)
    from_file = aligner.align(PROMPT, TRANSCRIPT)

    assert from_memory.words == from_file.words
