"""Reading lists of words."""

import pytest

from hsmmasr import HsmmasrError
from hsmmasr.formats.language.word_list import read_word_list
from tests.support.input_files import write_files


def test_commas_and_semicolons_separate_words_but_not_thousands(tmp_path):
    path = write_files(tmp_path, {"words": "go, left;7,\n1,000"})

    assert read_word_list(path) == ["go", "left", "7", "1,000"]


def test_a_json_list_of_phrases_gives_each_word_once(tmp_path):
    path = write_files(tmp_path, {"words": '[\n "go left",\n "go"]'})

    assert read_word_list(path) == ["go", "left"]


def test_json_that_is_not_a_list_is_refused(tmp_path):
    path = write_files(tmp_path, {"words": '{"go": 1}'})

    with pytest.raises(HsmmasrError, match="not a list of phrases"):
        read_word_list(path)
