import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hsmmasr
from hsmmasr.lexicon.lexicon import Lexicon
from hsmmasr.types.words import split_words
from tests.formats.test_properties import quick

HEADWORDS = "yes|no|and/or|sa:|c'|j'|est|-tu|ai|hot dog|[hum]|学生|学|生活|活|我|ไป|กิน|ข้าว|and|five|million|dollars"
LEXICON = Lexicon.from_entries(
    {word: {("A", "B")[: len(word) // 3 + 1]: 1.0} for word in HEADWORDS.split("|")}, ()
)


def shown(text):
    """Optional words get a question mark."""
    tokens = LEXICON.tokens(split_words(text))
    return "|".join(
        text + "?" * (kind == "optional") for text, kind in tokens if kind not in ("label", "note")
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("yes—no yes--no yes…no yes/no,yes", "yes—|no|yes--|no|yes…|no|yes/|no,|yes"),
        ("and/or yes-no 1/2 3–4 1,000 —yes…", "and/or|yes-no|1/2|3–4|1,000|—yes…"),
        ("C’est j'ai, ai-tu j'ignore", "C’|est|j'|ai,|ai|-tu|j'|ignore"),
        ("Hot dog! hot, dog", "Hot dog!|hot,|dog"),
        ("我学生活，你们学生。", "我|学生|活，|你们|学生。"),
        ("ไปกินข้าว", "ไป|กิน|ข้าว"),
        (
            "yes {A B}, {sneeze} [hum] [a car passes] no[laughs] (Coughing) *sighs* (1.5) <x>",
            "yes|{A B},|[hum]|no|<x>",
        ),
        ("yes—{A B}—no...(sighs)--yes [a bang]…no", "yes—|{A B}—|no...|yes|no"),
        ("yes (or so) no [never closed", "yes|(or?|so)?|no|[never|closed"),
        ("[00:01] HOST: yes\nGuest 2: no 00:01:07 yes", "yes|no|yes"),
        ("Mia: yes\nJon Berg: no\nMia (01:10): yes", "yes|no|yes"),
        ("Speaker 3  1:15\nyes at 1:15", "yes|at|1:15"),
        ("0:01 yes\n0:04 no", "yes|no"),
        ("yes. HOST: no", "yes.|no"),
        ("Answer: yes", "Answer:?|yes"),
        ("Sa: yes\nSa: no", "Sa:|yes|Sa:|no"),
        ("she said: yes", "she|said:|yes"),
        ("{ yes / no } { @ / and }", "yes|and?"),
        ("ye\u00ads n\u200eo", "yes|no"),
    ],
)
def test_spoken_words_keep_their_spelling(text, expected):
    assert shown(text) == expected


def test_an_utterance_remembers_its_lines_wherever_it_is_sent():
    utterance = pickle.loads(pickle.dumps(hsmmasr.Utterance("u", "u.wav", "Mia: yes\nJon: no")))
    assert utterance.words == ("Mia:", "yes", "Jon:", "no") and LEXICON.spoken(utterance.words) == [
        "yes",
        "no",
    ]


@quick
@given(st.text("aB1 .,:-—'()[]{}<>*$%&学ไ\n", max_size=30))
def test_any_text_is_parted_without_loss_and_can_be_pronounced(text):
    lexicon = Lexicon(LEXICON.phones, LEXICON.words, language="en")
    tokens = lexicon.tokens(split_words(text))
    assert "".join("".join(token.text.split()) for token in tokens) == "".join(text.split())
    assert all(lexicon.pronounce(token.text) != {} for token in tokens)
