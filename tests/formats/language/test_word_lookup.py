"""Finding a transcript's words in a lexicon, or making a lexicon where the corpus has none."""

import pytest

from hsmmasr.lexicon.lexicon import Lexicon, lexicon_from_transcripts

# Each word has one phone of its own.
PHONE_OF_WORD = {
    "us": "a",
    "US": "b",
    "DON'T": "c",
    "well": "d",
    "known": "e",
    "a.m.": "f",
    "café": "g",
    "'em": "h",
}


@pytest.fixture(scope="module")
def dictionary():
    entries = {word: {(phone,): 1.0} for word, phone in PHONE_OF_WORD.items()}
    return Lexicon.from_entries(entries, silence=())


@pytest.fixture(scope="module")
def letter_lexicon():
    """The lexicon of a corpus whose transcripts are in ordinary spelling."""
    tokens = ["Ñandú", "corre,", "नमस्ते", "l'eau", "한글", "123"]
    return lexicon_from_transcripts(tokens, units="auto", silence=())


@pytest.fixture(scope="module")
def phone_lexicon():
    """The lexicon of a corpus whose transcripts are in phones."""
    tokens = ["s", "S", "pau", "a:", "@", "s"]
    return lexicon_from_transcripts(tokens, units="auto", silence=["pau"])


def first_pronunciation(lexicon, word):
    """Return the names of the phones in a word's first pronunciation."""
    phone_ids = next(iter(lexicon.pronounce(word)))
    return [lexicon.phones[phone_id] for phone_id in phone_ids]


def test_words_are_looked_up_exactly_then_folded_then_split(dictionary):
    lookups = {
        "US": ["US"],
        "Us": ["us"],
        "“Don’t!”": ["DON'T"],
        "well-known,": ["well", "known"],
        "a.m.": ["a.m."],
        "CAFÉ": ["café"],
        "'em": ["'em"],
        "'well'": ["well"],
        "—": [],
        # What the lexicon cannot pronounce stays as it was written.
        "42": ["42"],
        "$": ["$"],
        "well-done": ["well-done"],
    }
    transcript = list(lookups)
    expected = []
    for headwords in lookups.values():
        expected += headwords

    assert dictionary.canonical(transcript) == expected


def test_a_compound_is_pronounced_by_its_parts(dictionary):
    # These are the ids of the phones "d" and "e".
    assert dictionary.pronounce("Well—known") == {(5, 6): 1.0}


def test_a_numeral_has_no_pronunciation_without_a_language(dictionary):
    assert dictionary.pronounce("42") is None


def test_letters_spell_a_word_that_the_corpus_lacks(letter_lexicon):
    assert first_pronunciation(letter_lexicon, "Cuerno!") == list("cuerno")


def test_digits_are_not_letters(letter_lexicon):
    assert letter_lexicon.pronounce("123") is None


@pytest.mark.parametrize("word", ["한글", "नमस्ते"], ids=["Hangul", "Devanagari"])
def test_syllables_are_spelled_by_their_letters_and_signs(word, letter_lexicon):
    assert len(first_pronunciation(letter_lexicon, word)) == 6


def test_the_tokens_of_phonetic_transcripts_become_the_phones(phone_lexicon):
    # Every lexicon starts with the same two built-in phones.
    assert phone_lexicon.phones[2:] == ("@", "S", "a:", "s")


def test_phones_are_case_sensitive(phone_lexicon):
    assert phone_lexicon.pronounce("A:") is None


def test_a_token_for_silence_has_no_phones(phone_lexicon):
    assert phone_lexicon.pronounce("pau") == {(): 1.0}
