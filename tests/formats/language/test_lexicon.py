import pytest

from hsmmasr import HsmmasrError
from hsmmasr.formats.language.lexicon import read_lexicon
from hsmmasr.formats.language.word_list import read_word_list
from tests.formats.test_text_inputs import write

CLEAN = {
    "hot dog": {("h", "ɒ", "t", "d", "ɒ", "ɡ"): 1},
    "tea": {("tʰ", "iː"): 1},
    "chat": {("t͡ʃ", "æ", "t"): 1},
}
ROWS = [(word, " ".join(next(iter(phones)))) for word, phones in CLEAN.items()]


def table(form, head=""):
    return head + "".join(
        form.format(word, phones, phones.replace(" ", "")) + "\n" for word, phones in ROWS
    )


FORMS = {
    "tabs": table("{0}\t{1}"),
    "two spaces": table("{0}  {1}"),
    "aligner.dict": table("{0}\t1\t0.1\t1.2\t0.9\t{1}", "<eps>\t1.0\t0.0\t0.0\t0.0\tsil\n"),
    "commas.csv": table("{0},{1},,"),
    "titled.txt": table("{0};{1}", "Field notes\n"),
    "quoted.csv": table('"{0}","{1}"', "sep=,\n"),
    "header.txt": table("{1};x, y;{0}\n;;", "My words;;\nIPA;Note;Headword\n"),
    "cells.csv": "".join(f"{word},{phones.replace(' ', ',')}\n" for word, phones in ROWS),
    "slashes": table("{0}\t/ˈ{2}/"),
    "brackets": table("{0}\t[{1}]"),
    "bare": table("{0}\t{2}"),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_layout_is_the_same_lexicon(name, tmp_path):
    assert read_lexicon(write(tmp_path, {name: FORMS[name]})) == CLEAN


@pytest.mark.parametrize(
    ("text", "phones", "expected"),
    [
        (
            "GO [go] 0.5 g ow\nEND [] sil\n\\'EM m\n",
            (),
            {"GO": ["g ow"], "END": ["sil"], "'EM": ["m"]},
        ),
        ("time\t/taɪm/, /tʌɪm/\n", ("t", "aɪ", "m"), {"time": ["t aɪ m", "t ʌ ɪ m"]}),
        ("it 1 t\n", ("1", "t"), {"it": ["1 t"]}),
        ("it 1 t\n", ("t",), {"it": ["t"]}),
        ("oeuf 9 f\nfa f a\n", (), {"oeuf": ["9 f"], "fa": ["f a"]}),
        ("it\t1\t1 t\n", (), {"it": ["1 t"]}),
        (",COMMA K AA\n;SEMI S EH\n", (), {",COMMA": ["K AA"], ";SEMI": ["S EH"]}),
    ],
)
def test_styles(text, phones, expected, tmp_path):
    entries = read_lexicon(write(tmp_path, {"lexicon": text}), phones)
    assert {word: list(map(" ".join, variants)) for word, variants in entries.items()} == expected


def test_what_cannot_be_told_is_named(tmp_path, caplog):
    with pytest.raises(HsmmasrError, match="line 2: 'go' has more columns"):
        read_lexicon(write(tmp_path, {"lexicon": "no\tn ow\ngo\tg ow\tverb\n"}))
    read_lexicon(write(tmp_path, {"lexicon": "time taIm\nfish fIS\n"}))
    assert "one long phone" in caplog.text
    read_lexicon(write(tmp_path, {"lexicon": "new n uw\nnew york n uw y ao k\nyou y uw\n"}))
    assert "'york' in 'new'" in caplog.text


def test_the_phones_may_come_first(tmp_path):
    entries = read_lexicon(
        write(tmp_path, {"lexicon": "k a t\tcat\nb a t\tbat\nt a b\ttab\na\ta\n"})
    )
    assert list(entries) == ["cat", "bat", "tab", "a"]


def test_a_word_list_may_have_commas_or_be_json(tmp_path):
    assert read_word_list(write(tmp_path, {"words": "go, left;7,\n1,000"})) == [
        "go",
        "left",
        "7",
        "1,000",
    ]
    assert read_word_list(write(tmp_path, {"words": '[\n "go left",\n "go"]'})) == ["go", "left"]
    with pytest.raises(HsmmasrError, match="not a list of phrases"):
        read_word_list(write(tmp_path, {"words": '{"go": 1}'}))
