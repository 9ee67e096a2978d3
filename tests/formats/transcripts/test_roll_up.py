"""Captions that repeat the lines still on screen."""

import pytest

from hsmmasr.formats.corpora.recording import read_transcript
from hsmmasr.formats.transcripts.roll_up import repeated_line_counts
from hsmmasr.formats.transcripts.subtitles import (
    Cue,
    format_subtitles,
    parse_cues,
    retime_subtitles,
)
from tests.formats.test_text_inputs import write

SCROLLING = [
    Cue(" \ngood<00:00:00.500><c> morning</c>", 0, 1),
    Cue("good morning\n ", 1, 1.01),
    Cue("good morning\ngood<00:00:01.500><c> morning</c>", 1.01, 2),
    Cue("good morning\n ", 2, 2.01),
    Cue("good morning\nall", 2.01, 3),
]


def words_of(cues, tmp_path, suffix="vtt"):
    path = write(tmp_path, {f"talk.{suffix}": format_subtitles(cues, suffix == "vtt")})
    return " ".join(read_transcript(path))


def cues_of(*texts):
    return [Cue(text, second, second + 1) for second, text in enumerate(texts)]


@pytest.mark.parametrize("suffix", ["vtt", "srt"])
def test_each_line_is_read_as_often_as_it_was_said(suffix, tmp_path):
    assert words_of(SCROLLING, tmp_path, suffix) == "good morning good morning all"


def test_three_lines_may_roll_without_scrolling_cues(tmp_path):
    cues = cues_of("one", "one\ntwo", "one\ntwo\nthree", "two\nthree\nfour")
    assert words_of(cues, tmp_path) == "one two three four"


@pytest.mark.parametrize("texts", [("go", "go", "go"), ("ready\nyes", "yes\ngood", "then\nstart")])
def test_ordinary_subtitles_keep_their_repeats(texts, tmp_path):
    assert words_of(cues_of(*texts), tmp_path).split() == " ".join(texts).split()


def test_a_scrolling_cue_moves_with_the_cue_that_it_repeats(tmp_path):
    moved = retime_subtitles(tmp_path, format_subtitles(SCROLLING, True), {0: (0.2, 0.7)}, True)
    assert parse_cues(tmp_path, moved)[1].start == 0.7


def test_a_line_that_was_corrected_in_only_one_copy_is_read_once():
    cues = [["turn of"], ["turn off"], ["turn of", "the lamp"], ["the lamp"]]

    assert repeated_line_counts(cues, [1, 0.01, 1, 0.01]) == [0, 1, 1, 1]
