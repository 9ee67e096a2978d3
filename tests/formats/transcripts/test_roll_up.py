"""Roll-up captions, in which each cue repeats the lines that are still on the screen."""

import pytest

from hsmmasr.formats.corpora.recording import read_transcript
from hsmmasr.formats.transcripts.roll_up import repeated_line_counts
from hsmmasr.formats.transcripts.subtitles import (
    Cue,
    format_subtitles,
    parse_cues,
    retime_subtitles,
)
from tests.support.input_files import write_files

# The speaker says "good morning" twice, and then "all". The cues of 10 ms only scroll a line up.
ROLL_UP_CUES = [
    Cue(" \ngood<00:00:00.500><c> morning</c>", 0, 1),
    Cue("good morning\n ", 1, 1.01),
    Cue("good morning\ngood<00:00:01.500><c> morning</c>", 1.01, 2),
    Cue("good morning\n ", 2, 2.01),
    Cue("good morning\nall", 2.01, 3),
]


def words_of(cues, folder, suffix="vtt"):
    """Return the words that are read from a file of these cues."""
    subtitles = format_subtitles(cues, webvtt=suffix == "vtt")
    path = write_files(folder, {f"talk.{suffix}": subtitles})
    return list(read_transcript(path))


def one_second_cues(texts):
    return [Cue(text, second, second + 1) for second, text in enumerate(texts)]


@pytest.mark.parametrize("suffix", ["vtt", "srt"])
def test_each_line_is_read_as_often_as_it_was_spoken(suffix, tmp_path):
    words = words_of(ROLL_UP_CUES, tmp_path, suffix)

    assert words == ["good", "morning", "good", "morning", "all"]


def test_three_lines_may_roll_without_scrolling_cues(tmp_path):
    cues = one_second_cues(["one", "one\ntwo", "one\ntwo\nthree", "two\nthree\nfour"])

    assert words_of(cues, tmp_path) == ["one", "two", "three", "four"]


@pytest.mark.parametrize("texts", [["go", "go", "go"], ["ready\nyes", "yes\ngood", "then\nstart"]])
def test_ordinary_subtitles_keep_their_repeats(texts, tmp_path):
    every_word = " ".join(texts).split()

    assert words_of(one_second_cues(texts), tmp_path) == every_word


def test_a_scrolling_cue_moves_with_the_cue_that_it_repeats(tmp_path):
    path = tmp_path / "talk.vtt"
    subtitles = format_subtitles(ROLL_UP_CUES, webvtt=True)

    retimed = retime_subtitles(path, subtitles, spans={0: (0.2, 0.7)}, webvtt=True)

    scrolling_cue = parse_cues(path, retimed)[1]
    assert scrolling_cue.start == 0.7


def test_a_line_that_was_corrected_in_only_one_copy_is_read_once():
    lines_by_cue = [["turn of"], ["turn off"], ["turn of", "the lamp"], ["the lamp"]]

    counts = repeated_line_counts(lines_by_cue, durations=[1, 0.01, 1, 0.01])

    assert counts == [0, 1, 1, 1]
