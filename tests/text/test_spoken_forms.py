"""The ways of saying numerals, symbols and abbreviations."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsmmasr import HsmmasrError
from hsmmasr.text.number_forms import MAX_FORMS
from hsmmasr.text.orthography import language_code
from hsmmasr.text.spoken_forms import abbreviated_forms, spoken_forms
from tests.support.fuzzing import repeatable

# This marks the joints of a compound number word, as in German.
SOFT_HYPHEN = "\xad"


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
    forms = [form.replace(SOFT_HYPHEN, "") for form in spoken_forms(written, language)]

    assert spoken in forms


@pytest.mark.parametrize(
    ("language", "written"),
    [
        pytest.param("", "7", id="no language"),
        pytest.param("yo", "7", id="no rules for numbers"),
        pytest.param("fi", "7%", id="no names for symbols"),
        pytest.param("en", "₿7", id="no name for this symbol"),
    ],
)
def test_nothing_is_made_up_without_rules(language, written):
    assert spoken_forms(written, language) == []


def test_a_roman_numeral_is_read_as_a_cardinal_an_ordinal_and_more():
    forms = set(abbreviated_forms("XIX.", "en"))

    assert forms > {"nineteen", "the nineteenth"}


@pytest.mark.parametrize(("language", "expected"), [("en", ["february"]), ("de", [])])
def test_an_abbreviation_is_expanded_only_in_its_language(language, expected):
    assert abbreviated_forms("Feb.", language) == expected


@pytest.mark.parametrize(
    ("code", "expected"), [("pt-br", "pt_BR"), ("DEU", "de"), ("sr_latn", "sr_Latn"), (None, "")]
)
def test_language_codes_are_normalized(code, expected):
    assert language_code(code) == expected


def test_the_name_of_a_language_is_not_a_code():
    with pytest.raises(HsmmasrError, match="not a language code"):
        language_code("German")


@repeatable
@given(
    word=st.text("0019.,:/-$%&'sk½²٣", max_size=25),
    language=st.sampled_from(["en", "de", "zh"]),
)
def test_any_word_gives_few_forms_and_no_digits(word, language):
    forms = spoken_forms(word, language)

    assert len(forms) <= MAX_FORMS
    for form in forms:
        assert not any(character.isdecimal() for character in form)
