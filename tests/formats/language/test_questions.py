"""Reading the decision trees' questions from the files of HTK and HTS."""

import pytest

import hsmmasr
from hsmmasr import HsmmasrError
from hsmmasr.formats.language.questions import read_questions
from tests.support.input_files import write_files

HTK_QUESTIONS = """\
TR 0
QS "L_Nasal" { m-*,n-* }
QS R_Pause {"*+sil"}
"""

HTS_QUESTIONS_ON_NEIGHBOURS = """\
QS "L-Stop" {*^p-*,
  *^t-*}
QS "R-Stop"\t{*+k=*}
"""

# These ask about something other than the left or the right phone.
OTHER_HTS_QUESTIONS = r"""QS "LL-Stop" {p^*,t^*}
QS "C-Stop" {*-p+*}
QS "RR-Stop" {*=p@*}
QS "Seg==1" {*@1_*}
CQS "n" {@(\d+)_}
"""

QUICK_TRAINING_CONFIG = """\
[tree]
questions = "q.hed"
[training]
tune = false
[mixture]
components = 1
"""


def test_htk_questions_give_a_side_and_a_set_of_phones(tmp_path):
    path = write_files(tmp_path, {"q.hed": HTK_QUESTIONS})

    assert read_questions(path) == [("left", {"m", "n"}), ("right", {"sil"})]


def test_training_asks_the_questions_of_the_file_that_its_config_names(small_corpus, tmp_path):
    write_files(tmp_path, {"q.hed": HTK_QUESTIONS, "c.toml": QUICK_TRAINING_CONFIG})

    model = hsmmasr.train(small_corpus, config=tmp_path / "c.toml")

    tree = model.acoustic.streams[0].tree
    phones_per_question = tree.members.sum(axis=1)
    assert set(phones_per_question) == {1, 2}


def test_hts_questions_on_the_neighbours_are_used_and_the_others_counted(tmp_path, caplog):
    path = write_files(tmp_path, {"q.hed": HTS_QUESTIONS_ON_NEIGHBOURS + OTHER_HTS_QUESTIONS})

    questions = read_questions(path, announce=True)

    assert questions == [("left", {"p", "t"}), ("right", {"k"})]
    assert "passing over 5 others" in caplog.text


def test_a_file_without_a_question_on_the_neighbours_is_refused(tmp_path):
    path = write_files(tmp_path, {"q.hed": OTHER_HTS_QUESTIONS})

    with pytest.raises(HsmmasrError, match="left or the right phone"):
        read_questions(path)
