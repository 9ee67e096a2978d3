"""Reading IPA and X-SAMPA, and choosing the nearest English phones."""

import unicodedata

import pytest

from hsmmasr.formats.language.arpabet import ARPABET_TO_IPA
from hsmmasr.formats.language.xsampa import split_xsampa, xsampa_to_ipa
from hsmmasr.lexicon.articulation import length_of, sounds_of
from hsmmasr.lexicon.foreign import is_letter_table, spelled_entries
from hsmmasr.lexicon.nearest import PhoneChooser

ENGLISH = PhoneChooser(sorted(ARPABET_TO_IPA.keys() - {"AX", "AXR", "IX", "DX"}))
CHART = (
    "pbtdʈɖcɟkɡqɢʔmɱnɳɲŋɴʙrʀⱱɾɽɸβfvθðszʃʒʂʐçʝxɣχʁħʕhɦɬɮʋɹɻjɰlɭʎʟʘǀǃǂǁɓɗʄɠʛʍwɥʜʢʡɕʑɺɧ"
    "iyɨʉɯuɪʏʊeøɘɵɤoəɛœɜɞʌɔæɐaɶɑɒ"
)


@pytest.mark.parametrize(
    ("ipa", "nearest"),
    [
        ("kʰ", "K"),
        ("ɓ", "B"),
        ("ɲ", "NG"),
        ("ɾ", "D"),
        ("ɛ̃́ː", "EH"),
        ("t͡ɕʰ", "CH"),
        ("ʤ", "JH"),
        ("ai", "AY"),
        ("t͡s", "T S"),
        ("ⁿd", "N D"),
        ("k͡p", "K P"),
        ("ia", "IY AA"),
    ],
)
def test_the_nearest_candidates(ipa, nearest):
    assert " ".join(candidates[0] for candidates in ENGLISH(ipa)) == nearest


def test_every_letter_of_the_chart_is_one_sound_in_either_normal_form():
    for letter in CHART:
        assert len(sounds_of(unicodedata.normalize("NFD", letter))) == 1, letter
        assert len(ENGLISH(letter)) == 1
    assert sounds_of("ç") != sounds_of("c")


def test_marks_of_length_are_ordered():
    assert (
        length_of("ă") < length_of("a") == 1 < length_of("aˑ") < length_of("aː") == length_of("a:")
    )


def test_xsampa_is_cut_and_read():
    phones = split_xsampa('"t_hi:.t_S@r\\`s`a~_H')

    assert phones == ["t_h", "i:", "t_S", "@", "r\\`", "s`", "a~_H"]
    assert list(map(xsampa_to_ipa, phones)) == ["tʰ", "iː", "tʃ", "ə", "ɻ", "ʂ", "a\u0303"]


def spelled(words, letters=(), symbols=()):
    entries = spelled_entries(words.split(), dict(letters), symbols)
    return [" ".join(*listed) for listed in entries.values()]


def test_transcripts_are_spelled_as_ipa_as_xsampa_or_by_a_table():
    table = {"ch": {("t͡ʃ",): 1.0}, "x": {("k", "s"): 1.0}, "a": {("ɑ",): 1.0}}

    assert spelled("[ˈtʰaː.ŋ], t͡sa <laugh>") == ["tʰ aː ŋ", "t͡s a"]
    assert spelled("tS@ ?a:") == ["t S @", "? a:"]
    assert is_letter_table(table)
    assert spelled("Chaxo!", table) == ["t͡ʃ ɑ k s o"]
    assert spelled("ngana", symbols=["ng"]) == ["ng a n a"]
