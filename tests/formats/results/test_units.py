"""Scoring where the two sides cut a recording differently."""

import json
import re
import shutil
import subprocess

import pytest

import hsmmasr
from tests.formats.test_text_inputs import write
from tests.formats.transcripts.samples import NAMED, textgrid

STM = (
    "call A ann 0 2 <o> one two\ncall A ann 3 5 three (uh) four\ncall A x 5 6 IGNORE_TIME_SEGMENT_IN_SCORING\n"
    "call B bob 0 5 { five / fife } six\n"
)
WORDS = [
    "A 0.5 one",
    "A 2.2 two",
    "A 3.2 three",
    "A 4 four",
    "A 5.2 noise",
    "B 0.6 fife",
    "B 1 sex",
]
CTM = "".join("call {} {} 0.4 {}\n".format(*each.split()) for each in WORDS)
HEARD = [
    ("café", 0.6),
    ("au", 1.2),
    ("no", 2.0),
    ("lait", 2.05),
    ("thanks", 3),
    ("very", 61),
    ("swell", 62),
]


def counts(found):
    return found.correct, found.substituted, found.deleted, found.inserted


def test_words_go_to_the_segments_of_their_channel(tmp_path):
    assert counts(
        hsmmasr.score(write(tmp_path, {"r.stm": STM}), write(tmp_path, {"h.ctm": CTM}))
    ) == (5, 1, 1, 1)


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs Debian's sctk")
def test_sclite_agrees(tmp_path):
    found = hsmmasr.score(write(tmp_path, {"r.stm": STM}), write(tmp_path, {"h.ctm": CTM}))
    command = [
        "sctk",
        "sclite",
        "-D",
        "-r",
        "r.stm",
        "stm",
        "-h",
        "h.ctm",
        "ctm",
        "-o",
        "rsum",
        "stdout",
    ]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert tuple(map(int, re.findall(r"\d+", re.search("Sum .*", report)[0])[2:6])) == counts(found)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("h.ctm", "".join(f"talk 1 {time} 0.1 {word}\n" for word, time in HEARD)),
        (
            "h.json",
            json.dumps(
                {
                    "id": "talk",
                    "text": " ".join(word for word, _ in HEARD),
                    "words": [
                        {"text": word, "start": time, "end": time + 0.1} for word, time in HEARD
                    ],
                }
            ),
        ),
        ("h.txt", "talk café au lait no thanks very swell\n"),
        (
            "h.TextGrid",
            textgrid({"utterances": [("café au lait no thanks", 0, 4), ("very swell", 60, 63)]}),
        ),
    ],
    ids=["ctm", "json", "text", "draft"],
)
def test_a_whole_recording_is_scored_against_its_turns(name, text, tmp_path):
    reference = write(tmp_path, {"talk.eaf": NAMED["talk.eaf"]})
    assert counts(hsmmasr.score(reference, write(tmp_path, {name: text}))) == (6, 1, 0, 0)
