"""Tiers of codes are not speakers."""

import pytest

from hsmmasr.formats.corpora.recording import read_transcript
from tests.formats.test_text_inputs import write
from tests.formats.transcripts.samples import textgrid

SENTENCE = ("a", "black", "cat", "sat", "down", "here")
WORDS = [(word, 1 + number / 2, 1.5 + number / 2) for number, word in enumerate(SENTENCE)]
UTTERANCES = [(" ".join(SENTENCE), 1, 4)]


def words_of(tiers, tmp_path):
    return read_transcript(write(tmp_path, {"talk.TextGrid": textgrid(tiers)}))


@pytest.mark.parametrize("name", ["words", "Ann"])
@pytest.mark.parametrize(
    "codes",
    [
        [("æ", 1.6, 1.7), ("aː", 2.1, 2.3)],
        [("AE1", 1.6, 1.7), ("AW1", 3.1, 3.3)],
        [("creaky voice", 1.6, 2.4)],
        [("cat", 2, 2.5)],
        [("NP", start, end) for _, start, end in WORDS],
    ],
    ids=["letters", "arpabet", "phrase", "target", "tags"],
)
def test_words_are_read_beside_codes(name, codes, tmp_path):
    assert words_of({"extra": codes, name: WORDS}, tmp_path) == SENTENCE


def test_utterances_are_read_beside_codes(tmp_path):
    assert (
        words_of({"Ann": UTTERANCES, "extra": [("æ", 1.6, 1.7), ("H*", 2.1, 2.3)]}, tmp_path)
        == SENTENCE
    )


@pytest.mark.parametrize("reply", ["mhm", "OK", "嗯"])
def test_a_listener_who_replies_in_between_is_a_speaker(reply, tmp_path):
    tiers = {"Ann": UTTERANCES, "Ann - words": WORDS, "Bob": [(reply, 2.1, 2.4)]}
    assert words_of(tiers, tmp_path) == (*SENTENCE, reply)


def test_letters_that_are_read_aloud_are_speech(tmp_path):
    assert words_of({"Ann": [("B", 1, 1.5), ("C", 3, 3.5)]}, tmp_path) == ("B", "C")
