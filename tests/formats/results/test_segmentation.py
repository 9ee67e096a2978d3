"""Scoring where the reference and the hypotheses cut a recording differently."""

import json
import re
import shutil
import subprocess
from typing import NamedTuple

import pytest

import hsmmasr
from tests.formats.transcripts.samples import WITH_SPEAKERS, textgrid
from tests.support.input_files import write_files


class WordCounts(NamedTuple):
    """The counts of a scoring, in the order of sclite's columns."""

    correct: int
    substituted: int
    deleted: int
    inserted: int


def count_words(reference, hypotheses):
    score = hsmmasr.score(reference, hypotheses)
    return WordCounts(
        correct=score.correct,
        substituted=score.substituted,
        deleted=score.deleted,
        inserted=score.inserted,
    )


CALL_REFERENCE = """\
call A ann 0 2 <o> one two
call A ann 3 5 three (uh) four
call A x 5 6 IGNORE_TIME_SEGMENT_IN_SCORING
call B bob 0 5 { five / fife } six
"""

# "two" comes after the end of its segment, so it is deleted there and inserted in the next one.
# "noise" falls into the segment that is ignored, and the optional "(uh)" counts as correct.
CALL_HYPOTHESES = """\
call A 0.5 0.4 one
call A 2.2 0.4 two
call A 3.2 0.4 three
call A 4 0.4 four
call A 5.2 0.4 noise
call B 0.6 0.4 fife
call B 1 0.4 sex
"""


@pytest.fixture
def call_counts(tmp_path):
    """Our counts for the call, whose files are left in `tmp_path`."""
    reference = write_files(tmp_path, {"r.stm": CALL_REFERENCE})
    hypotheses = write_files(tmp_path, {"h.ctm": CALL_HYPOTHESES})
    return count_words(reference, hypotheses)


def test_words_go_to_the_segments_of_their_channel(call_counts):
    assert call_counts == WordCounts(correct=5, substituted=1, deleted=1, inserted=1)


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs Debian's sctk")
def test_sclite_gives_the_same_counts(call_counts, tmp_path):
    command = ["sctk", "sclite", "-D", "-r", "r.stm", "stm", "-h", "h.ctm", "ctm"]
    command += ["-o", "rsum", "stdout"]

    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout

    # The row of sums starts with the numbers of sentences and of words.
    sum_row = re.search("Sum .*", report)[0]
    numbers = [int(number) for number in re.findall(r"\d+", sum_row)]
    assert call_counts == tuple(numbers[2:6])


# A hypothesis for the sample conversation, as words with their start times. Bob's "no" overlaps
# Ann's "lait", and "swell" should be "well".
TIMED_WORDS = [
    ("café", 0.6),
    ("au", 1.2),
    ("no", 2.0),
    ("lait", 2.05),
    ("thanks", 3),
    ("very", 61),
    ("swell", 62),
]
JSON_RESULT = {
    "id": "talk",
    "text": " ".join(word for word, _ in TIMED_WORDS),
    "words": [{"text": word, "start": start, "end": start + 0.1} for word, start in TIMED_WORDS],
}
HYPOTHESIS_FILES = {
    "h.ctm": "".join(f"talk 1 {start} 0.1 {word}\n" for word, start in TIMED_WORDS),
    "h.json": json.dumps(JSON_RESULT),
    "h.txt": "talk café au lait no thanks very swell\n",
    "h.TextGrid": textgrid(
        {"utterances": [("café au lait no thanks", 0, 4), ("very swell", 60, 63)]}
    ),
}


@pytest.mark.parametrize("name", HYPOTHESIS_FILES)
def test_a_whole_recording_is_scored_against_its_turns(name, tmp_path):
    reference = write_files(tmp_path, {"talk.eaf": WITH_SPEAKERS["talk.eaf"]})
    hypotheses = write_files(tmp_path, {name: HYPOTHESIS_FILES[name]})

    counts = count_words(reference, hypotheses)

    assert counts == WordCounts(correct=6, substituted=1, deleted=0, inserted=0)
