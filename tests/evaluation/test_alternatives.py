import numpy as np
import pytest

import hsmmasr
from hsmmasr import ErrorCounts
from tests.evaluation.test_scoring import garbled, needs_sclite, sclite


@pytest.mark.parametrize(
    ("said", "heard", "options", "counts"),
    [
        ("{ going to / gonna } rain", "gonna rain", {}, (2, 0, 0, 0)),
        ("it {is/{ was / had been }} { so / @ } cold", "it had been cold", {}, (4, 0, 0, 0)),
        ("it (er) rains", "it rains", {}, (3, 0, 0, 0)),
        ("it (er) rains", "it often rains", {}, (2, 1, 0, 0)),
        ("it rains", "it (er) rains", {}, (3, 0, 0, 0)),
        ("HOST: it rains [thunder] (laughs)", "it rains", {}, (2, 0, 0, 0)),
        ("in 1984 & later", "in nineteen eighty four and later", {"language": "en"}, (6, 0, 0, 0)),
        ("in 1984", "in 1984", {"language": "en"}, (2, 0, 0, 0)),
        ("Buße am Fuß", "busse am fuß", {}, (2, 1, 0, 0)),
        ("Straße λόγος", "STRASSE λόγοσ", {}, (2, 0, 0, 0)),
        ("Irmak ılık İnek", "ırmak ılık inek", {}, (3, 0, 0, 0)),
    ],
)
def test_references_as_they_are_written(said, heard, options, counts):
    assert hsmmasr.score({"u": said}, {"u": heard}, **options) == ErrorCounts(*counts)


def test_an_open_brace_is_named(tmp_path):
    (tmp_path / "ref.trn").write_text("{ yes / no (u)\n")
    with pytest.raises(hsmmasr.HsmmasrError, match=r"ref\.trn: in 'u', a brace is never closed"):
        hsmmasr.score(tmp_path / "ref.trn", {"u": "yes"})


@needs_sclite
def test_counts_equal_sclite(tmp_path):
    random = np.random.default_rng(1)
    forms = ["{0}", "({0})", "{0} (uh)", "{{ {0} / x y }}", "{{ @ / {0} }}", "{0} {{ um / @ }}"]
    pairs = [
        ([random.choice(forms, p=[0.75, *[0.05] * 5]).format(word) for word in said], heard)
        for said, heard in garbled(200, 0.05)
    ]
    theirs = sum(sclite(pairs, tmp_path, "-D"), ErrorCounts())
    assert hsmmasr.score(tmp_path / "ref.trn", tmp_path / "hyp.trn") == theirs
