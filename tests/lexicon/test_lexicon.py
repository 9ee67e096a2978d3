import dataclasses
from pathlib import Path

import pytest

import hsmmasr
from hsmmasr.config.settings import Settings
from hsmmasr.lexicon.g2p import alternative_readings, predict_pronunciations
from hsmmasr.lexicon.lexicon import Lexicon
from hsmmasr.storage import as_model
from hsmmasr.training.data.vocabulary import make_lexicon


def lexicon_of(words):
    return Lexicon.from_entries(
        {word: {(f"p{k}",): 1.0} for k, word in enumerate(words.split())}, ()
    )


def from_text(text, **settings):
    changes = {
        f"lexicon.{name}": value for name, value in ({"units": "letters"} | settings).items()
    }
    return make_lexicon([hsmmasr.Utterance("u", "u.wav", text)], None, Settings().updated(changes))


def said(lexicon, variants):
    return [" ".join(lexicon.phones[phone] for phone in phones) for phones in variants or ()]


@pytest.fixture(scope="module")
def english():
    """Too few words to learn letter-to-sound from, which takes seconds."""
    whole, words = (
        as_model(None).lexicon,
        "h. g. v. i. t. it seventeen kilos tomato think thank then",
    )
    return Lexicon(whole.phones, {word: whole.words[word] for word in words.split()}, language="en")


@pytest.mark.parametrize(
    ("headwords", "written", "expected"),
    [
        ("buße busse fuß", "Buße Busse BUSSE FUSS", "buße busse busse fuß"),
        ("busse fuß", "Buße", "Buße"),
        ("busse", "Buße", "busse"),
        ("λόγος", "ΛΌΓΟΣ Λόγος", "λόγος λόγος"),
        ("ırmak irmak inek", "Irmak İrmak İNEK Inek", "ırmak irmak inek inek"),
        ("IRMAK İNEK", "ırmak inek", "IRMAK İNEK"),
        ("pʰa pha tʼa ma˥ ma˩", "Pʰa Pha t'a ma˩.", "pʰa pha tʼa ma˩"),
        ("don't", "Donʼt", "don't"),
        ("ka ka: lo", "Ka:, ka:. ka. lo:", "ka: ka: ka lo"),
        ("5 cat", "5% (5) [cat] c(a)t", "5% 5 [cat] cat"),
    ],
)
def test_look_up_loses_no_contrast(headwords, written, expected):
    assert lexicon_of(headwords).canonical(written.split()) == expected.split()


@pytest.mark.parametrize(
    ("text", "word", "phones"),
    [
        ("Fuß λόγος", "Fuß", "f u ß"),
        ("Ilık İnci", "Inci", "ı n c i"),
        ("tʼa pʰaʼ ma˥˩", "pʰa˥ʼ", "p ʰ a ˥ ʼ"),
        ("ka:ta lo: ma⁵", "lo:ma⁵,", "l o : m a ⁵"),
        ("ni3 hao3 ma5", "ma3", "m a 3"),
        ("he said: no", "said:", "s a i d"),
    ],
)
def test_letters_keep_every_contrast(text, word, phones):
    lexicon = from_text(text)
    assert said(lexicon, lexicon.pronounce(word)) == [phones]


def test_signs_that_get_no_phone_are_listed_until_they_are_declared(caplog):
    assert "'" not in from_text("k'an na'").phones and "' (1)" in caplog.text
    assert list(from_text("k’an na'", letters="'").words) == ["k'an", "na'"]
    from_text("我们明天一起去学校")
    assert "need spaces" in caplog.text


def test_labels_and_numerals_give_the_letters_that_are_spoken():
    lexicon = from_text("ÜBEL: ich sah 12 [ähm] Hunde", language="de")
    assert list(lexicon.words) == ["hunde", "ich", "sah", "zwölf"] and lexicon.canonical(
        ["12"]
    ) == ["zwölf"]
    assert "z w ö l f" in said(lexicon, lexicon.pronounce("12"))


def test_letter_models_of_format_1_still_find_and_spell_their_words():
    words = ["strasse", "λόγοσ", "i\u0307nek", "tha", "k'an"]
    old = Lexicon.from_entries(
        {word: {tuple(word.replace("'", "")): 1.0} for word in words}, (), "letters"
    )
    assert old.canonical(["Straße", "Λόγος", "İnek", "tʰa", "kʼan"]) == words
    assert said(old, old.pronounce("Naßʼ˥")) == ["n a s s"]


def test_added_entries_fit_the_model(english):
    entries = {"TOMATO": {("T", "AH0", "M", "AA1", "T", "OW2"): 1.0}, "{NS}": {("spn",): 1.0}}
    lexicon = english.extended(entries, ())
    assert said(lexicon, lexicon.pronounce("Tomato,")) == ["T AH M AA T OW"]
    assert said(lexicon, lexicon.pronounce("{NS}")) == ["<noise>"]
    assert "spn" not in Lexicon.from_entries(entries, ()).phones


@pytest.mark.parametrize(
    ("word", "phones"),
    [
        ("HGV", "EY CH JH IY V IY"),
        ("XVII", "S EH V AH N T IY N"),
        ("kg", "K IY L OW Z"),
        ("th-", "TH"),
    ],
)
def test_guesses(word, phones, english):
    assert phones in said(english, predict_pronunciations(english, [word])[word])


def test_phones_in_braces_are_never_taken_for_words(english):
    assert said(english, english.pronounce("“{T IH1 G},”")) == ["T IH G"]
    assert (
        said(english, english.pronounce("{T V}.")) == ["T V"] and english.pronounce("{T Q}") is None
    )


def test_capitals_among_small_letters_may_be_spelled_out(english):
    assert said(english, alternative_readings(english, "IT", True)) == ["AY T IY"]
    assert not alternative_readings(english, "IT", False)


def test_a_language_other_than_english_must_be_named():
    lexicon = lexicon_of("ein und zwanzig")
    assert lexicon.pronounce("21") is None
    assert dataclasses.replace(lexicon, language="de").canonical(["21"]) == [
        "ein",
        "und",
        "zwanzig",
    ]


def test_an_alignment_of_text_as_it_is_written(tmp_path):
    fixtures = Path(__file__).parents[1] / "fixtures"
    (tmp_path / "more").write_text("PRESS P R EH1 S\n")
    aligner = hsmmasr.Aligner(fixtures / "version1.model", lexicon=tmp_path / "more")
    clean = aligner.align(fixtures / "prompt.flac", "press star to cancel")
    text = "[00:01] VOICE: Press (my friend) (st\u00adar)\n[beep] {T UW} cancel—"
    found = aligner.align(fixtures / "prompt.flac", text)
    assert found.text == "Press (star) {T UW} cancel—" and not found.marked
    assert [each.end for each in found.words] == pytest.approx(
        [each.end for each in clean.words], abs=0.05
    )
    assert [each.text for each in found.phones[:4]] == ["P", "R", "EH1", "S"]
