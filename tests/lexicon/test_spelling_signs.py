"""A lexicon of letters spells words as its transcripts do."""

from pathlib import Path

import pytest

from hsmmasr import Alignment, Result, Segment, Utterance
from hsmmasr.config.settings import Settings
from hsmmasr.lexicon.lexicon import Lexicon
from hsmmasr.training.data.vocabulary import make_lexicon
from hsmmasr.types.words import join_words, split_words

TEXTS = {
    "persian": "می\u200cروم خانه",
    "sinhala": "ශ්\u200dරී ලංකා",
    "malayalam": "അവന്\u200d വന്നു",
    "tibetan": "བོད་སྐད་ཡིན ང་འགྲོ",
    "catalan": "col·lecció nova",
    "hebrew": "צה״ל ג׳ירפה",
}


def lexicon_of(text):
    return make_lexicon([Utterance("u1", Path("u1.wav"), text)], None, Settings())


def dictionary_of(*words):
    return Lexicon.from_entries({word: {("a",): 1.0} for word in words}, ())


def recognized(lexicon, text):
    return lexicon.canonical(lexicon.spoken(split_words(text)))


@pytest.mark.parametrize("language", TEXTS)
def test_words_are_written_as_in_the_transcript(language):
    text = TEXTS[language]
    assert join_words(recognized(lexicon_of(text), f"{text}.")) == text


@pytest.mark.parametrize("language", TEXTS)
def test_the_signs_are_no_phones(language):
    assert set(lexicon_of(TEXTS[language]).phones).isdisjoint("\u200c\u200d་·״׳")


def test_the_text_of_a_result_has_no_space_after_a_tsheg():
    words = tuple(Segment(word, 0, 1) for word in ("བོད་", "སྐད", "ང"))

    assert Result("u1", words, (), 0.0).text == "བོད་སྐད ང"
    assert Alignment("u1", words, (), (), (), (), 1.0).text == "བོད་སྐད ང"


def test_zero_width_spaces_part_the_words_of_khmer():
    assert set(lexicon_of("ខ្ញុំ\u200bទៅ\u200bផ្សារ").words) == {"ខ្ញុំ", "ទៅ", "ផ្សារ"}


@pytest.mark.parametrize(
    ("headwords", "text"),
    [
        (["می\u200cروم"], "میروم"),
        (["میروم"], "می\u200cروم"),
        (["می", "روم"], "می\u200cروم"),
        (["བོད་སྐད་", "ཡིན་"], "བོད་སྐད་ཡིན།"),
        (["བོད་སྐད", "ཡིན"], "བོད་སྐད་ཡིན།"),
        (["မြန်မာ", "စာ"], "မြန်\u200bမာ\u200bစာ"),
    ],
)
def test_a_dictionary_may_write_the_signs_otherwise(headwords, text):
    assert recognized(dictionary_of(*headwords), text) == headwords
