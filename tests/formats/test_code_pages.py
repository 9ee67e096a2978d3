import pytest

from hsmmasr.formats.language.jsgf import read_jsgf
from hsmmasr.formats.text import read_text
from tests.formats.test_text_inputs import write


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("我们 明天 去 学校", "gbk"),
        ("我們 明天 去 學校", "big5"),
        ("내일 학교에 간다", "euc_kr"),
        ("明日は 学校へ 行く", "shift_jis"),
        ("příliš žluťoučký kůň", "cp1250"),
        ("książka leży na półce", "iso8859_2"),
        ("yarın okula gideceğiz", "cp1254"),
        ("Grüße für die Bäckerei", "cp850"),
        ("très bientôt à l’école", "mac_roman"),
        ("it’s “fine” – £5", "cp1252"),
        ("завтра мы идём в школу", "koi8_r"),
        ("αύριο πάμε σχολείο", "cp1253"),
    ],
)
def test_a_short_text_is_enough(text, encoding, tmp_path):
    assert read_text(write(tmp_path, {"a.txt": text.encode(encoding)})) == text


@pytest.mark.parametrize(
    ("word", "declared", "saved"),
    [
        ("да", "ISO8859-5", "iso8859_5"),
        ("да", "ISO8859-5", "utf-8"),
        ("はい", "JIS", "iso2022_jp"),
        ("è", "x", "utf-16"),
    ],
)
def test_a_grammar_names_its_encoding(word, declared, saved, tmp_path, caplog):
    rules = read_jsgf(
        write(tmp_path, {"g": f"#JSGF V1.0 {declared} ru;\npublic <a> = {word};".encode(saved)})
    )
    assert (rules.bodies["a"].text, rules.language, caplog.text) == (word, "ru", "")
