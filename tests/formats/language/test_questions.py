import pytest

from hsmmasr import HsmmasrError
from hsmmasr.formats.language.questions import read_questions
from tests.formats.test_text_inputs import write

OTHERS = 'QS "LL-Stop" {p^*,t^*}\nQS "C-Stop" {*-p+*}\nQS "RR-Stop" {*=p@*}\nQS "Seg==1" {*@1_*}\nCQS "n" {@(\\d+)_}\n'


def test_hts_questions_on_the_neighbours_are_used_and_the_others_counted(tmp_path, caplog):
    path = write(
        tmp_path, {"q.hed": 'QS "L-Stop" {*^p-*,\n  *^t-*}\nQS "R-Stop"\t{*+k=*}\n' + OTHERS}
    )
    assert read_questions(path, announce=True) == [("left", {"p", "t"}), ("right", {"k"})]
    assert "passing over 5 others" in caplog.text
    with pytest.raises(HsmmasrError, match="left or the right phone"):
        read_questions(write(tmp_path, {"q.hed": OTHERS}))
