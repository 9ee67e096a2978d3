"""Cutting aligned words into subtitles."""

from hsmmasr import Segment
from hsmmasr.formats.results.cues import split_into_cues


def cue_texts(text):
    """Return the texts of the cues that `text` is cut into, if each word takes one second."""
    words = [Segment(word, second, second + 1) for second, word in enumerate(text.split())]
    return [cue.text for cue in split_into_cues(text, words)]


def test_a_sentence_that_is_just_too_long_is_split_evenly():
    texts = cue_texts("we walked along the river until it grew dark")

    assert texts == ["we walked along the", "river until it grew dark"]


def test_a_sentence_that_fits_stays_whole():
    texts = cue_texts("We walked along the river until dark. Then we slept.")

    assert texts == ["We walked along the river until dark.", "Then we slept."]
