"""Praat's TextGrids in their short form, which has the values without their names."""

import pytest

from hsmmasr import HsmmasrError, Segment
from hsmmasr.formats.transcripts.textgrid import format_textgrid, read_textgrid
from tests.support.input_files import write_files

SHORT_FORM = (
    'File type = "ooTextFile"\nObject class = "TextGrid"\n\n'
    "-0\n2\n<exists>\n2\n"  # From 0 s to 2 s, with two tiers.
    '"TextTier"\n"beats"\n0\n2\n1\n'  # A tier of one point, which is skipped.
    '0.5\n"x"\n'
    '"IntervalTier"\n"words"\n0\n2\n2\n'  # A tier of two intervals.
    '-0\n1e-05\n""\n'
    '1e-05\n2\n"say ""hi"" [1]\nto 3"\n'
)
TIERS = {"words": [Segment("", 0, 1e-5), Segment('say "hi" [1]\nto 3', 1e-5, 2)]}


def test_the_short_form_is_read(tmp_path):
    path = write_files(tmp_path, {"grid": SHORT_FORM.encode("utf-16")})

    assert read_textgrid(path) == TIERS


def test_quotes_line_breaks_and_tiny_times_survive_writing(tmp_path):
    path = write_files(tmp_path, {"grid": format_textgrid(TIERS, 2)})

    assert read_textgrid(path) == TIERS


def test_a_cut_off_textgrid_is_refused(tmp_path):
    path = write_files(tmp_path, {"grid": SHORT_FORM[:-30]})

    with pytest.raises(HsmmasrError, match="cut off"):
        read_textgrid(path)
