"""Keywords as users write them, and as other recognizers list them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hsmmasr import Index, Utterance
from hsmmasr.formats.language.word_list import read_phrases
from hsmmasr.lexicon.lexicon import Lexicon
from hsmmasr.search.keywords.entries import POSTING, SLOT, IndexEntries


def index_of(*words):
    """Return an index of one English recording in which each word takes a second."""
    lexicon = Lexicon.from_entries({word: {("a",): 1.0} for word in words}, ())
    phone_count = len(lexicon.phones)

    postings = np.zeros(len(words), POSTING)
    postings["word"] = np.arange(len(words))
    postings["start"] = np.arange(len(words))
    postings["end"] = postings["start"] + 1
    postings["confidence"] = 1

    return Index(
        utterances=[Utterance("u1", Path("u1.wav"))],
        entries=IndexEntries(words, postings, np.zeros(0, SLOT)),
        lexicon=replace(lexicon, language="en"),
        vocabulary=words,
        distances=np.zeros((phone_count, phone_count), np.float32),
    )


def keyword_file(folder, text):
    """Write a file of keywords, and return its path."""
    path = folder / "keywords.txt"
    path.write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("recognized", "keyword"),
    [
        (("mr", "lee"), "mister lee"),
        (("mister", "lee"), "Mr. Lee"),
        (("DR.", "LEE"), "doctor lee"),
        (("elm", "street"), "elm st"),
        (("བོད་", "སྐད་"), "བོད་སྐད"),
        (("open", "up"), "open up /1e-15/"),
    ],
)
def test_a_keyword_is_found_in_another_spelling(recognized, keyword):
    hits = index_of(*recognized).search(keyword)

    assert [(hit.start, hit.end) for hit in hits] == [(0, 2)]


def test_two_readings_of_one_abbreviation_stay_apart():
    """Both words are written "st"."""
    hits = index_of("saint", "street").search("street")

    assert [hit.start for hit in hits] == [1]


@pytest.mark.parametrize(
    "text",
    [
        "lamp /1e-10/\nopen up /1E+5/\n",
        "lamp/0.5/\nopen up\n",
        "lamp\t0.5\nopen up\t2\n",
        "lamp 1e-10\nopen up,1e-40\n",
        "lamp,0.5\nopen up;0,25\n",
        "lamp, 0.5\nopen up /1,0e-20/\n",
        "lamp:2\nopen up :1.5 #0.25\n",
        "KW7-001 lamp\nKW7-002\topen up\n",
        (
            '<kwlist>\n<kw kwid="1"><kwtext>lamp</kwtext></kw>'
            '<kw kwid="2"><kwtext>open up</kwtext></kw></kwlist>'
        ),
    ],
)
def test_only_the_words_of_a_keyword_file_are_read(text, tmp_path):
    assert read_phrases(keyword_file(tmp_path, text)) == ["lamp", "open up"]


def test_unused_thresholds_are_reported(tmp_path, caplog):
    read_phrases(keyword_file(tmp_path, "lamp /1e-10/"))

    assert "keywords.txt: the thresholds or weights after its words are not used" in caplog.text


def test_spoken_numerals_are_not_taken_for_thresholds(tmp_path):
    phrases = ["route 66", "version 2.0", "at 10:30", "24/7", "5/2/1965"]
    path = keyword_file(tmp_path, "\n".join(phrases))

    assert read_phrases(path) == phrases
