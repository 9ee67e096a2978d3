import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsmmasr import HsmmasrError
from hsmmasr.text.number_forms import MAX_FORMS
from hsmmasr.text.orthography import language_code
from hsmmasr.text.spoken_forms import abbreviated_forms, spoken_forms
from tests.formats.test_properties import quick


@pytest.mark.parametrize(
    ("language", "written", "spoken"),
    [
        ("en", "1984,", "nineteen eighty-four"),
        ("en", "2007", "two thousand and seven"),
        ("en", "305", "three oh five"),
        ("en", "23rd", "twenty-third"),
        ("en", "4", "the fourth"),
        ("en", "2.05", "two point oh five"),
        ("en", "12,000", "twelve thousand"),
        ("en", "$3.20", "three dollars and twenty cents"),
        ("en", "£2 million", "two million pounds"),
        ("en", "(8%)", "eight percent"),
        ("en", "9:05", "nine oh five"),
        ("en", "2020-03-01", "the first of march twenty twenty"),
        ("en", "3/4", "three quarters"),
        ("en", "1½", "one and a half"),
        ("en", "1980s", "nineteen eighties"),
        ("en", "6–8", "six to eight"),
        ("en", "-3°C", "minus three degrees celsius"),
        ("en", "5kg", "five kilograms"),
        ("en", "Q&A", "Q and A"),
        ("de", "21.", "einundzwanzigsten"),
        ("de", "2,5€", "zwei Komma fünf euro"),
        ("fr_BE", "70", "septante"),
        ("fr", "1re", "première"),
        ("ru", "2", "двух"),
        ("tr", "%10", "yüzde on"),
        ("ar", "٣", "ثلاثة"),
    ],
)
def test_the_spoken_form_is_among_the_alternatives(language, written, spoken):
    assert spoken in [form.replace("\xad", "") for form in spoken_forms(written, language)]


def test_nothing_is_made_up_without_rules():
    assert (
        spoken_forms("7", "")
        == spoken_forms("7", "yo")
        == spoken_forms("7%", "fi")
        == spoken_forms("₿7", "en")
        == []
    )


def test_abbreviations():
    assert {"nineteen", "the nineteenth"} < set(abbreviated_forms("XIX.", "en"))
    assert abbreviated_forms("Feb.", "en") == ["february"] and abbreviated_forms("Feb.", "de") == []


def test_language_codes():
    assert list(map(language_code, ("pt-br", "DEU", "sr_latn", None))) == [
        "pt_BR",
        "de",
        "sr_Latn",
        "",
    ]
    with pytest.raises(HsmmasrError, match="not a language code"):
        language_code("German")


@quick
@given(st.text("0019.,:/-$%&'sk½²٣", max_size=25), st.sampled_from(["en", "de", "zh"]))
def test_any_word_gives_few_forms_and_no_digits(word, language):
    forms = spoken_forms(word, language)
    assert len(forms) <= MAX_FORMS and not any(map(str.isdecimal, "".join(forms)))
