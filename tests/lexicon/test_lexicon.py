"""Looking written words up, spelling them, and guessing their pronunciations."""

import dataclasses
from pathlib import Path

import pytest

import hsmmasr
from hsmmasr.config.settings import Settings
from hsmmasr.lexicon.g2p import alternative_readings, predict_pronunciations
from hsmmasr.lexicon.lexicon import Lexicon
from hsmmasr.storage import as_model
from hsmmasr.training.data.vocabulary import make_lexicon

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Entries as other dictionaries write them, with stress marks, and with "spn" for spoken noise.
ADDED_ENTRIES = {"TOMATO": {("T", "AH0", "M", "AA1", "T", "OW2"): 1.0}, "{NS}": {("spn",): 1.0}}


def dictionary_of(headwords):
    """Return a lexicon of the words in a string, each of which has a phone of its own."""
    entries = {word: {(f"p{k}",): 1.0} for k, word in enumerate(headwords.split())}
    return Lexicon.from_entries(entries, ())


def letter_lexicon(text, **lexicon_settings):
    """Return the lexicon of letters that training makes from one transcript."""
    changes = {f"lexicon.{name}": value for name, value in lexicon_settings.items()}
    settings = Settings().updated({"lexicon.units": "letters", **changes})
    return make_lexicon([hsmmasr.Utterance("u", "u.wav", text)], None, settings)


def phone_strings(lexicon, variants):
    """Return each of some pronunciations as a string of phone names, such as "T IH G"."""
    return [" ".join(lexicon.phones[phone] for phone in phones) for phones in variants]


def pronunciations(lexicon, word):
    """Return the pronunciations of a written word, as strings of phone names."""
    return phone_strings(lexicon, lexicon.pronounce(word))


@pytest.fixture(scope="module")
def english():
    """A few words of the English model: too few to learn letter-to-sound, which takes seconds."""
    whole = as_model(None).lexicon
    words = "h. g. v. i. t. it seventeen kilos tomato think thank then"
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
    assert dictionary_of(headwords).canonical(written.split()) == expected.split()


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
    assert pronunciations(letter_lexicon(text), word) == [phones]


def test_a_sign_that_gets_no_phone_is_reported(caplog):
    lexicon = letter_lexicon("k'an na'")

    assert "'" not in lexicon.phones
    assert "' (1)" in caplog.text


def test_a_sign_that_is_declared_a_letter_stays_in_its_words():
    lexicon = letter_lexicon("k’an na'", letters="'")

    assert list(lexicon.words) == ["k'an", "na'"]


def test_text_without_spaces_is_reported(caplog):
    letter_lexicon("我们明天一起去学校")

    assert "need spaces" in caplog.text


def test_labels_and_numerals_give_the_letters_that_are_spoken():
    lexicon = letter_lexicon("ÜBEL: ich sah 12 [ähm] Hunde", language="de")

    assert list(lexicon.words) == ["hunde", "ich", "sah", "zwölf"]
    assert lexicon.canonical(["12"]) == ["zwölf"]
    assert "z w ö l f" in pronunciations(lexicon, "12")


def test_letter_models_of_format_1_still_find_and_spell_their_words():
    """Those models have case-folded words, and no phones for apostrophes or tones."""
    words = ["strasse", "λόγοσ", "i\u0307nek", "tha", "k'an"]
    entries = {word: {tuple(word.replace("'", "")): 1.0} for word in words}

    lexicon = Lexicon.from_entries(entries, (), "letters")

    assert lexicon.canonical(["Straße", "Λόγος", "İnek", "tʰa", "kʼan"]) == words
    assert pronunciations(lexicon, "Naßʼ˥") == ["n a s s"]


def test_added_entries_lose_stress_marks_that_the_model_lacks(english):
    lexicon = english.extended(ADDED_ENTRIES, ())

    assert pronunciations(lexicon, "Tomato,") == ["T AH M AA T OW"]


def test_spoken_noise_in_added_entries_becomes_the_models_noise(english):
    lexicon = english.extended(ADDED_ENTRIES, ())

    assert pronunciations(lexicon, "{NS}") == ["<noise>"]


def test_spoken_noise_is_no_phone_of_a_new_lexicon():
    assert "spn" not in Lexicon.from_entries(ADDED_ENTRIES, ()).phones


@pytest.mark.parametrize(
    ("word", "phones"),
    [
        ("HGV", "EY CH JH IY V IY"),
        ("XVII", "S EH V AH N T IY N"),
        ("kg", "K IY L OW Z"),
        ("th-", "TH"),
    ],
)
def test_initialisms_numerals_units_and_fragments_are_guessed(word, phones, english):
    guesses = predict_pronunciations(english, [word])[word]

    assert phones in phone_strings(english, guesses)


@pytest.mark.parametrize(("written", "phones"), [("“{T IH1 G},”", "T IH G"), ("{T V}.", "T V")])
def test_phones_in_braces_are_never_taken_for_words(written, phones, english):
    assert pronunciations(english, written) == [phones]


def test_braces_with_an_unknown_phone_have_no_pronunciation(english):
    assert english.pronounce("{T Q}") is None


def test_capitals_among_small_letters_may_be_spelled_out(english):
    readings = alternative_readings(english, "IT", capitals_count=True)

    assert phone_strings(english, readings) == ["AY T IY"]


def test_capitals_in_a_text_of_capitals_are_not_spelled_out(english):
    assert not alternative_readings(english, "IT", capitals_count=False)


def test_numerals_are_read_in_another_language_only_once_it_is_named():
    unnamed = dictionary_of("ein und zwanzig")
    german = dataclasses.replace(unnamed, language="de")

    assert unnamed.pronounce("21") is None
    assert german.canonical(["21"]) == ["ein", "und", "zwanzig"]


def test_text_is_aligned_as_it_is_written(tmp_path):
    """The text has a time, a speaker, an aside, a soft hyphen, a noise and phones in braces."""
    text = "[00:01] VOICE: Press (my friend) (st\u00adar)\n[beep] {T UW} cancel—"
    (tmp_path / "more").write_text("PRESS P R EH1 S\n")
    aligner = hsmmasr.Aligner(FIXTURES / "version1.model", lexicon=tmp_path / "more")
    clean = aligner.align(FIXTURES / "prompt.flac", "press star to cancel")
    clean_ends = [word.end for word in clean.words]

    alignment = aligner.align(FIXTURES / "prompt.flac", text)

    assert alignment.text == "Press (star) {T UW} cancel—"
    assert not alignment.marked
    assert [word.end for word in alignment.words] == pytest.approx(clean_ends, abs=0.05)
    assert [phone.text for phone in alignment.phones[:4]] == ["P", "R", "EH1", "S"]
