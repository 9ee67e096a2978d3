"""Reading pronunciation lexicons in the layouts that tools and spreadsheets give them."""

import pytest

from hsmmasr import HsmmasrError
from hsmmasr.formats.language.lexicon import read_lexicon
from tests.support.input_files import write_files

PRONUNCIATIONS = {
    "hot dog": ("h", "ɒ", "t", "d", "ɒ", "ɡ"),
    "tea": ("tʰ", "iː"),
    "chat": ("t͡ʃ", "æ", "t"),
}


def lexicon_text(row, header="", phone_separator=" "):
    """Return the pronunciations as a file's text, with `row` as the template of each line."""
    text = header
    for word, phones in PRONUNCIATIONS.items():
        text += row.format(word=word, phones=phone_separator.join(phones)) + "\n"
    return text


# The keys are the files' names.
LAYOUTS = {
    "tabs": lexicon_text("{word}\t{phones}"),
    "two spaces": lexicon_text("{word}  {phones}"),
    "aligner.dict": lexicon_text(
        "{word}\t1\t0.1\t1.2\t0.9\t{phones}", header="<eps>\t1.0\t0.0\t0.0\t0.0\tsil\n"
    ),
    "commas.csv": lexicon_text("{word},{phones},,"),
    "titled.txt": lexicon_text("{word};{phones}", header="Field notes\n"),
    "quoted.csv": lexicon_text('"{word}","{phones}"', header="sep=,\n"),
    "header.txt": lexicon_text(
        "{phones};x, y;{word}\n;;", header="My words;;\nIPA;Note;Headword\n"
    ),
    "cells.csv": lexicon_text("{word},{phones}", phone_separator=","),
    "slashes": lexicon_text("{word}\t/ˈ{phones}/", phone_separator=""),
    "brackets": lexicon_text("{word}\t[{phones}]"),
    "bare": lexicon_text("{word}\t{phones}", phone_separator=""),
}


def save_and_read(text, folder, model_phones=()):
    """Return the entries of a file named `lexicon` that holds `text`."""
    return read_lexicon(write_files(folder, {"lexicon": text}), model_phones)


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_lexicon(name, tmp_path):
    path = write_files(tmp_path, {name: LAYOUTS[name]})

    assert read_lexicon(path) == {word: {phones: 1} for word, phones in PRONUNCIATIONS.items()}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        pytest.param(
            ";;; note\nread  R IY1 D # verb\nread(2)\tR EH1 D\nred R EH1 D\n",
            {"read": {("R", "IY1", "D"): 1, ("R", "EH1", "D"): 1}, "red": {("R", "EH1", "D"): 1}},
            id="comments and numbered variants",
        ),
        pytest.param(
            "a 1 AH\na 0.25 EY\n",
            {"a": {("AH",): 1, ("EY",): 0.25}},
            id="probabilities",
        ),
        pytest.param(
            "a\t0.5\t0.1\t1.2\t1\tAH\nb B\n",
            {"a": {("AH",): 0.5}, "b": {("B",): 1}},
            id="silence probabilities",
        ),
        pytest.param(
            "one 1 7 3\ntwo 0.5 2 9\n",
            {"one": {("1", "7", "3"): 1}, "two": {("2", "9"): 0.5}},
            id="numbered phones",
        ),
        pytest.param(
            "deux d 2\neux 2\noeuf 9 f\n",
            {"deux": {("d", "2"): 1}, "eux": {("2",): 1}, "oeuf": {("9", "f"): 1}},
            id="digits of SAMPA",
        ),
        pytest.param(
            "#hash HH\n(paren P\n",
            {"#hash": {("HH",): 1}, "(paren": {("P",): 1}},
            id="words that start with punctuation",
        ),
    ],
)
def test_phones_are_told_from_probabilities_and_comments(text, expected, tmp_path):
    assert save_and_read(text, tmp_path) == expected


@pytest.mark.parametrize(
    ("text", "model_phones", "expected"),
    [
        pytest.param(
            "GO [go] 0.5 g ow\nEND [] sil\n\\'EM m\n",
            (),
            {"GO": ["g ow"], "END": ["sil"], "'EM": ["m"]},
            id="HTK",
        ),
        pytest.param(
            "time\t/taɪm/, /tʌɪm/\n",
            ("t", "aɪ", "m"),
            {"time": ["t aɪ m", "t ʌ ɪ m"]},
            id="IPA is cut into the model's phones",
        ),
        pytest.param("it 1 t\n", ("1", "t"), {"it": ["1 t"]}, id="1 is a phone of the model"),
        pytest.param("it 1 t\n", ("t",), {"it": ["t"]}, id="1 is no phone of the model"),
        pytest.param(
            "oeuf 9 f\nfa f a\n", (), {"oeuf": ["9 f"], "fa": ["f a"]}, id="9 is no probability"
        ),
        pytest.param("it\t1\t1 t\n", (), {"it": ["1 t"]}, id="tabs set a probability apart"),
        pytest.param(
            ",COMMA K AA\n;SEMI S EH\n",
            (),
            {",COMMA": ["K AA"], ";SEMI": ["S EH"]},
            id="words that start with a delimiter",
        ),
    ],
)
def test_ambiguous_lines_give_the_intended_phones(text, model_phones, expected, tmp_path):
    entries = save_and_read(text, tmp_path, model_phones)

    pronunciations = {}
    for word, variants in entries.items():
        pronunciations[word] = [" ".join(phones) for phones in variants]
    assert pronunciations == expected


def test_the_phones_may_come_first(tmp_path):
    entries = save_and_read("k a t\tcat\nb a t\tbat\nt a b\ttab\na\ta\n", tmp_path)

    assert list(entries) == ["cat", "bat", "tab", "a"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("b", "no phones"),
        ("b 0.5", "no phones"),
        ("b 0.5 0.2 B", "2 numbers"),
        ("b 1.5 B", "probability"),
        ("<eps> B", "reserved"),
        ("#0 B", "reserved"),
    ],
)
def test_a_bad_line_is_refused_by_its_number(line, message, tmp_path):
    with pytest.raises(HsmmasrError, match=f"lexicon, line 2: .*{message}"):
        save_and_read(f"a AH\n{line}\n", tmp_path)


def test_an_unexplained_column_is_refused(tmp_path):
    with pytest.raises(HsmmasrError, match="line 2: 'go' has more columns"):
        save_and_read("no\tn ow\ngo\tg ow\tverb\n", tmp_path)


def test_phones_that_run_together_give_a_warning(tmp_path, caplog):
    save_and_read("time taIm\nfish fIS\n", tmp_path)

    assert "one long phone" in caplog.text


def test_a_second_word_that_is_read_as_a_phone_gives_a_warning(tmp_path, caplog):
    save_and_read("new n uw\nnew york n uw y ao k\nyou y uw\n", tmp_path)

    assert "'york' in 'new'" in caplog.text
