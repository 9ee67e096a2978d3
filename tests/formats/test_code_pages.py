"""Finding the code page of a file that is not Unicode."""

import pytest

from hsmmasr.formats.language.jsgf import read_jsgf
from hsmmasr.formats.text import read_text
from tests.support.input_files import write_files


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("gbk", "我们 明天 去 学校"),
        ("big5", "我們 明天 去 學校"),
        ("euc_kr", "내일 학교에 간다"),
        ("shift_jis", "明日は 学校へ 行く"),
        ("cp1250", "příliš žluťoučký kůň"),
        ("iso8859_2", "książka leży na półce"),
        ("cp1254", "yarın okula gideceğiz"),
        ("cp850", "Grüße für die Bäckerei"),
        ("mac_roman", "très bientôt à l’école"),
        ("cp1252", "it’s “fine” – £5"),
        ("koi8_r", "завтра мы идём в школу"),
        ("cp1251", "Она завела прядь волнистых волос за ухо и пошла через улицу"),
        ("cp1253", "αύριο πάμε σχολείο"),
    ],
)
def test_one_sentence_is_enough_to_guess_the_code_page(encoding, text, tmp_path):
    path = write_files(tmp_path, {"a.txt": text.encode(encoding)})

    assert read_text(path) == text


@pytest.mark.parametrize(
    ("word", "declared_encoding", "actual_encoding"),
    [
        ("да", "ISO8859-5", "iso8859_5"),
        ("да", "ISO8859-5", "utf-8"),
        ("はい", "JIS", "iso2022_jp"),
        ("è", "x", "utf-16"),
    ],
)
def test_a_grammar_is_read_in_the_encoding_that_it_declares_unless_it_is_unicode(
    word, declared_encoding, actual_encoding, tmp_path, caplog
):
    text = f"#JSGF V1.0 {declared_encoding} ru;\npublic <a> = {word};"
    path = write_files(tmp_path, {"g": text.encode(actual_encoding)})

    rules = read_jsgf(path)

    assert rules.bodies["a"].text == word
    assert rules.language == "ru"
    assert not caplog.text
