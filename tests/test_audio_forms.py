"""Recognition and alignment take audio in every form that `formats.audio.in_memory` reads."""

import io

import numpy as np
import pytest
import soundfile

import hsmmasr
from tests.test_compatibility import FIXTURES

MODEL = FIXTURES / "version2.model"
PROMPT = FIXTURES / "prompt.flac"
TEXT = "press star to cancel"
SPEECH, RATE = soundfile.read(PROMPT, dtype="int16")

FORMS = {
    "int64": lambda: SPEECH.astype(np.int64),
    "list": SPEECH.tolist,
    "bytes": SPEECH.tobytes,
    "open file": lambda: io.BytesIO(PROMPT.read_bytes()),
}


@pytest.mark.parametrize("form", FORMS)
def test_recognition(form):
    recognizer = hsmmasr.Recognizer(MODEL, FIXTURES / "version2.graph")

    assert recognizer.recognize(FORMS[form](), RATE).text == TEXT


@pytest.mark.parametrize("form", FORMS)
def test_alignment(form):
    aligner = hsmmasr.Aligner(MODEL)

    assert aligner.align(FORMS[form](), TEXT, RATE).words == aligner.align(PROMPT, TEXT).words
