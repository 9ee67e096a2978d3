"""Reading text files, whatever encoding and line endings they were saved with."""

import codecs
import gzip
import unicodedata

import pytest

from hsmmasr import HsmmasrError
from hsmmasr.formats.text import assumed_encoding, read_text
from tests.support.command_line import run
from tests.support.input_files import write_files

TEXT = "Café déjà vu\nnaïve “Straße”\n"
SAVED_FORMS = {
    "bom": codecs.BOM_UTF8 + TEXT.encode(),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "cp1252": TEXT.encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "decomposed": unicodedata.normalize("NFD", TEXT).encode(),
    "unusual spaces": TEXT.replace(" ", "\u00a0", 1).replace(" ", "\u3000").encode(),
    "terminal colours": f"\x1b[32m{TEXT}\x1b[0m".encode(),
    "gzip": gzip.compress(TEXT.encode()),
}


def words_by_line(text):
    return [line.split() for line in text.split("\n")]


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_text_gives_the_same_words_however_it_was_saved(form, tmp_path):
    path = write_files(tmp_path, {"a.txt": SAVED_FORMS[form]})

    assert words_by_line(read_text(path)) == words_by_line(TEXT)


def test_a_guessed_code_page_is_named(tmp_path, caplog):
    read_text(write_files(tmp_path, {"a.txt": SAVED_FORMS["cp1252"]}))

    assert "read as cp1252" in caplog.text


@pytest.mark.parametrize("form", [form for form in SAVED_FORMS if form != "cp1252"])
def test_unicode_is_not_taken_for_a_code_page(form, tmp_path, caplog):
    read_text(write_files(tmp_path, {"a.txt": SAVED_FORMS[form]}))

    assert "read as cp1252" not in caplog.text


def test_an_assumed_encoding_replaces_the_guess(tmp_path):
    path = write_files(tmp_path, {"a.txt": "да".encode("koi8-r")})

    with assumed_encoding("koi8-r"):
        assert read_text(path) == "да"


def test_the_encoding_option_applies_only_to_files_that_are_not_utf_8(tmp_path):
    reference = write_files(tmp_path, {"ref": "u да".encode("cp866")})
    hypotheses = write_files(tmp_path, {"hyp": "u да"})

    scoring = run("score", reference, hypotheses, "--encoding", "cp866")

    assert "Error rate 0.00%" in scoring.out


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.encode() + b"\xe9", "line 3: has a byte that is not UTF-8"),
        (b"one stray zero\0\n", "is not a text file"),
    ],
    ids=["latin-1", "zero"],
)
def test_a_stray_byte_is_refused_and_not_taken_for_another_encoding(data, message, tmp_path):
    path = write_files(tmp_path, {"a.txt": data})

    with pytest.raises(HsmmasrError, match=message):
        read_text(path)
