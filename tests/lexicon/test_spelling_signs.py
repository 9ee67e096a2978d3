"""A lexicon of letters spells words as its transcripts do."""

from pathlib import Path

import pytest

from hsmmasr import Alignment, Result, Segment, Utterance
from hsmmasr.config.settings import Settings
from hsmmasr.lexicon.lexicon import Lexicon
from hsmmasr.training.data.vocabulary import make_lexicon
from hsmmasr.types.words import join_words, split_words

# Each text has a sign that belongs to the spelling of a word, but has no sound.
TEXTS = {
    "persian": "می\u200cروم خانه",
    "sinhala": "ශ්\u200dරී ලංකා",
    "malayalam": "അവന്\u200d വന്നു",
    "tibetan": "བོད་སྐད་ཡིན ང་འགྲོ",
    "catalan": "col·lecció nova",
    "hebrew": "צה״ל ג׳ירפה",
}


def lexicon_of(text):
    """Return the lexicon of letters that training makes from one transcript."""
    return make_lexicon([Utterance("u1", Path("u1.wav"), text)], None, Settings())


def dictionary_of(*words):
    """Return a lexicon with these headwords, which all sound alike."""
    return Lexicon.from_entries({word: {("a",): 1.0} for word in words}, ())


def recognized(lexicon, text):
    """Return the headwords that a perfect recognizer would write for a text."""
    return lexicon.canonical(lexicon.spoken(split_words(text)))


@pytest.mark.parametrize("language", TEXTS)
def test_words_are_written_as_in_the_transcript(language):
    text = TEXTS[language]

    words = recognized(lexicon_of(text), f"{text}.")

    assert join_words(words) == text


@pytest.mark.parametrize("language", TEXTS)
def test_the_signs_are_no_phones(language):
    lexicon = lexicon_of(TEXTS[language])

    assert set(lexicon.phones).isdisjoint("\u200c\u200d་·״׳")


def test_the_text_of_a_result_has_no_space_after_a_tsheg():
    """The tsheg is the dot that ends a Tibetan syllable."""
    words = tuple(Segment(word, 0, 1) for word in ("བོད་", "སྐད", "ང"))
    result = Result(id="u1", words=words, phones=(), score=0.0)
    alignment = Alignment(
        id="u1", words=words, phones=(), states=(), pauses=(), unexpected=(), seconds=1.0
    )

    assert result.text == "བོད་སྐད ང"
    assert alignment.text == "བོད་སྐད ང"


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
