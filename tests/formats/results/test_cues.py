"""Cutting aligned words into subtitles."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsmmasr import Segment
from hsmmasr.formats.results.cues import split_into_subtitles, with_time_to_read


def spoken(text, start=0.0, width=42, speaker=None):
    """Return the subtitles that `text` is cut into, if each word takes 0.3 s."""
    words = [
        Segment(word, start + 0.3 * index, start + 0.3 * (index + 1))
        for index, word in enumerate(text.split())
    ]
    return list(split_into_subtitles(text, words, width, speaker))


def lines_of(subtitles, width=42):
    return [subtitle.lines(width) for subtitle in subtitles]


def test_a_sentence_that_is_just_too_long_is_set_in_two_even_lines():
    subtitles = spoken("we walked along the river until it grew dark")

    assert lines_of(subtitles) == [["we walked along the", "river until it grew dark"]]


def test_a_sentence_that_fits_stays_whole():
    subtitles = spoken("We walked along the river until dark. Then we slept.")

    assert lines_of(subtitles) == [["We walked along the river until dark."], ["Then we slept."]]


def test_three_lines_of_words_make_two_like_subtitles():
    subtitles = spoken("one two six ten " * 3, width=16)

    assert [len(subtitle.words) for subtitle in subtitles] == [6, 6]


@given(st.lists(st.integers(1, 12), min_size=1, max_size=40), st.integers(12, 60))
def test_subtitles_hold_the_whole_text_in_two_lines_of_the_width(word_lengths, width):
    text = " ".join("x" * length for length in word_lengths)

    subtitles = lines_of(with_time_to_read(spoken(text, width=width), width, 100), width)

    lines = [line for subtitle in subtitles for line in subtitle]
    assert " ".join(lines) == text
    assert max(map(len, lines)) <= width
    assert max(map(len, subtitles)) <= 2


def test_a_last_word_after_a_pause_joins_its_sentence():
    subtitles = [*spoken("she began to sing a"), *spoken("song", 2.1)]

    assert lines_of(with_time_to_read(subtitles, 42, 10)) == [["she began to sing a song"]]


@pytest.mark.parametrize(
    ("next_start", "recording_seconds", "end"), [(5, 9, 1.0), (0.7, 9, 0.7), (None, 0.5, 0.5)]
)
def test_a_brief_reply_stays_for_a_second_where_there_is_room(next_start, recording_seconds, end):
    subtitles = spoken("Yes.", speaker="Ann")
    if next_start:
        subtitles += spoken("I thought so.", next_start, speaker="Bo")

    first = with_time_to_read(subtitles, 42, recording_seconds)[0]

    assert first.lines(42) == ["Yes."]
    assert first.end == end
