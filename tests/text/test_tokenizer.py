"""Cutting a transcript into the tokens that are spoken, with the help of a lexicon.

The expected tokens are written with `|` between them, and with `?` after an optional one.
"""

import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hsmmasr
from hsmmasr.lexicon.lexicon import Lexicon
from hsmmasr.types.words import split_words
from tests.support.fuzzing import repeatable

ENGLISH = ["yes", "no", "and/or", "hot dog", "and", "five", "million", "dollars"]
FRENCH = ["c'", "j'", "est", "-tu", "ai"]
CHINESE = ["学生", "学", "生活", "活", "我"]
THAI = ["ไป", "กิน", "ข้าว"]
# Outside a lexicon, these would be taken for a speaker's label and for a note.
LOOKALIKES = ["sa:", "[hum]"]
HEADWORDS = ENGLISH + FRENCH + CHINESE + THAI + LOOKALIKES


def made_up_phones(word):
    return ("A",) if len(word) < 3 else ("A", "B")


LEXICON = Lexicon.from_entries(
    {word: {made_up_phones(word): 1.0} for word in HEADWORDS}, silence=()
)


def spoken_tokens(text):
    """Return the tokens of `text` in this module's notation, without labels and notes."""
    tokens = []
    for spelling, kind in LEXICON.tokens(split_words(text)):
        if kind == "optional":
            tokens.append(f"{spelling}?")
        elif kind not in ("label", "note"):
            tokens.append(spelling)
    return "|".join(tokens)


def without_spaces(text):
    return "".join(text.split())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("yes—no yes--no yes…no yes/no,yes", "yes—|no|yes--|no|yes…|no|yes/|no,|yes"),
        ("and/or yes-no 1/2 3–4 1,000 —yes…", "and/or|yes-no|1/2|3–4|1,000|—yes…"),
        ("C’est j'ai, ai-tu j'ignore", "C’|est|j'|ai,|ai|-tu|j'|ignore"),
        ("Hot dog! hot, dog", "Hot dog!|hot,|dog"),
        ("我学生活，你们学生。", "我|学生|活，|你们|学生。"),
        ("ไปกินข้าว", "ไป|กิน|ข้าว"),
    ],
)
def test_text_is_cut_into_the_lexicons_words_and_keeps_its_spelling(text, expected):
    assert spoken_tokens(text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "yes {A B}, {sneeze} [hum] [a car passes] no[laughs] (Coughing) *sighs* (1.5) <x>",
            "yes|{A B},|[hum]|no|<x>",
        ),
        ("yes—{A B}—no...(sighs)--yes [a bang]…no", "yes—|{A B}—|no...|yes|no"),
        ("yes (or so) no [never closed", "yes|(or?|so)?|no|[never|closed"),
    ],
)
def test_brackets_hold_notes_phones_or_optional_words(text, expected):
    assert spoken_tokens(text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[00:01] HOST: yes\nGuest 2: no 00:01:07 yes", "yes|no|yes"),
        ("Mia: yes\nJon Berg: no\nMia (01:10): yes", "yes|no|yes"),
        ("Speaker 3  1:15\nyes at 1:15", "yes|at|1:15"),
        ("0:01 yes\n0:04 no", "yes|no"),
        ("yes. HOST: no", "yes.|no"),
    ],
)
def test_speaker_labels_and_time_stamps_are_not_spoken(text, expected):
    assert spoken_tokens(text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        pytest.param("Answer: yes", "Answer:?|yes", id="perhaps a label"),
        pytest.param("Sa: yes\nSa: no", "Sa:|yes|Sa:|no", id="a headword with a colon"),
        pytest.param("she said: yes", "she|said:|yes", id="part of a sentence"),
    ],
)
def test_a_word_before_a_colon_may_be_speech(text, expected):
    assert spoken_tokens(text) == expected


def test_an_alternation_gives_its_first_word_which_is_optional_beside_an_empty_choice():
    assert spoken_tokens("{ yes / no } { @ / and }") == "yes|and?"


def test_invisible_characters_are_dropped():
    assert spoken_tokens("ye\u00ads n\u200eo") == "yes|no"


def test_an_utterance_keeps_its_line_breaks_through_pickling():
    """Labels are found at the starts of lines, and utterances are pickled to reach workers."""
    utterance = hsmmasr.Utterance("u", "u.wav", words="Mia: yes\nJon: no")

    copy = pickle.loads(pickle.dumps(utterance))

    assert copy.words == ("Mia:", "yes", "Jon:", "no")
    assert LEXICON.spoken(copy.words) == ["yes", "no"]


@repeatable
@given(text=st.text("aB1 .,:-—'()[]{}<>*$%&学ไ\n", max_size=30))
def test_any_text_is_cut_without_loss_into_tokens_that_can_be_looked_up(text):
    lexicon = Lexicon(LEXICON.phones, LEXICON.words, language="en")

    tokens = lexicon.tokens(split_words(text))

    rejoined = "".join(token.text for token in tokens)
    assert without_spaces(rejoined) == without_spaces(text)
    # A token has pronunciations or is unknown (None). It never has an empty set of them.
    for token in tokens:
        assert lexicon.pronounce(token.text) != {}
